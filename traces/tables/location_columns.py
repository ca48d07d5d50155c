"""Finds the columns that say where: coordinates, geometry, names, or a path of names."""

import re
from dataclasses import dataclass, field
from enum import StrEnum

from hushpath.protocol.errors import InputError
from hushpath.traces.coordinates import SWAP_COLUMNS, Axes
from hushpath.traces.formats import vocabulary as known
from hushpath.traces.options import ReadOptions
from hushpath.traces.tables.finder import Finder
from hushpath.traces.tables.geometry_cells import Geometry, geometry_of

_SNAP_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")
_LAT_END = re.compile(r"^lat|lat(itude)?(e[67])?$|^y$")
_LON_END = re.compile(r"^(lon|lng)|(lon|lng|long|longitude)(e[67])?$|^x$")
_PLACE_END = re.compile(
    r"(tap|check)?(station|stop|place|zone|location|loc|airport|city|port|node|gate|area|dock|)"
    r"(name|id|code|no|number|)"
)
_ENCODED = re.compile(r"polyline|geometry|shape|encoded|route|path|points|track|trace")
_UNITS = {"e7": "e7", "e6": "e6", "semicircle": "semicircles", r"\brad(ians?)?\b": "radians"}


class Shape(StrEnum):
    """What one row holds."""

    POINT = "point"
    POLYLINE = "polyline"
    # A start and an end.
    JOURNEY = "journey"
    # Names in order.
    PATH = "path"


@dataclass
class Locations:
    shape: Shape
    # For each stop that has columns of its own, the column of each role.
    stops: list[dict[str, int]]
    geometry: Geometry | None = None
    # A coordinate system or unit, if it is not degrees.
    crs: str | None = None
    axes: Axes = field(default_factory=Axes)


def find_locations(finder: Finder, options: ReadOptions, by_name: bool) -> Locations:
    if options.path_column is not None:
        return _paths(finder, options)
    if places := finder.given(options.place_column, "place"):
        return _stops(place=places)
    if by_name:
        return _named_places(finder)
    option = "geometry" if options.polyline_column is None else "polyline"
    if cells := finder.given(options.geometry_column or options.polyline_column, option):
        return _in_cells(finder, cells, options)
    lat, lon = finder.given(options.lat_column, "lat"), finder.given(options.lon_column, "lon")
    if (lat or lon) and (lat or lon) == (lon or lat) and _geometry(finder, (lat or lon)[0]):
        return _in_cells(finder, lat or lon, options)
    if lat and lat == lon:
        raise InputError("--lat-column and --lon-column must be different columns")
    if not (lat or lon) and (found := _before_loose_names(finder, options)):
        return found
    lat = lat or _coordinate(finder, known.LAT, known.Y, "lat")
    lon = lon or _coordinate(finder, known.LON, known.X, "lon")
    if not (lat or lon):
        return _without_coordinates(finder, options)
    if not lat or not lon:
        raise finder.missing(*(("longitudes", "lon") if lat else ("latitudes", "lat")))
    if len(lat) != len(lon) or lat == lon:
        raise InputError("--lat-column and --lon-column must name as many columns, and other ones")
    return _in_columns(finder, lat, lon, options)


def in_snap_order(finder: Finder) -> bool:
    """Whether a table without a header begins with a worker, a time and a position."""
    return (
        not finder.table.has_header
        and finder.mostly(1, lambda c: known.UNIX_TIME.fullmatch(c) or known.CALENDAR.search(c))
        and (all(finder.mostly(at, known.NUMBER) for at in (2, 3)) or bool(_geometry(finder, 2)))
    )


def _stops(**roles: list[int]) -> Locations:
    stops = [dict(zip(roles, each, strict=True)) for each in zip(*roles.values(), strict=True)]
    if len(stops) > 2:
        raise InputError("a row has one place or FROM,TO: for more names, give --path-column")
    return Locations(Shape.POINT if len(stops) == 1 else Shape.JOURNEY, stops)


