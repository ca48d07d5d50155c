"""Where places lie, in degrees of longitude and latitude."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import h3
import numpy as np
import shapely
from shapely.ops import polylabel

from hushpath.analysis.report.geography.background import Background
from hushpath.protocol.arrays import Floats
from hushpath.protocol.task.places import Grid, H3Cells, Places, Zone, Zones

# A piece may reach past ±180°, so that it is never torn apart.
Pieces: TypeAlias = list[shapely.Polygon]

_H3_RINGS = 3


def shapes_around(
    places: Places, used: Sequence[str], background: Background | None = None
) -> dict[str, Pieces]:
    """The used places and their surroundings. Nothing, unless each used place has a shape.

    Places that are only names have a shape if the background has them, which some may not.
    """
    if isinstance(places, Grid):
        shapes = dict(zip(places.names, _grid_cells(places), strict=True))
    elif isinstance(places, Zones):
        shapes = {zone.name: pieces for zone in places.zones if (pieces := _zone_pieces(zone))}
    elif isinstance(places, H3Cells):
        shapes = _honeycomb(used)
    else:
        return _located(places.names, used, background) if background else {}
    return shapes if used and all(name in shapes for name in used) else {}


def largest_pieces(shapes: Sequence[Pieces]) -> Pieces:
    return [max(pieces, key=shapely.area) if pieces[1:] else pieces[0] for pieces in shapes]


def anchors(shapes: Sequence[Pieces]) -> Floats:
    """The points that routes join: the middle of each largest piece, and inside it."""
    pieces = np.array(largest_pieces(shapes))
    middles = shapely.centroid(pieces)
    for bent in np.flatnonzero(shapely.is_valid(pieces)):
        if not pieces[bent].contains(middles[bent]):
            middles[bent] = polylabel(pieces[bent], math.sqrt(pieces[bent].area) / 50)
    points: Floats = shapely.get_coordinates(middles)
    points[:, 0] -= 360 * np.round(points[:, 0] / 360)
    return points


def nearest_turn(longitude: float, reference: float) -> float:
    """The same meridian, written within 180° of the reference."""
    return longitude - 360 * round((longitude - reference) / 360)


def _grid_cells(grid: Grid) -> Iterator[Pieces]:
    box = grid.box
    xs = np.linspace(box.west, box.west + box.width, grid.columns + 1)
    ys = np.linspace(box.south, box.north, grid.rows + 1)[:, None]
    return ([cell] for cell in np.ravel(shapely.box(xs[:-1], ys[:-1], xs[1:], ys[1:])))


def _zone_pieces(zone: Zone) -> Pieces:
    """A task does not check its polygons, since the protocol never looks at them."""
    drawable = [
        rings
        for rings in zone.polygons
        if rings and all(len(ring) > 3 and (np.abs(ring) <= (360, 90)).all() for ring in rings)
    ]
    return [shapely.Polygon(rings[0], rings[1:]) for rings in drawable]


def _located(
    names: Sequence[str], used: Sequence[str], background: Background
) -> dict[str, Pieces]:
    """A small square around each, whose size sets the map's margin."""
    found = background.locate(names)
    middles = {}
    for name in used:
        if name in found:
            piece = max(shapely.get_parts(found[name].geometry), key=shapely.area)
            middles[name] = piece if piece.area == 0 else shapely.Point(anchors([[piece]])[0])
    if not middles:
        return {}
    spread = np.std(shapely.get_coordinates(list(middles.values())), axis=0).min()
    half = float(np.clip(spread / 10, 0.001, 0.5))
    return {name: [at.buffer(half, cap_style="square")] for name, at in middles.items()}


def _honeycomb(used: Sequence[str]) -> dict[str, Pieces]:
    """Not the task's own list: a replay's cells can tell where one single worker has been."""
    cells = [name for name in used if h3.is_valid_cell(name)]
    nearby = {near for cell in cells for near in h3.grid_disk(cell, _H3_RINGS)}
    shapes = {}
    for cell in sorted(nearby):
        middle = h3.cell_to_latlng(cell)[1]
        ring = [(nearest_turn(lon, middle), lat) for lat, lon in h3.cell_to_boundary(cell)]
        shapes[cell] = [shapely.Polygon(ring)]
    return shapes
