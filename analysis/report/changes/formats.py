"""A comparison as columns, JSON and GeoJSON."""

from typing import Any

import msgspec

from hushpath.analysis.report.basis import basis
from hushpath.analysis.report.changes.findings import Findings
from hushpath.analysis.report.changes.words import bases
from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.geography.naming import cell_labels
from hushpath.analysis.report.geojson import route_geometries
from hushpath.analysis.report.table import Column, Table, label_columns
from hushpath.analysis.report.wording import statement

COMPARISON_FORMAT = 1


def to_table(comparison: Findings, background: Background | None = None) -> Table:
    routes, paths = comparison.routes, [route.path for route in comparison.routes]
    length = next(iter(comparison.results.values())).task.length
    table = {
        "rank": Column(int, range(1, len(routes) + 1)),
        "verdict": Column(str, [route.verdict for route in routes]),
    }
    for name in ("change", "low", "high"):
        table[name] = Column(float, [getattr(route, name) for route in routes])
    for step in range(length):
        table[f"place_{step + 1}"] = Column(str, [path[step] for path in paths])
    for side in range(len(comparison.results)):
        for name in ("count", "low", "high"):
            figures = [getattr(route.counts[side], name) for route in routes]
            table[f"{name}_{side + 1}"] = Column(float, figures)
    table |= label_columns(comparison.places, paths, length, comparison.used, background)
    order = ", ".join(f"{side} is {name}" for side, name in enumerate(comparison.results, 1))
    said = [*comparison.cautions, f"Of the results, {order}.", *bases(comparison.results)]
    table["basis"] = Column(str, [" ".join(said)] * len(routes))
    return table


def to_json(comparison: Findings) -> bytes:
    labels = cell_labels(comparison.places, comparison.used)
    return msgspec.json.encode(_about(comparison) | {"labels": labels, "routes": comparison.routes})


def to_geojson(comparison: Findings, background: Background | None) -> bytes:
    table = to_table(comparison, background)
    del table["basis"]
    paths = [route.path for route in comparison.routes]
    features = [
        {
            "type": "Feature",
            "geometry": line,
            "properties": {name: column.values[row] for name, column in table.items()},
        }
        for row, line in enumerate(route_geometries(comparison.places, paths, background))
    ]
    collection = {"type": "FeatureCollection", "hushpath": _about(comparison), "features": features}
    return msgspec.json.encode(collection) + b"\n"


def _about(comparison: Findings) -> dict[str, Any]:
    return {
        "format": COMPARISON_FORMAT,
        "kind": "comparison",
        "cautions": comparison.cautions,
        "results": [
            {
                "name": name,
                "state": result.state,
                "workers": result.workers,
                "run": result.run,
                "scheduled": result.scheduled,
                "simulated": result.simulated,
                "basis": basis(result),
                "privacy": statement(result),
            }
            for name, result in comparison.results.items()
        ],
    }
