"""What the terminal and the page say of a comparison."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from hushpath.analysis.report.basis import basis
from hushpath.analysis.report.changes.counts import Count, RouteChange
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import counted

HOW_TO_READ = (
    "A route rose, fell, came or went only if the 95% range of its change leaves out 0. That range "
    "allows for noise, sampling and pruning, but not for how a crowd varies from day to day. "
    '"≤ 12" is a route that a result does not list: it had from 0 up to about 12 workers. "?" is '
    "one that the task could not have counted."
)


def count_text(count: Count) -> str:
    if count.count is not None:
        return f"{count.count:,.0f}"
    return "?" if count.high is None else f"≤ {math.ceil(count.high):,}"


def count_range(count: Count) -> str:
    if count.count is None or count.high is None or count.low == count.high:
        return ""
    return f"{count.low:,.0f}–{count.high:,.0f}"


def change_text(route: RouteChange) -> str:
    return "" if route.change is None else _signed(route.change)


def change_range(route: RouteChange) -> str:
    if route.low is None or route.high is None:
        return "unknown"
    # Rounded outwards, but never onto the other side of the verdict.
    low = math.ceil(route.low) if 0 < route.low < 1 else math.floor(route.low)
    high = math.floor(route.high) if -1 < route.high < 0 else math.ceil(route.high)
    return "exact" if route.low == route.high else f"{_signed(low)} to {_signed(high)}"


def title(results: Mapping[str, Result]) -> str:
    first, *between, last = results
    what = f"The trend over {len(results)} results," if between else "Changes"
    return f"{what} from {first} to {last}"


def tally(routes: Sequence[RouteChange]) -> str:
    if not routes:
        return "No result has a top route."
    verdicts = Counter(route.verdict for route in routes)
    words = {"same": "stayed the same", "unclear": "had no clear change"}
    parts = [
        f"{verdicts[each]} {words.get(each, each)}"
        for each in ("rose", "fell", "came", "went", "same", "unclear")
        if verdicts[each]
    ]
    return f"Of {counted(len(routes), 'top route')}, {', '.join(parts)}."


def side_text(name: str, result: Result) -> str:
    due = ""
    if result.scheduled is not None and 0 <= result.scheduled < 2**35:
        due = f", {datetime.fromtimestamp(result.scheduled, UTC):%Y-%m-%d %H:%M} UTC"
    return f"{name}: {counted(result.workers, 'worker')}{due}"


def bases(results: Mapping[str, Result]) -> list[str]:
    """Each sentence once, with the results that it is about unless that is all of them."""
    said = []
    for sentences in zip(*(basis(result).sentences() for result in results.values()), strict=True):
        holders: dict[str, list[str]] = {}
        for name, sentence in zip(results, sentences, strict=True):
            holders.setdefault(sentence, []).append(name)
        said += [
            sentence if len(holders) == 1 else f"{', '.join(names)}: {sentence}"
            for sentence, names in holders.items()
        ]
    return said


def _signed(number: float) -> str:
    return f"{number:+,.0f}" if round(number) else "0"
