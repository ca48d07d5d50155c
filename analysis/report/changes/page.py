"""A comparison as a page, drawn by the scripts that draw a result."""

from hushpath.analysis.report import wording
from hushpath.analysis.report.changes import words
from hushpath.analysis.report.changes.counts import RouteChange
from hushpath.analysis.report.changes.findings import Findings
from hushpath.analysis.report.document import document
from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.geography.map_data import background_notices, map_data
from hushpath.analysis.report.geography.naming import cell_labels
from hushpath.protocol.text import printable

_ADDING_UP = "A person who is in several results has spent the privacy of each: their ε add up."


def comparison_page(comparison: Findings, street_map: bool, background: Background | None) -> bytes:
    results, places, used = comparison.results, comparison.places, comparison.used
    data, index = map_data(places, used, used, background)
    routes = [
        {
            "stops": [index[name] for name in route.path],
            # The width of its line.
            "count": max(route.size, 1),
            "verdict": route.verdict,
            "change": route.change,
            "low": route.low,
            "high": route.high,
            "figure": words.change_text(route),
            "range": words.change_range(route),
            "summary": _summary(route),
            "counts": [
                {
                    "count": each.count,
                    "low": each.low,
                    "high": each.high,
                    "text": words.count_text(each),
                    "range": words.count_range(each),
                }
                for each in route.counts
            ],
        }
        for route in comparison.routes
    ]
    length = len(comparison.routes[0].path) if routes else 0
    data |= {
        "top": len(routes),
        "length": length,
        "sides": list(map(printable, results)),
        "levels": [{"length": length, "routes": routes}],
    }
    texts = {
        "title": words.title(results),
        "summary": words.tally(comparison.routes),
        "reading": words.HOW_TO_READ,
        "holds": wording.holdings(any(map(wording.is_truth, results.values()))),
    }
    first, *_, last = (words.side_text(*each) for each in results.items())
    exposed = (point for it in results.values() for point in wording.statement(it).not_protected)
    labels = cell_labels(places, used)
    lists = {
        "facts": [first, last],
        "notices": [
            *comparison.cautions,
            *background_notices(places, used, background, data["frame"]),
        ],
        "basis": words.bases(results),
        "not_protected": [*dict.fromkeys(exposed), _ADDING_UP],
        "plain_routes": [
            f"{' → '.join(labels.get(name, name) for name in route.path)}: {_summary(route)}"
            for route in comparison.routes
        ],
    }
    return document("comparison.html", texts, lists, data, street_map)


def _summary(route: RouteChange) -> str:
    before, after = (words.count_text(route.counts[end]) for end in (0, -1))
    change = words.change_range(route)
    return f"{route.verdict}, from {before} to {after} workers (change: {change})"
