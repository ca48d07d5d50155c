"""From located points to steps."""

from dataclasses import dataclass

import numpy as np

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.task.trips import Steps
from hushpath.traces.time.clock import SECOND, step_numbers


@dataclass(frozen=True)
class Visits:
    """Points in order of worker and time, each once."""

    workers: Ints
    times: Ints
    places: Ints
    repeats: int = 0
    # Points whose time did not say whether they came before another place or after it.
    ties: int = 0


def put_in_order(workers: Ints, times: Ints, places: Ints, ranks: Ints | None = None) -> Visits:
    """Equal times go by `ranks` and then by place, so that the order of rows changes nothing."""
    order = _by_worker_and_time(workers, times)
    workers, times, places = workers[order], times[order], places[order]
    tied = ~ends_a_run(workers, times)
    rows = np.flatnonzero(tied | np.roll(tied, 1))
    rank = np.zeros(len(rows), np.int64) if ranks is None else ranks[order[rows]]
    within = np.lexsort((places[rows], rank, times[rows], workers[rows]))
    places[rows] = places[rows[within]]
    moments = (workers[rows], times[rows], rank[within])
    distinct = ends_a_run(*moments, places[rows])
    ties = int((distinct & ~ends_a_run(*moments)).sum())
    keep = np.ones(len(order), np.bool_)
    keep[rows] = distinct
    # Points outside the area have been counted as dropped already.
    repeats = int((~distinct & (places[rows] >= 0)).sum())
    return Visits(workers[keep], times[keep], places[keep], repeats, ties)


def into_steps(trips: Ints, times: Ints, places: Ints, steps: Steps) -> tuple[Ints, Ints]:
    """The trip and the place of each step, from those of each point."""
    if steps.seconds is not None and len(trips):
        last = ends_a_run(trips, step_numbers(times, steps))
        trips, places = trips[last], places[last]
    if steps.moves:
        leaving = ends_a_run(trips, places)
        trips, places = trips[leaving], places[leaving]
    return trips, places


def live_steps(visits: Visits, edges: Ints, moves: bool) -> Ints:
    """One worker's path through the windows between `edges`. An edge begins a window."""
    windows = np.searchsorted(edges, visits.times, side="right") - 1
    inside = (windows >= 0) & (windows < len(edges) - 1)
    windows, places = windows[inside], visits.places[inside]
    if moves:
        return places[ends_a_run(places)][: len(edges) - 1]
    last = ends_a_run(windows)
    unbroken: Ints = places[last][windows[last] == np.arange(last.sum())]
    return unbroken


def _by_worker_and_time(workers: Ints, times: Ints) -> Ints:
    """One key sorts several times faster than two, and whole seconds nearly always fit in one."""
    if len(times):
        ticks = times - times.min()
        if not (ticks % SECOND).any():
            ticks //= SECOND
        span = int(ticks.max()) + 1
        if span * (int(workers.max()) + 1) < 2**63:
            # A merging sort is faster where each worker's rows lie together, and slower elsewhere.
            together = np.count_nonzero(workers[1:] == workers[:-1]) > 0.9 * len(workers)
            return np.argsort(workers * span + ticks, stable=bool(together))
    return np.lexsort((times, workers))


def ends_a_run(*columns: Ints) -> Flags:
    """Whether each row differs from the next in some column."""
    ends = np.ones(len(columns[0]), np.bool_)
    ends[:-1] = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    return ends
