"""What outputs call a cell. That depends on no count, so it is the same in each of them."""

from collections import Counter
from collections.abc import Sequence

import h3
import shapely

from hushpath.analysis.report.geography.background import Background, Feature
from hushpath.analysis.report.geography.shapes import shapes_around
from hushpath.protocol.task.places import Grid, H3Cells, Places

# No vowels, so that they spell nothing.
_LETTERS = "BCDFGHJKLMNPRSTVWXZ"
# An area many times a cell's size tells less than a street does.
_LARGE_AREA = 10


def cell_labels(places: Places, used: Sequence[str]) -> dict[str, str]:
    """Codes for H3 cells, whose own names look all alike. Other places need none."""
    if not isinstance(places, H3Cells):
        return {}
    codes = {name: _code(name) for name in used}
    holders = Counter(codes.values())
    return {name: code if holders[code] == 1 else name for name, code in codes.items()}


def landmarks(places: Places, used: Sequence[str], background: Background | None) -> dict[str, str]:
    """For each cell without a name of its own, the name of what the background has in it."""
    is_nameless = isinstance(places, H3Cells) or (isinstance(places, Grid) and not places.labels)
    shapes = shapes_around(places, used) if background and is_nameless else {}
    if not background or not shapes:
        return {}
    found = {name: _landmark(shapes[name][0], background) for name in used}
    return {name: landmark for name, landmark in found.items() if landmark}


def _code(name: str) -> str:
    """Like a postcode: two letters for a patch of 49 cells, then the index's last two digits.

    It holds five digits of the index, so it comes again only after some 16,807 cells.
    """
    if not h3.is_valid_cell(name):
        return name
    number = h3.get_base_cell_number(name)
    for resolution in range(1, h3.get_resolution(name) + 1):
        number = number * 7 + h3.get_index_digit(name, resolution)
    patch, within = divmod(number % 7**5, 49)
    first, second = divmod(patch, len(_LETTERS))
    return f"{_LETTERS[first]}{_LETTERS[second]}{within // 7}{within % 7}"


def _landmark(cell: shapely.Polygon, background: Background) -> str | None:
    """The point nearest the middle; else a small area; else the longest line; else any area."""
    inside = (background.features[at] for at in sorted(background.tree.query(cell, "intersects")))
    named = [feature for feature in inside if feature.name]
    if points := [feature for feature in named if feature.kind == "point"]:
        nearest: Feature = min(
            points, key=lambda point: float(point.geometry.distance(cell.centroid))
        )
        return nearest.name
    area = _area([feature for feature in named if feature.kind in ("area", "water")], cell)
    if area and area.geometry.area < _LARGE_AREA * cell.area:
        return area.name
    # A street comes in many pieces.
    lengths: dict[str | None, float] = {}
    for line in named:
        if line.kind in ("street", "road", "river"):
            length = cell.intersection(line.geometry).length * (2 if line.kind == "road" else 1)
            if length:
                lengths[line.name] = lengths.get(line.name, 0) + length
    return max(lengths, key=lengths.__getitem__) if lengths else area.name if area else None


def _area(areas: Sequence[Feature], cell: shapely.Polygon) -> Feature | None:
    """The smallest that covers half of the cell, or else the one that covers the most."""
    shares = {area: cell.intersection(area.geometry).area / cell.area for area in areas}
    return min(
        (area for area in areas if shares[area] > 0.01),
        key=lambda area: (-min(shares[area], 0.5), area.geometry.area),
        default=None,
    )