def _paths(finder: Finder, options: ReadOptions) -> Locations:
    if options.path_column != "all":
        columns = finder.given(options.path_column, "path")
    else:
        others = finder.given(options.worker_column, "worker")
        if not finder.means_none(options.time_column):
            others += finder.given(options.time_column, "time")
        ids = frozenset(["id", "", *known.OTHER_ID]).union(*known.OWNER, *known.JOURNEY)
        columns = finder.where(
            lambda each: (
                not (
                    each in others
                    or finder.keys[each] in ids
                    or finder.is_inherited(each)
                    or finder.mostly(each, known.CALENDAR.match)
                )
            )
        )
        if not columns:
            raise finder.missing("place names", "path")
    first, *rest = [
        [row[at] for at in columns if at < len(row)] for row in finder.table.sample
    ] or [[]]
    later = {cell for row in rest for cell in row}
    if not finder.table.has_header and len(later) < len(rest) and later.isdisjoint(first):
        finder.warnings.append(
            "the first row was read as a path, though no later row has its names: if it is a "
            "header, give its names to --path-column, between commas"
        )
    role = "path" if len(columns) == 1 else "place"
    return Locations(Shape.PATH, [{role: each} for each in columns])


def _named_places(finder: Finder) -> Locations:
    if (place := finder.named(known.PLACE, "place")) is not None:
        return _stops(place=[place])
    if (path := finder.named(known.PATH, "path")) is not None:
        return Locations(Shape.PATH, [{"path": path}])
    pairs = finder.ends(lambda rest, _: _PLACE_END.fullmatch(rest))
    pairs = [pair for pair in pairs if not finder.mostly(pair[0], known.CALENDAR.search)]
    if not pairs or not finder.table.has_header:
        raise finder.missing("place names", "place", ", or a path of them with --path-column")
    return _stops(place=list(max(pairs, key=lambda pair: "name" in finder.keys[pair[0]])))


def _before_loose_names(finder: Finder, options: ReadOptions) -> Locations | None:
    """Journeys, whose columns would each fit as a latitude."""
    if in_snap_order(finder) and finder.mostly(2, known.NUMBER):
        found = _in_columns(finder, [2], [3], options)
        # SNAP's own files have a fifth column, and are known to put the latitude first.
        if len(finder.keys) != 5 or not finder.mostly(1, _SNAP_TIME):
            found.axes = Axes(
                remedy=f"{SWAP_COLUMNS} (--lat-column 4 --lon-column 3)",
                assumed="there is no header, so column 3 was assumed to be the latitude: "
                "--lat-column 4 --lon-column 3 puts the longitude first, and "
                "--lat-column 3 --lon-column 4 ends this warning",
            )
        return found
    if any(key in known.LAT[0] for key in finder.keys):
        return None
    lat = finder.ends(lambda rest, at: _LAT_END.search(rest) and not _geometry(finder, at))
    lon = finder.ends(lambda rest, at: _LON_END.search(rest) and not _geometry(finder, at))
    if len(lat) != 1 or len(lon) != 1:
        return None
    if lines := [at for at, kind in _geometries(finder).items() if kind.lines]:
        return _in_cells(finder, lines[:1], options)
    return _in_columns(finder, list(lat[0]), list(lon[0]), options)


def _coordinate(
    finder: Finder, ranks: tuple[frozenset[str], ...], axis: tuple[frozenset[str], ...], role: str
) -> list[int]:
    if in_snap_order(finder) and finder.mostly(2, known.NUMBER):
        return [2 if role == "lat" else 3]
    # A parent's position is not that of its points.
    free = finder.where(lambda each: not finder.is_inherited(each))
    called = [each for each in free if any(finder.is_called(each, rank) for rank in ranks)]
    index = finder.named(ranks, role, [each for each in called if not _geometry(finder, each)])
    if index is None:
        loose = [each for each in finder.with_word(ranks[0]) if not _geometry(finder, each)]
        index = finder.only([each for each in loose if each in free], role)
    # A geometry says its coordinate system, and x and y do not.
    if index is None and not finder.table.crs.keys() & set(finder.table.names):
        index = finder.named(axis, role, free)
    return [] if index is None else [index]


