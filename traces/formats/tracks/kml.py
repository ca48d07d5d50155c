"""KML: tracks, or else placemarks with times, or else lines, or else points. KMZ is a zip of it."""

import json
import re
from collections.abc import Iterator
from itertools import zip_longest
from xml.etree.ElementTree import Element

from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Table, table_of_rows
from hushpath.traces.formats.tracks.track import Fix, Track, passed_over, track_table
from hushpath.traces.formats.tracks.xml_tree import UNFINISHED, has_root, parse, text_of
from hushpath.traces.formats.vocabulary import LAT, LON, OWNER, TIME, key_of

_OWNERS, _TIMES = frozenset().union(*OWNER), frozenset().union(*TIME)


def recognises(file: InputFile) -> bool:
    return has_root(file, b"kml")


def read(file: InputFile) -> Table | None:
    root = parse(file, "KML")
    marks = list(root.iter("Placemark"))
    tracks = [Track(text_of(mark, "name"), list(_track_fixes(mark))) for mark in marks]
    if used := sum(bool(track.fixes) for track in tracks):
        return _table(tracks, len(marks) - used)
    marks = [mark for mark in marks if not mark.get(UNFINISHED)]
    timed = {mark: fixes for mark in marks if (fixes := _timed_fixes(mark))}
    if timed:
        return _table(list(_by_folder(root, timed)), len(marks) - len(timed))
    lines = [mark for mark in marks if _positions(mark, "LineString")]
    return _untimed(lines or marks, "LineString" if lines else "Point", len(marks))


def _table(tracks: list[Track], unused: int) -> Table | None:
    keys = {key_of(key) for track in tracks for fix in track.fixes[:1] for key in fix.more}
    skipped = passed_over("not on a track", unused)
    if keys & _OWNERS:
        return track_table(tracks, skipped=skipped, ordered=True, personal=False, owner=None)
    return track_table(tracks, skipped=skipped, ordered=True)


def _track_fixes(mark: Element) -> Iterator[Fix]:
    data = _data(mark)
    for track in mark.iter("Track"):
        times, positions = (
            [(each.text or "").strip() for each in track.findall(tag) if not each.get(UNFINISHED)]
            for tag in ("when", "coord")
        )
        for time, position in zip_longest(times[: len(positions)], positions, fillvalue=""):
            lon, lat, *_ = [*position.replace(",", " ").split(), "", ""]
            yield Fix(time, lat, lon, data)


def _timed_fixes(mark: Element) -> list[Fix]:
    """A line's points have the time of its start, and the last has that of its end."""
    data = {"name": text_of(mark, "name"), **_data(mark)}
    in_data = [data.pop(key) for key in list(data) if key_of(key) in _TIMES]
    start = text_of(mark, "TimeStamp/when") or text_of(mark, "TimeSpan/begin")
    start = start or next(filter(None, in_data), "")
    positions = _positions(mark, "LineString") or _positions(mark, "Point")
    fixes = [Fix(start, lat, lon, data) for lon, lat in positions if start]
    if len(fixes) > 1:
        fixes[-1] = fixes[-1]._replace(time=text_of(mark, "TimeSpan/end") or start)
    return fixes


def _by_folder(root: Element, fixes: dict[Element, list[Fix]]) -> Iterator[Track]:
    for folder in root.iter():
        inside = [fix for mark in folder.findall("Placemark") for fix in fixes.get(mark, ())]
        if inside:
            yield Track(text_of(folder, "name"), inside)


def _untimed(marks: list[Element], shape: str, total: int) -> Table | None:
    records = []
    for mark in marks:
        if positions := _positions(mark, shape):
            lon, lat = positions[0]
            where = (
                {"lat": lat, "lon": lon}
                if shape == "Point"
                else {"polyline": json.dumps(positions)}
            )
            records.append({"name": text_of(mark, "name"), **_data(mark), **where})
    names = list({name: 0 for record in records for name in record})
    rows = [[record.get(name, "") for name in names] for record in records]
    if not rows:
        return None
    return table_of_rows(
        names,
        lambda: enumerate(rows, 1),
        unit="placemark",
        personal=shape == "Point" and _OWNERS.isdisjoint(map(key_of, names)),
        skipped=passed_over("not on a track", total - len(rows)),
    )


def _positions(mark: Element, shape: str) -> list[list[str]]:
    text = " ".join(text_of(each, "coordinates") for each in mark.iter(shape))
    return [
        [*each.split(","), ""][:2] for each in re.sub(r" ?, ?", ",", " ".join(text.split())).split()
    ]


def _data(mark: Element) -> dict[str, str]:
    """The placemark's own columns, without copies of its coordinates."""
    data = {each.get("name", ""): text_of(each, "value") for each in mark.iter("Data")}
    data |= {each.get("name", ""): text_of(each, ".") for each in mark.iter("SimpleData")}
    return {key: value for key, value in data.items() if key_of(key) not in LAT[0] | LON[0]}
