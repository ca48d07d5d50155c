"""Google's location history: Takeout's records and semantic history, and both phones' Timeline."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.records import json_points
from hushpath.traces.formats.table import Table, table_of_rows

_SIGNS = re.compile(
    rb'"(semanticSegments|rawSignals|userLocationProfile|timelineObjects|timelineEdits)"\s*:'
    rb'|^\{\s*"locations"\s*:\s*\[\s*\{(?![^}]*"(?i:user|device)_?(?i:id)?")[^}]*"latitudeE7"'
    rb'|"(placeLocation|point|start|end)"\s*:\s*"geo:'
)
_LISTS = ("locations", "timelineObjects", "semanticSegments", "rawSignals", "timelineEdits")
_PAIR = re.compile(r"(?:geo:)?(-?[\d.]+)°?, ?(-?[\d.]+)°?")
_NAMES = ("time", "lat", "lon", "place")


def recognises(file: InputFile) -> bool:
    found = _SIGNS.search(file.head) if json_points.recognises(file) else None
    # Others also write geo: before coordinates.
    return found is not None and (not found[2] or b'"startTime"' in file.head)


def read(file: InputFile) -> Table | None:
    # In order, and each once: a visit ends where and when the journey after it begins.
    rows: dict[tuple[str, ...], None] = {}
    skipped: Counter[str] = Counter()
    for _, document in json_points.values_in(file)():
        lists = [document] if isinstance(document, list) else [_at(document, key) for key in _LISTS]
        for entry in (entry for each in lists for entry in _items(each)):
            found = [
                (_text(time), *position, _text(_at(where, "name")))
                for time, where in _sightings(entry)
                if (position := _position(where))
            ]
            rows |= dict.fromkeys(found)
            skipped["not a location"] += not found
    if not rows:
        return None
    return table_of_rows(
        _NAMES,
        lambda: enumerate(rows, 1),
        unit="point",
        personal=True,
        ordered=True,
        skipped=+skipped,
    )


def _sightings(entry: Any) -> Iterator[tuple[Any, Any]]:
    """Each time and place that an entry may have, whichever form it is of."""
    # A raw fix.
    yield _time(entry, "timestamp"), entry
    for fix in (_at(entry, "position"), _at(entry, "rawSignal", "signal", "position")):
        yield _time(fix, "timestamp"), _at(fix, "LatLng") or _at(fix, "latLng") or _at(fix, "point")
    # Takeout's semantic history. Its waypoints have no times.
    visit, journey = _at(entry, "placeVisit"), _at(entry, "activitySegment")
    duration = _at(visit or journey, "duration")
    start, end = _time(duration, "startTimestamp"), _time(duration, "endTimestamp")
    yield start, _at(visit, "location") or _at(journey, "startLocation")
    for point in _items(_at(journey, "simplifiedRawPath", "points")):
        yield _time(point, "timestamp"), point
    yield end or start, _at(visit, "location") or _at(journey, "endLocation")
    # The Timeline of a phone.
    start, end = _at(entry, "startTime"), _at(entry, "endTime")
    place = _at(entry, "visit", "topCandidate", "placeLocation")
    yield start, place or _at(entry, "activity", "start")
    for point in _items(_at(entry, "timelinePath")):
        minutes = _at(point, "durationMinutesOffsetFromStartTime")
        yield _at(point, "time") or _later(start, minutes), _at(point, "point")
    yield end or start, place or _at(entry, "activity", "end")


def _position(where: Any) -> tuple[str, str] | None:
    if isinstance(text := _at(where, "latLng") or where, str):
        pair = _PAIR.match(text)
        return pair and (pair[1], pair[2])
    lat = _at(where, "latitudeE7") or _at(where, "latE7")
    lon = _at(where, "longitudeE7") or _at(where, "lngE7")
    try:
        return _degrees(float(lat)), _degrees(float(lon))
    except (TypeError, ValueError, OverflowError):
        return None


def _degrees(e7: float) -> str:
    # Some exports wrote negative numbers as unsigned ones.
    return str((e7 - 2**32 if e7 >= 2**31 else e7) / 1e7)


def _time(node: Any, key: str) -> str:
    return _text(_at(node, key) or _at(node, f"{key}Ms"))


def _later(start: Any, minutes: Any) -> str:
    with suppress(TypeError, ValueError, OverflowError):
        return (datetime.fromisoformat(start) + timedelta(minutes=float(minutes))).isoformat()
    return ""


def _at(node: Any, *keys: str) -> Any:
    for key in keys:
        node = node.get(key) if isinstance(node, dict) else None
    return node


def _items(node: Any) -> list[Any]:
    return node if isinstance(node, list) else []


def _text(value: Any) -> str:
    return value.encode(errors="replace").decode().strip() if isinstance(value, str) else ""
