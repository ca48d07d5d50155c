"""A result as GeoJSON (RFC 7946): one feature for each of the top paths."""

import math
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any, TypeAlias

import msgspec

from hushpath.analysis.report.basis import basis
from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.geography.shapes import anchors, nearest_turn, shapes_around
from hushpath.analysis.report.released import longest_length, top_paths, used_places
from hushpath.analysis.report.table import label_columns
from hushpath.analysis.report.wording import statement
from hushpath.protocol.task.places import Places
from hushpath.protocol.task.result import Path, Result

GEOJSON_FORMAT = 1

Point: TypeAlias = tuple[float, float]


def to_geojson(result: Result, background: Background | None = None) -> bytes:
    paths = top_paths(result, longest_length(result))
    places, routes = result.task.places, [hot.path for hot in paths]
    geometries = route_geometries(places, routes, background)
    labels = label_columns(places, routes, longest_length(result), used_places(result), background)
    features = [
        {
            "type": "Feature",
            "geometry": geometries[rank - 1],
            "properties": {
                "rank": rank,
                "count": hot.count,
                "low": hot.low,
                "high": hot.high,
                **({} if hot.chance is None else {"chance": hot.chance}),
                **({} if hot.raw is None else {"raw": hot.raw, "maybe_noise": hot.maybe_noise}),
                "path": " → ".join(hot.path),
                # Flat, because many GIS formats have no lists.
                **{f"place_{step}": name for step, name in enumerate(hot.path, 1)},
                **{name: column.values[rank - 1] for name, column in labels.items()},
            },
        }
        for rank, hot in enumerate(paths, 1)
    ]
    about = {
        "format": GEOJSON_FORMAT,
        "state": result.state,
        "workers": result.workers,
        "certain": result.certain,
        "doubt": result.doubt,
        "simulated": result.simulated,
        "reading": result.reading,
        "basis": basis(result),
        "privacy": statement(result),
    }
    collection = {"type": "FeatureCollection", "hushpath": about, "features": features}
    return msgspec.json.encode(collection) + b"\n"


def route_geometries(
    places: Places, routes: Sequence[Path], background: Background | None = None
) -> list[dict[str, Any] | None]:
    """Each route's line, or None if one of its places has no shape."""
    used = sorted({name for route in routes for name in route})
    shapes = shapes_around(places, used, background)
    used = [name for name in used if name in shapes]
    points = anchors([shapes[name] for name in used]).tolist() if shapes else []
    at = dict(zip(used, points, strict=False))
    return [
        _geometry([at[name] for name in route]) if at.keys() >= set(route) else None
        for route in routes
    ]


def _geometry(points: Sequence[Point]) -> dict[str, Any]:
    stops = _without_repeats(points)
    lines = [
        line for each in _cut_at_antimeridian(stops) if len(line := _without_repeats(each)) > 1
    ]
    if not lines:
        return {"type": "Point", "coordinates": stops[0]}
    if len(lines) == 1:
        return {"type": "LineString", "coordinates": lines[0]}
    return {"type": "MultiLineString", "coordinates": lines}


def _without_repeats(points: Sequence[Point]) -> list[Point]:
    return [point for point, _ in groupby((round(x, 6), round(y, 6)) for x, y in points)]


def _cut_at_antimeridian(stops: Sequence[Point]) -> list[list[Point]]:
    """Each leg goes the short way round, and is cut at ±180° as section 3.1.9 asks."""
    lines = [[stops[0]]]
    for (x, y), (next_x, next_y) in pairwise(stops):
        if abs(next_x - x) > 180:
            edge, span = math.copysign(180, x), nearest_turn(next_x, x) - x
            crossing = y + (next_y - y) * (edge - x) / span if span else y
            lines[-1].append((edge, crossing))
            lines.append([(-edge, crossing)])
        lines[-1].append((next_x, next_y))
    return lines
