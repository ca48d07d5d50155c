"""What a result tells of one route, which it may not list, and of a change between two results."""

import math
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
from msgspec import Struct

from hushpath.analysis.report.released import survivors
from hushpath.analysis.report.wording import is_truth
from hushpath.protocol.task.result import HotPath, Level, Path, Result
from hushpath.traces.places.geometry import beyond_reach

Verdict: TypeAlias = Literal["rose", "fell", "came", "went", "same", "unclear"]


class Count(Struct, frozen=True):
    """A route that is not listed has no `count`. One that could not be counted has no `high`."""

    count: float | None
    low: float
    high: float | None


class RouteChange(Struct, frozen=True):
    """From the first of `counts` to the last. A figure that is not known is None."""

    path: Path
    verdict: Verdict
    change: float | None
    low: float | None
    high: float | None
    counts: tuple[Count, ...]

    @property
    def size(self) -> float:
        """Of the change, or else the least that it can be."""
        if self.change is not None:
            return abs(self.change)
        return max(0.0, self.low or 0, -(self.high or 0))


class Counts:
    """Looks routes of the full length up in a result that has all its levels."""

    def __init__(self, result: Result) -> None:
        self._result, self._task = result, result.task
        self._places = {name: number for number, name in enumerate(result.task.places.names)}
        self._regions = [result.task.region(fog) for fog in result.task.regions]
        self._kept = {
            hot.path: hot for level in result.levels for hot in survivors(result, level.level)
        }

    def of(self, path: Path) -> Count:
        if hot := self._kept.get(path):
            return Count(hot.count, hot.low, hot.high)
        if not self._could_count(path):
            return Count(None, 0.0, None)
        # No route is busier than its beginning.
        most = float(self._result.workers)
        for level in self._result.levels:
            if (prefix := self._kept.get(path[: level.level])) is None:
                most = min(most, self._most_pruned(level))
                break
            most = prefix.high
        return Count(0.0 if most == 0 else None, 0.0, round(most, 3))

    def _could_count(self, path: Path) -> bool:
        task = self._task
        if not all(name in self._places for name in path):
            return False
        if task.steps.moves and task.part != "ends" and any(a == b for a, b in pairwise(path)):
            return False
        row = np.array([[self._places[name] for name in path]])
        if task.reach is not None and beyond_reach(row, task.reach):
            return False
        return not self._regions or any(region[row].all() for region in self._regions)

    def _most_pruned(self, level: Level) -> float:
        """Where the level cut, plus the error that the weakest survivors have."""
        result, task = self._result, self._task
        if result.certain is None and task.pruning == "local" and not is_truth(result):
            # The first release did not record how many fog nodes each pruned a part.
            return math.inf
        weakest: tuple[HotPath, ...] = level.paths[-5:]
        is_exact = not (task.noise_epsilon or task.traits.samples) and (
            level.counted == result.workers or is_truth(result)
        )
        if not is_exact and (not weakest or result.privacy.method != task.method):
            return math.inf
        if task.kept_at(level.level) <= len(level.paths) < level.candidates:
            cut = level.paths[-1].count
        else:
            cut = max(0, math.ceil(task.threshold) - 1) if is_exact else task.threshold
        error = 0 if is_exact else max(hot.high - hot.count for hot in weakest)
        return float(max(cut, result.pruned_apart or 0) + error)


def route_change(path: Path, counts: tuple[Count, ...]) -> RouteChange:
    before, after = counts[0], counts[-1]
    change = low = high = None
    if before.high is not None and after.high is not None:
        low, high = after.low - before.high, after.high - before.low
        if before.count is not None and after.count is not None:
            # The two errors are independent, so they add as squares, each side by itself.
            change = after.count - before.count
            low = change - math.hypot(after.count - after.low, before.high - before.count)
            high = change + math.hypot(after.high - after.count, before.count - before.low)
    change, low, high = (None if each is None else round(each, 3) for each in (change, low, high))
    verdict: Verdict = "same" if low == high == 0 else "unclear"
    if low is not None and low > 0:
        verdict = "rose" if before.count else "came"
    elif high is not None and high < 0:
        verdict = "fell" if after.count else "went"
    return RouteChange(path, verdict, change, low, high, counts)
