"""OwnTracks: the recorder's files, and its messages as JSON."""

import re
from dataclasses import replace

from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.records import json_points
from hushpath.traces.formats.table import Table

# The recorder puts the time of arrival and a kind before each message.
_PREFIX = re.compile(rb"\d{4}-\d\d-\d\dT[\d:]+Z(\t[^\t\n]*\t| +[^\s{]+ +)(?=\{)")
_MESSAGE = re.compile(rb'"_type"\s*:\s*"(location|lwt|transition|waypoints?|card|status|cmd)"')


def recognises(file: InputFile) -> bool:
    is_json = json_points.recognises(file)
    return bool(_MESSAGE.search(file.head) if is_json else _PREFIX.match(file.head))


def read(file: InputFile) -> Table | None:
    recorded = not json_points.recognises(file)
    values = json_points.values_by_line(file, _PREFIX) if recorded else json_points.values_in(file)
    table = json_points.record_table(file, values, _location)
    if table is None:
        return None
    if not recorded and "topic" in table.names:
        # `tid` is two letters for a map's marker, which people often share.
        topic = table.names.index("topic")
        return replace(table, owner="topic" if all(row[topic] for row in table.sample) else None)
    return replace(table, personal=recorded)


def _location(message: dict[str, str]) -> dict[str, str] | None:
    if message.get("_type", "location") != "location":
        return None
    if "topic" in message:
        message["account"] = message["topic"].partition("/")[2].partition("/")[0]
    return message
