"""Formats that list records: JSON Lines, JSON, GeoJSON, OwnTracks, GPX and GeoLife."""

import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import check_document_size, check_line_lengths
from hushpath.traces.formats.table import Row, Table, table_of_rows

# The recorder puts the time of arrival and a topic before each message.
OWNTRACKS_PREFIX = re.compile(rb"\d{4}-\d\d-\d\dT[\d:]+Z\t[^\t\n]*\t(?=\{)")
_NAMING_RECORDS = 2_000
_GEOLIFE_HEADER_LINES = 6
_FIX = ("time", "lat", "lon")


def json_table(text: bytes, *, growing: bool) -> Table | None:
    """One JSON document, or one for each line."""
    lines = list(islice(filter(bytes.strip, io.BytesIO(text)), 3))
    whole_lines = sum(line.strip()[:1] == b"{" and line.strip()[-1:] == b"}" for line in lines)
    if whole_lines > 1 and not lines[0].lstrip().startswith(b"["):
        return lines_table(text, growing=growing)
    check_document_size(text)
    try:
        document = _decode(text)
    except json.JSONDecodeError as problem:
        if (whole_lines and lines[0].rstrip().endswith(b"}")) or (growing and b"\n" not in text):
            return lines_table(text, growing=growing)
        raise InputError(f"line {problem.lineno:,} is not valid JSON: {problem.msg}") from None
    except RecursionError:
        raise InputError("its JSON nests too deeply") from None
    if isinstance(document, dict):
        lists = [each for each in document.values() if isinstance(each, list)]
        lists = [each for each in lists if not each or isinstance(each[0], dict)]
        document = document.get("features", lists[0] if len(lists) == 1 else [document])
    if not isinstance(document, list):
        raise InputError("its JSON holds no list of records")
    return _record_table(lambda: enumerate(document, 1), "record")


def lines_table(text: bytes, *, growing: bool) -> Table | None:
    check_line_lengths(text)

    def records() -> Iterator[tuple[int, Any]]:
        for number, line in enumerate(io.BytesIO(text), 1):
            prefix = OWNTRACKS_PREFIX.match(line)
            try:
                record = _decode(line[prefix.end() if prefix else 0 :])
            except (ValueError, RecursionError):
                record = None
            # Half of a JSON object is never an object, so one being written cannot be misread.
            finished = line.endswith(b"\n") or not growing or isinstance(record, dict)
            if finished and line.strip():
                yield number, record

    return _record_table(records, "line", personal=bool(OWNTRACKS_PREFIX.match(text.lstrip())))


def gpx_table(text: bytes, *, growing: bool) -> Table | None:
    """The points of the tracks, or else of the routes, or else the waypoints."""
    import gpxpy.gpx

    check_document_size(text)
    xml = re.sub(r"^\s*<\?xml[^>]*>", "", text.decode())
    if growing and "</gpx>" not in xml[-1000:]:
        written, found, _ = xml.rpartition("</trkpt>")
        if not found:
            return None
        xml = written + "</trkpt></trkseg></trk></gpx>"
    if "<gpx" not in xml[:10_000] or "<!ENTITY" in xml:
        raise InputError("it is XML or HTML, but not plain GPX")
    # gpxpy gives up on a whole file for one blank coordinate.
    xml = re.sub(r"""\b(lat|lon)=(["'])\s*\2""", r'\1="nan"', xml)
    try:
        gpx = gpxpy.parse(xml)
    except (gpxpy.gpx.GPXException, ValueError, RecursionError) as problem:
        line = re.search(r"line \d+(?=, column)", str(problem))
        raise InputError(f"{line[0] if line else 'it'} is not valid GPX") from None
    kinds: list[list[Any]] = [
        [point for track in gpx.tracks for part in track.segments for point in part.points],
        [point for route in gpx.routes for point in route.points],
        gpx.waypoints,
    ]
    points = next(filter(None, kinds), [])
    rows = [
        [point.time.isoformat() if point.time else "", str(point.latitude), str(point.longitude)]
        for point in points
    ]
    if not rows:
        return None
    skipped = +Counter({"not on a track": sum(map(len, kinds)) - len(points)})
    return table_of_rows(
        _FIX, lambda: enumerate(rows, 1), unit="point", personal=True, skipped=skipped
    )


def geolife_table(text: bytes) -> Table:
    def rows() -> Iterator[Row]:
        for number, line in islice(enumerate(io.BytesIO(text), 1), _GEOLIFE_HEADER_LINES, None):
            if line.strip():
                lat, lon, _, _, _, date, time, *_ = [*line.decode().strip().split(","), *[""] * 6]
                # GeoLife's times are GMT.
                yield number, (f"{date}T{time}Z", lat, lon)

    return table_of_rows(_FIX, rows, personal=True)


# Numbers stay as they were written, so that long ids keep every digit.
def _decode(text: bytes) -> Any:
    return json.loads(text.decode(), parse_int=str, parse_float=str, parse_constant=str)


def _record_table(
    records: Callable[[], Iterable[tuple[int, Any]]], unit: str, personal: bool = False
) -> Table | None:
    skipped: Counter[str] = Counter()

    def flat() -> Iterator[tuple[int, dict[str, str]]]:
        skipped.clear()
        for number, record in records():
            if not isinstance(record, dict):
                skipped["not a JSON object"] += 1
            elif record.get("_type", "location") != "location":
                skipped["not a location"] += 1
            else:
                yield number, _flatten(record)

    names = list({name: 0 for _, record in islice(flat(), _NAMING_RECORDS) for name in record})
    if not names:
        if skipped["not a JSON object"]:
            raise InputError("its JSON holds no objects with coordinates")
        return None

    def rows() -> Iterator[Row]:
        return ((number, [each.get(name, "") for name in names]) for number, each in flat())

    return table_of_rows(names, rows, unit=unit, personal=personal, skipped=skipped)


def _flatten(record: dict[str, Any]) -> dict[str, str]:
    if record.get("type") == "Feature" or isinstance(record.get("geometry"), dict):
        record = _feature(record)
    cells: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            cells |= {f"{key}.{inner}": _cell(each) for inner, each in value.items()}
        else:
            cells[key] = _cell(value)
    return cells


def _feature(feature: dict[str, Any]) -> dict[str, Any]:
    properties, geometry = feature.get("properties"), feature.get("geometry")
    record = {"id": feature["id"]} if "id" in feature else {}
    if isinstance(properties, dict):
        # Exports often repeat the coordinates as properties. The geometry is what counts.
        copies = ("lat", "latitude", "lon", "lng", "long", "longitude")
        record |= {key: value for key, value in properties.items() if key.lower() not in copies}
    if isinstance(geometry, dict) and isinstance(position := geometry.get("coordinates"), list):
        if geometry.get("type") == "Point" and len(position) > 1:
            record |= {"longitude": position[0], "latitude": position[1]}
        elif geometry.get("type") == "LineString":
            record["polyline"] = position
    return record


def _cell(value: object) -> str:
    if isinstance(value, list):
        return json.dumps(value).replace('"', "")
    text = "" if value is None else str(value).strip()
    # JSON can spell half of a surrogate pair, which is not text.
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
