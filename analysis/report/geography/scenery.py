"""A background as a page draws it: cut to the routes' surroundings, and thinned to a budget."""

from collections.abc import Callable, Sequence
from typing import Any, get_args

import numpy as np
import shapely

from hushpath.analysis.report.geography.background import Background, Kind

# About 1.5 MB of the page, which a phone can still pan.
MAX_CORNERS = 120_000
MAX_NAMES = 600


def scenery(
    background: Background, to_units: Callable[[Any, bool], Any], boxes: Sequence[Sequence[int]]
) -> dict[str, Any]:
    """An SVG path for each kind of feature, and names. `boxes` are those of the routes' places."""
    corners = np.reshape(boxes, (-1, 2))
    span = max(float(np.ptp(corners, axis=0).max()), 8_000)
    view = shapely.box(*(corners.min(axis=0) - 1.5 * span), *(corners.max(axis=0) + 1.5 * span))
    features = background.features
    parts, owners = shapely.get_parts([each.geometry for each in features], return_index=True)
    parts = to_units(parts, False)
    near = shapely.intersects(shapely.envelope(parts), view)
    parts = shapely.make_valid(parts[near], method="structure", keep_collapsed=False)
    parts, cut = shapely.get_parts(shapely.intersection(parts, view), return_index=True)
    owners = owners[near][cut]
    kinds = np.array([features[owner].kind for owner in owners], str)
    dimensions = np.select([kinds == "point", np.isin(kinds, ("area", "water"))], [0, 2], 1)
    # What only touches the view's edge has lost a dimension.
    real = (shapely.get_dimensions(parts) == dimensions) & ~shapely.is_empty(parts)
    parts, owners, kinds = parts[real], owners[real], kinds[real]

    away = shapely.distance(parts, shapely.box(*corners.min(axis=0), *corners.max(axis=0))) / span
    size = np.where(kinds == "point", span / 10, shapely.length(parts))
    worth = size * np.where(kinds == "street", 1, 4) / (0.1 + away)
    order = np.argsort(-worth, kind="stable")
    parts, owners, kinds = _thinned(parts[order], span), owners[order], kinds[order]
    fits = np.cumsum(shapely.get_num_coordinates(parts)) <= MAX_CORNERS
    drawn = fits & ~shapely.is_empty(parts)
    parts, owners, kinds = parts[drawn], owners[drawn], kinds[drawn]

    names: dict[str, dict[str, Any]] = {}
    for part, owner in zip(parts, owners, strict=True):
        name = features[owner].name
        if name and name not in names and len(names) < MAX_NAMES:
            names[name] = _name(name, features[owner].kind, part)
    layers = {kind: "".join(map(_path, parts[kinds == kind])) for kind in get_args(Kind)}
    del layers["point"]
    return {"layers": layers, "names": list(names.values())}


def _thinned(parts: Any, span: float) -> Any:
    for tolerance in span / np.array([4_000, 2_000, 1_000, 500]):
        thinned = shapely.simplify(parts, tolerance, preserve_topology=False)
        if shapely.get_num_coordinates(thinned).sum() <= MAX_CORNERS:
            break
    # With all outlines one way round, areas that overlap do not cancel each other.
    return shapely.orient_polygons(thinned)


def _name(text: str, kind: Kind, part: Any) -> dict[str, Any]:
    is_line = shapely.get_dimensions(part) == 1
    spot = part.interpolate(0.5, normalized=True) if is_line else part.centroid
    if not is_line and not part.intersects(spot):
        spot = part.point_on_surface()
    left, top, right, bottom = part.bounds
    size = round(max(right - left, bottom - top))
    return {"text": text, "kind": kind, "at": [round(spot.x), round(spot.y)], "size": size}


def _path(part: Any) -> str:
    is_area = shapely.get_dimensions(part) == 2
    text = ""
    for line in shapely.get_rings(shapely.get_parts(part)) if is_area else [part]:
        first, *steps = np.diff(shapely.get_coordinates(line).round(), axis=0, prepend=0)
        moves = " ".join(f"{x:.0f} {y:.0f}" for x, y in steps)
        text += f"M{first[0]:.0f} {first[1]:.0f}l{moves}{'Z' if is_area else ''}" if steps else ""
    return text
