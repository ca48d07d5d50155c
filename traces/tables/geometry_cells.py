"""Geometry within one cell: pairs, lists of them, WKT, WKB, GeoJSON and encoded polylines."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
import polyline

from hushpath.traces.formats.tabular.frames import as_text

Kind = Literal["numbers", "keys", "wkt", "wkb", "encoded"]

_NUMBER = r"[-+−]?[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]+)?"
_DECIMAL = r"[-+−]?[0-9]+\.[0-9]+°? ?[NSEW]?"
_PAIR = re.compile(
    rf"(geo:|\(|\{{)? ?({_DECIMAL}[,;/| ] *{_DECIMAL}|{_NUMBER}, +{_NUMBER})(, ?{_NUMBER})?"
    r"( ?[)}]|;u=.*|)"
    rf"|\( ?{_NUMBER},{_NUMBER} ?\)|geo:{_NUMBER},{_NUMBER}"
)
_PAIRS = re.compile(rf"({_DECIMAL}[, ] ?{_DECIMAL}(,{_NUMBER})?[;|, ] ?)+{_DECIMAL}[, ] ?-?\d")
_FLAT_LIST = re.compile(rf'\[\s*"?{_DECIMAL}"?\s*,\s*"?{_NUMBER}"?\s*(,\s*"?{_NUMBER}"?\s*)?\]')
_NESTED_LIST = re.compile(r"[\[(]\s*[\[(]")
_GEOJSON = re.compile(r"""\{.*?["']coordinates["']\s*:\s*[\[(]\s*([\[(])?""", re.S)
_WKT = re.compile(r"(?i)(?:SRID=(\d+);)?((?:MULTI)?(?:POINT|LINESTRING)|GEOMETRYCOLLECTION)\b")
# As R prints a point, and WKT with a comma.
_NEARLY_WKT = re.compile(rf"(?i)(c|point ?)\({_NUMBER}, ?{_NUMBER}\)")
_WKB = re.compile(r"(?i)(?:\\x|0x)?(?:01(..)(..)00(..)|00(..)00(..)(..))([0-9a-f]{8})[0-9a-f]{24}")
_ENCODED = re.compile(r"(([_-~]*+[?-^]){2})++")
_KEY = r"""(?i)["']?\b(?:{})["']?\s*[:=]\s*["']?"""
_LAT_KEY, _LON_KEY = _KEY.format("lat|latitude|y"), _KEY.format("lon|lng|long|longitude|x")
_TIME_KEY = _KEY.format("time|timestamp|datetime|ts|tst|t|recorded_at")
_UNIX_TIME = r"""[\[," ]1[0-9]{9}(?:[0-9]{3})?\b"""
_OBJECT = r"\{[^{}]*\}"
_LAT_FIRST, _LON_FIRST = re.compile("(?i)lat.*l(on|ng)"), re.compile("(?i)l(on|ng).*lat")
_INNERMOST = r"[\[(][^\[\]()]+[\])]"


class Geometry(NamedTuple):
    """How a column's cells are written."""

    kind: Kind
    lines: bool = False
    lat_first: bool = False
    # A standard or the column's name says which coordinate comes first.
    sure: bool = True
    crs: str | None = None
    # Each point's time comes before its coordinates.
    time_first: bool = False
    # Of an encoded polyline.
    decimals: int = 5


def geometry_of(cells: Sequence[str], name: str, *, encoded: bool) -> Geometry | None:
    """What most of a sample's cells are. `encoded` allows encoded polylines."""
    cells = [cell for cell in cells[:40] if cell != "[]"]
    found = [each for cell in cells if (each := _geometry_of(cell, encoded))]
    if not found or 2 * len(found) < len(cells):
        return None
    kind = Counter(each.kind for each in found).most_common(1)[0][0]
    geometry = max((each for each in found if each.kind == kind), key=lambda each: each.lines)
    if kind == "encoded":
        # Routing engines write six decimals, which read as five lie off the globe.
        starts = [line[0] for cell in cells if (line := _decoded(cell, 5))]
        off = any(abs(lat) > 90 or abs(lon) > 180 for lat, lon in starts)
        return geometry._replace(decimals=6 if off or "polyline6" in name.lower() else 5)
    if kind == "numbers" and (_LAT_FIRST.search(name) or _LON_FIRST.search(name)):
        return geometry._replace(lat_first=_LAT_FIRST.search(name) is not None, sure=True)
    return geometry


def times_in(cells: pl.Series, geometry: Geometry) -> pl.Series:
    """For lines whose points have times among their keys or numbers, a list of those."""
    if geometry.kind != "keys":
        return (
            as_text(cells)
            .str.extract_all(_UNIX_TIME)
            .list.eval(pl.element().str.strip_chars('[,]" '))
        )
    objects = as_text(cells).str.extract_all(_OBJECT)
    return objects.list.eval(pl.element().str.extract(rf"""{_TIME_KEY}([^"',}}]+)"""))


def has_times(cell: str) -> bool:
    first = re.search(_OBJECT if "{" in cell[:3] else _INNERMOST, cell[:1000])
    if first is None or first[0].startswith("{"):
        return first is not None and re.search(_TIME_KEY, first[0]) is not None
    return first[0].count(",") > 1 and "." in first[0] and bool(re.search(_UNIX_TIME, first[0]))


def points_of(cells: pl.Series, geometry: Geometry, *, lines: bool) -> pl.DataFrame:
    """Columns "row", "longitude" and "latitude". An unreadable cell gives one blank point."""
    if geometry.kind in ("wkt", "wkb"):
        points = _well_known(as_text(cells), geometry.kind)
    else:
        pair = pl.col("pair")
        first, second = (pair.list.get(at + geometry.time_first, null_on_oob=True) for at in (0, 1))
        if geometry.kind == "keys":
            pairs = as_text(cells).str.extract_all(_OBJECT)
            first, second = (pair.str.extract(f"{key}({_NUMBER})") for key in (_LON_KEY, _LAT_KEY))
        elif geometry.kind == "encoded":
            decoded = [_decoded(cell or "", geometry.decimals) for cell in as_text(cells)]
            pairs = pl.Series(decoded, dtype=pl.List(pl.List(pl.Float64)))
        elif cells.dtype == pl.List(pl.List(pl.Float64)):
            pairs = cells
        else:
            pairs = _pairs_in(as_text(cells))
        rows = pairs.to_frame("pair").with_row_index("row").explode("pair", empty_as_null=True)
        if geometry.kind == "numbers" and rows["pair"].dtype == pl.String:
            rows = rows.with_columns(pair.str.extract_all(rf"{_NUMBER}(?:°? ?[NSEW]\b)?"))
        points = rows.select("row", longitude=first, latitude=second)
    if not lines:
        # Among points, or as the end of a journey, a line is not one place.
        alone = pl.col("row").is_unique()
        points = points.with_columns(pl.when(alone).then(pl.exclude("row")).name.keep()).unique(
            "row", maintain_order=True
        )
    if geometry.lat_first:
        return points.rename({"longitude": "latitude", "latitude": "longitude"})
    return points


def _geometry_of(cell: str, encoded: bool) -> Geometry | None:
    start = cell[:300]
    if _NEARLY_WKT.fullmatch(start):
        return Geometry("numbers")
    if wkt := _WKT.match(start):
        crs = f"EPSG:{wkt[1]}" if wkt[1] and int(wkt[1]) else None
        is_wkt = "(" in start or "EMPTY" in start.upper()
        return Geometry("wkt", wkt[2].upper() != "POINT", crs=crs) if is_wkt else None
    if wkb := _WKB.match(start):
        return _wkb_geometry(wkb)
    if geojson := _GEOJSON.match(start):
        return None if "Polygon" in cell else Geometry("numbers", geojson[1] is not None)
    if start[:1] in "[{" and re.search(_LAT_KEY, start) and re.search(_LON_KEY, start):
        return Geometry("keys", start[0] == "[")
    if _NESTED_LIST.match(start):
        if has_times(start) and re.match(rf"[\[\s]*{_UNIX_TIME}", start):
            return Geometry("numbers", lines=True, lat_first=True, sure=False, time_first=True)
        return Geometry("numbers", lines=True)
    if _FLAT_LIST.fullmatch(start):
        return Geometry("numbers", sure=False)
    if (pair := _PAIR.fullmatch(start)) or _PAIRS.match(start):
        letter = re.search("[NSEW]", start)
        lat_first = letter is None or letter[0] in "NS"
        return Geometry("numbers", not pair, lat_first, bool(letter) or start.startswith("geo:"))
    # A word of plain letters can have the same form.
    if encoded and _ENCODED.fullmatch(cell) and (len(cell) > 8 or not cell.isalpha()):
        return Geometry("encoded", lines=True, lat_first=True)
    return None


def _wkb_geometry(head: re.Match[str]) -> Geometry | None:
    order: Literal["little", "big"] = "little" if head[1] else "big"
    try:
        low, high, flags = (int(head[at], 16) for at in ((1, 2, 3) if head[1] else (6, 5, 4)))
    except ValueError:
        return None
    # ISO adds thousands for heights and measures. PostGIS sets flags, of which one is for a CRS.
    shape = (high * 256 + low) % 1000
    code = int.from_bytes(bytes.fromhex(head[7]), order) if flags & 0x20 else 0
    if shape not in (1, 2, 4, 5, 7) or high > 11:
        return None
    return Geometry("wkb", shape != 1, crs=f"EPSG:{code}" if code else None)


def _pairs_in(text: pl.Series) -> pl.Series:
    """For each cell, the text of each of its pairs."""
    cell = pl.col("cell")
    if text.str.contains("coordinates", literal=True).any():
        inside = cell.str.extract(r"""["']coordinates["']\s*:\s*([-+0-9.eE,"\s\[\]()]*[\])])""")
        cell = pl.when(~cell.str.contains("Polygon")).then(inside.fill_null(cell))
    # A cell that a spreadsheet has cut short is not a shorter trip.
    closed = cell.str.count_matches(r"[\[(]") == cell.str.count_matches(r"[\])]")
    bare = rf"{_NUMBER}°? ?[NSEW]?[,;/| ] *{_NUMBER}°? ?[NSEW]?"
    # KML writes a height after each pair.
    with_heights = cell.str.contains(r"^[^\s,;|]+,[^\s,;|]+,[^\s,;|]+( |$)")
    pairs = (
        pl.when(cell.str.contains(r"^[\[(]"))
        .then(pl.when(closed).then(cell).str.extract_all(_INNERMOST))
        .when(with_heights)
        .then(cell.str.split(" "))
        .otherwise(cell.str.extract_all(bare))
    )
    return text.to_frame("cell").select(pairs).to_series()


def _well_known(text: pl.Series, kind: Kind) -> pl.DataFrame:
    import shapely

    cells = text.str.replace_all("\N{NO-BREAK SPACE}", " ", literal=True)
    cells = cells.str.replace(r"(?i)^(SRID=\d+;|\\x|0x)", "")
    # The parser recurses, and would overflow the stack on collections nested deeply enough.
    nesting = (
        "(?i)COLLECTION"
        if kind == "wkt"
        else "(?i)01(07|ef|d7|bf)0[037b]00|00..000[037b](07|ef|d7|bf)"
    )
    cells = pl.select(pl.when(cells.str.count_matches(nesting) < 100).then(cells)).to_series()
    parse = shapely.from_wkt if kind == "wkt" else shapely.from_wkb
    with np.errstate(invalid="ignore", over="ignore"):
        try:
            shapes = parse(np.array(cells.to_list(), object), on_invalid="ignore")
        except (NotImplementedError, shapely.errors.ShapelyError):
            shapes = np.full(len(cells), None)
    # An area is no place to have been.
    shapes[shapely.get_dimensions(shapes) > 1] = None
    xy, rows = shapely.get_coordinates(shapes, return_index=True)
    points = pl.DataFrame({"row": rows, "longitude": xy[:, 0], "latitude": xy[:, 1]})
    every = pl.DataFrame({"row": np.arange(len(cells))})
    return every.join(points, "row", "left", maintain_order="left_right")


def _decoded(cell: str, decimals: int) -> list[tuple[float, float]]:
    if not _ENCODED.fullmatch(cell) or re.search("[_-~]{7}", cell):
        return []
    return polyline.decode(cell, decimals)
