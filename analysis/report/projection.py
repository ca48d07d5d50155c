"""Places as the page draws them: Web Mercator, around the routes, with y pointing south."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from hushpath.analysis.report.shapes import Pieces, anchor, central_meridian, nearest_turn
from hushpath.protocol.arrays import Floats

# A middling place is this many units wide, so whole numbers are exact enough for outlines.
_PLACE_WIDTH = 2_000
# Browsers draw in single precision, which larger coordinates would exhaust.
_MAX_WORLD = 2e9
_POLE = 89.9


class Projection:
    def __init__(self, shapes: Mapping[str, Pieces], used: Sequence[str]) -> None:
        self._shapes = shapes
        anchors = np.array([anchor(shapes[name]) for name in used])
        self._meridian = central_meridian(list(anchors[:, 0]))
        self._origin = _mercator(np.array([[self._meridian, anchors[:, 1].mean()]]))[0]
        widths = [max(_width(piece) for piece in shapes[name]) for name in used]
        self._world = _PLACE_WIDTH / max(float(np.median(widths)) / 360, _PLACE_WIDTH / _MAX_WORLD)

    def frame(self) -> dict[str, Any]:
        """The width of the world in units, and the origin as a share of that width."""
        return {"world": self._world, "origin": self._origin.tolist()}

    def place(self, name: str) -> dict[str, Any]:
        """The anchor, the box around the largest piece, and the outline as an SVG path."""
        pieces = [self._project(piece) for piece in self._shapes[name]]
        longitude, latitude = anchor(self._shapes[name])
        point = self._to_units(np.array([[nearest_turn(longitude, self._meridian), latitude]]))
        return {
            "at": point[0].round().tolist(),
            "box": [round(edge) for edge in max(pieces, key=lambda each: each.area).bounds],
            "outline": "".join(map(_outline, pieces)),
        }

    def _project(self, piece: shapely.Polygon) -> shapely.Polygon:
        middle = piece.centroid.x
        shift = np.array([nearest_turn(middle, self._meridian) - middle, 0])
        return shapely.transform(piece, lambda points: self._to_units(points + shift))

    def _to_units(self, points: Floats) -> Floats:
        units: Floats = (_mercator(points) - self._origin) * self._world
        return units


def _width(piece: shapely.Polygon) -> float:
    west, _, east, _ = piece.bounds
    return float(east - west)


def _mercator(points: Floats) -> Floats:
    """From degrees to the unit square of map tiles."""
    latitudes = np.radians(np.clip(points[:, 1], -_POLE, _POLE))
    south = 0.5 - np.arcsinh(np.tan(latitudes)) / (2 * np.pi)
    return np.column_stack([0.5 + points[:, 0] / 360, south])


def _outline(piece: shapely.Polygon) -> str:
    rings = shapely.get_rings(shapely.simplify(piece, 2))
    return "".join(
        "M" + " ".join(map(str, shapely.get_coordinates(ring)[:-1].round().astype(int).flat)) + "Z"
        for ring in rings
    )
