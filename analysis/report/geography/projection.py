"""Places as the page draws them: Web Mercator, around the routes, with y pointing south."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.geography.scenery import scenery
from hushpath.analysis.report.geography.shapes import Pieces, anchors, largest_pieces
from hushpath.protocol.arrays import Floats

# A middling place is this many units wide, so whole numbers are exact enough for outlines.
_PLACE_WIDTH = 2_000
# Browsers draw in single precision, which larger coordinates would exhaust.
_MAX_WORLD = 2e9
_EDGE_OF_TILES = 85.05


def project(
    shapes: Sequence[Pieces], used: int, background: Background | None
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The frame, and each place's anchor, box and SVG outline. The first `used` are on routes.

    The frame has the width of the world in units, and the origin as a share of that width.
    """
    points, largest = anchors(shapes), largest_pieces(shapes)
    west, _, east, _ = shapely.bounds(largest[:used]).T
    world = 360 * _PLACE_WIDTH / max(np.median(east - west), 360 * _PLACE_WIDTH / _MAX_WORLD)
    meridian = _central_meridian(points[:used, 0])
    # Mercator has no poles. The map ends where tiles do, unless a route goes nearly as far.
    limit = np.clip(45 + np.abs(points[:used, 1]).max() / 2, _EDGE_OF_TILES, 89.99)
    origin = _mercator(np.array([[meridian, points[:used, 1].mean()]]), limit)[0]

    def to_units(geometries: Any, whole: bool = True) -> Any:
        """Each goes whole to the side of the world that is nearer to the routes."""
        turns = np.round((shapely.get_x(shapely.centroid(geometries)) - meridian) / 360)
        degrees, owners = shapely.get_coordinates(geometries, return_index=True)
        degrees[:, 0] -= 360 * turns[owners]
        units = (_mercator(degrees, limit) - origin) * world
        return shapely.set_coordinates(np.array(geometries), np.round(units) if whole else units)

    ats = shapely.get_coordinates(to_units(shapely.points(points))).astype(int).tolist()
    boxes = shapely.bounds(to_units(largest)).astype(int).tolist()
    outlines = iter(_outlines(to_units([piece for pieces in shapes for piece in pieces])))
    frame: dict[str, Any] = {"world": float(world), "origin": origin.tolist()}
    if background:
        frame["scenery"] = scenery(background, to_units, boxes[:used])
    return frame, [
        {"at": at, "box": box, "outline": "".join(next(outlines) for _ in pieces)}
        for at, box, pieces in zip(ats, boxes, shapes, strict=True)
    ]


def _central_meridian(longitudes: Floats) -> float:
    """The middle of the narrowest band of meridians that holds them all."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    widest = gaps.argmax()
    return float(ordered[widest] + (360 - gaps[widest]) / 2)


def _mercator(degrees: Floats, limit: float) -> Floats:
    """To the unit square of map tiles."""
    latitudes = np.radians(np.clip(degrees[:, 1], -limit, limit))
    south = 0.5 - np.arcsinh(np.tan(latitudes)) / (2 * np.pi)
    return np.column_stack([0.5 + degrees[:, 0] / 360, south])


def _outlines(pieces: Any) -> list[str]:
    outlines = [""] * len(pieces)
    rings, owners = shapely.get_rings(shapely.simplify(pieces, 2), return_index=True)
    for ring, owner in zip(rings, owners, strict=True):
        corners = shapely.get_coordinates(ring)[:-1].astype(int).ravel().tolist()
        outlines[owner] += f"M{' '.join(map(str, corners))}Z"
    return outlines
