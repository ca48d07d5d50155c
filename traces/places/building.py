"""Builds a task's places, from public descriptions or, for a replay, from the data."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from hushpath.protocol.checks import check_whole
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import MAX_PLACES, Box, Grid, H3Cells, NamedPlaces, Places, Zones
from hushpath.traces.places.zones import read_area, read_zones, shape_of

BoxLike: TypeAlias = Box | str | Sequence[float]


@dataclass(frozen=True, kw_only=True)
class PlacesFromData:
    """For a replay only: a grid over the points, their H3 cells, or else the names that occur."""

    grid: tuple[int, int] | None = None
    h3: int | None = None

    def __post_init__(self) -> None:
        if self.grid is not None and self.h3 is not None:
            raise InputError("give a grid or an H3 resolution, not both")
        if self.grid is not None:
            Grid(Box(0, 0, 1, 1), *self.grid)
        if self.h3 is not None:
            check_whole("the H3 resolution", self.h3, 0, 15)


def grid_over(box: BoxLike, rows: int, columns: int) -> Grid:
    """Equal cells over a box of west, south, east, north."""
    return Grid(as_box(box), rows, columns)


def h3_over(area: BoxLike | Zones, resolution: int) -> H3Cells:
    """Every H3 cell that overlaps a box or any of some zones."""
    import h3

    check_whole("the H3 resolution", resolution, 0, 15)
    cells: set[str] = set()
    for polygon in _polygons(area):
        # Listing far too many cells would take hours, so they are estimated first.
        too_many = _rough_cell_count(polygon, resolution) > 3 * MAX_PLACES
        if not too_many:
            shape = h3.geo_to_h3shape(polygon)
            cells.update(h3.h3shape_to_cells_experimental(shape, resolution, "overlap"))
        if too_many or len(cells) > MAX_PLACES:
            raise InputError(
                f"the area has more than {MAX_PLACES:,} H3 cells of resolution {resolution}: "
                "use a lower resolution or a smaller area"
            )
    return H3Cells(tuple(sorted(cells)))


def zones_from(path: str | PathLike[str], name_property: str | None = None) -> Zones:
    """The named polygons of a GeoJSON file."""
    return read_zones(Path(path), name_property)


def describe_places(
    *,
    box: BoxLike | None = None,
    grid: str | None = None,
    h3: int | None = None,
    area: Path | None = None,
    zones: Path | None = None,
    zone_property: str | None = None,
    names: Sequence[str] | None = None,
) -> Places | PlacesFromData | None:
    """What the flags or the [places] table say, or None if they say nothing."""
    kinds = {"grid": grid, "h3": h3, "zones": zones, "names": names}
    given = [kind for kind, value in kinds.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"give one kind of places, not both {given[0]} and {given[1]}")
    if box is not None and grid is None and h3 is None:
        raise InputError("a box needs a grid (such as 4x4) or an h3 resolution to divide it")
    if area is not None and (h3 is None or box is not None):
        raise InputError("an area goes with an h3 resolution, in place of a box")
    if zone_property is not None and zones is None:
        raise InputError("a zone property needs a file of zones")
    if grid is not None:
        shape = _grid_shape(grid)
        return PlacesFromData(grid=shape) if box is None else grid_over(box, *shape)
    if h3 is not None and area is not None:
        return h3_over(read_area(area), h3)
    if h3 is not None:
        return PlacesFromData(h3=h3) if box is None else h3_over(box, h3)
    if zones is not None:
        return zones_from(zones, zone_property)
    return None if names is None else NamedPlaces(tuple(names))


def as_box(box: BoxLike) -> Box:
    if isinstance(box, Box):
        return box
    try:
        edges = box.replace("−", "-").split(",") if isinstance(box, str) else box
        west, south, east, north = (float(edge) for edge in edges)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the box must be four numbers, WEST,SOUTH,EAST,NORTH, not {box!r:.80}"
        ) from None
    return Box(west, south, east, north)


def _grid_shape(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX×]\s*([0-9]{1,9})\s*", text)
    if not match:
        raise InputError(f"the grid must be ROWSxCOLS, such as 4x4, not {text[:40]!r}")
    return int(match[1]), int(match[2])


def _polygons(area: BoxLike | Zones) -> list[Any]:
    """In pieces at most 90 degrees wide, since H3 takes a wide one the other way round."""
    import shapely

    if isinstance(area, Zones):
        shapes = [shape_of(zone) for zone in area.zones]
    else:
        box = as_box(area)
        crosses = box.west > box.east
        spans = [(box.west, 180.0), (-180.0, box.east)] if crosses else [(box.west, box.east)]
        shapes = [shapely.box(west, box.south, east, box.north) for west, east in spans]
    strips = [shapely.box(west, -90, west + 90, 90) for west in range(-180, 180, 90)]
    pieces = shapely.get_parts([shape & strip for shape in shapes for strip in strips])
    return [piece for piece in pieces if piece.area > 0]


def _rough_cell_count(polygon: Any, resolution: int) -> float:
    import h3

    km_per_degree = 111.2
    narrowing = math.cos(math.radians(polygon.centroid.y))
    area = polygon.area * narrowing * km_per_degree**2
    border = polygon.length * narrowing * km_per_degree
    inside = area / h3.average_hexagon_area(resolution)
    return float(max(inside, border / (4 * h3.average_hexagon_edge_length(resolution))))