def _without_coordinates(finder: Finder, options: ReadOptions) -> Locations:
    found = _geometries(finder)
    index = finder.named((*known.POLYLINE, known.GEOMETRY[0]), "geometry", list(found))
    lines = [each for each in found if found[each].lines]
    if index is None and not lines and (pairs := finder.ends(lambda _, at: at in found)):
        return _in_cells(finder, list(pairs[0]), options)
    if index is None:
        index = finder.only(lines or list(found), "geometry")
    if index is None:
        index = finder.named(known.POLYLINE, "polyline")
    if index is not None:
        return _in_cells(finder, [index], options)
    y, x = finder.named(known.Y, "lat"), finder.named(known.X, "lon")
    if y is not None and x is not None:
        return _in_columns(finder, [y], [x], options)
    if (place := finder.named(known.PLACE[:1], "place")) is not None:
        return _stops(place=[place])
    raise finder.missing("latitudes", "lat", ", or give --geometry-column or --place-column")


def _in_columns(finder: Finder, lat: list[int], lon: list[int], options: ReadOptions) -> Locations:
    found = _stops(latitude=lat, longitude=lon)
    name = finder.table.names[lat[0]]
    spaced = name.lower().replace("_", " ")
    unit = next((unit for sign, unit in _UNITS.items() if re.search(sign, spaced)), None)
    if unit and all(_is_degrees(cell) for cell in finder.cells(lat[0])) and unit != "radians":
        unit = None
    found.crs = options.crs or finder.table.crs.get(name) or unit
    found.axes = Axes(plane=found.crs is None and finder.is_called(lat[0], known.Y[0]))
    for role, index, letters in (("N/S", lat[0], "NS"), ("E/W", lon[0], "EW")):
        # Loggers copy NMEA, where the hemisphere follows the number.
        cells = finder.cells(index + 1)
        if len(lat) == 1 and cells and set(cells) <= set(letters):
            found.stops[0][role] = index + 1
    if len(found.stops[0]) == 3:
        found.stops[0] = {"latitude": lat[0], "longitude": lon[0]}
    lines = finder.where(lambda each: finder.keys[each] == "polyline")
    if lines and not options.lat_column and "" in finder.column(lat[0]):
        finder.warnings.append(
            "it has both points and lines, and the points were read: "
            "--geometry-column polyline reads the lines"
        )
    return found


def _in_cells(finder: Finder, columns: list[int], options: ReadOptions) -> Locations:
    name, cells = finder.table.names[columns[0]], finder.cells(columns[0])
    geometry = geometry_of(cells, name, encoded=True)
    if geometry is None and cells and "polyline" not in name.lower():
        raise InputError(
            f"the column {finder.label(columns[0])!r} holds no points or lines: WKT, WKB, GeoJSON, "
            "encoded polylines and pairs of coordinates are understood"
        )
    geometry = geometry or Geometry("numbers", lines=True)
    crs = options.crs or finder.table.crs.get(name) or geometry.crs
    lines = len(columns) == 1 and (geometry.lines or options.polyline_column is not None)
    found = _stops(**{"polyline" if lines else "geometry": columns})
    found.shape = Shape.POLYLINE if lines else found.shape
    if options.axis_order is not None:
        geometry = geometry._replace(lat_first=options.axis_order == "lat,lon")
    elif crs is not None and not geometry.sure:
        geometry = geometry._replace(lat_first=False)
    found.geometry, found.crs = geometry, crs
    this, other = ("lat,lon", "lon,lat") if geometry.lat_first else ("lon,lat", "lat,lon")
    in_doubt = not options.axis_order and not (geometry.sure and finder.table.has_header)
    found.axes = Axes(
        remedy=f"give --axis-order {other}",
        may_swap=options.axis_order is None,
        assumed=f"the column {finder.label(columns[0])!r} was assumed to hold {this}: "
        f"--axis-order {other} exchanges them, and --axis-order {this} ends this warning"
        if in_doubt
        else None,
    )
    return found


def _geometries(finder: Finder) -> dict[int, Geometry]:
    return {at: kind for at in finder.where(lambda _: True) if (kind := _geometry(finder, at))}


def _geometry(finder: Finder, index: int) -> Geometry | None:
    """Many words could be an encoded polyline, so that needs a fitting name."""
    if index >= len(finder.keys):
        return None
    encoded = _ENCODED.search(finder.keys[index]) is not None
    return geometry_of(finder.cells(index), finder.table.names[index], encoded=encoded)


def _is_degrees(cell: str) -> bool:
    return re.fullmatch(r"-?\d{1,2}[.,]\d+", cell) is not None
