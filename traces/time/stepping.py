"""From located points to paths."""

from dataclasses import dataclass

import numpy as np

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.task.parameters import Steps
from hushpath.traces.time.clock import SECOND, step_numbers


@dataclass(frozen=True)
class Visits:
    """Points in order of worker and time, each once."""

    workers: Ints
    times: Ints
    places: Ints
    repeats: int
    # Points whose time did not say whether they came before another place or after it.
    ties: int


def put_in_order(workers: Ints, times: Ints, places: Ints, ranks: Ints | None = None) -> Visits:
    """Equal times go by `ranks` and then by place, so that the order of rows changes nothing."""
    order = _by_worker_and_time(workers, times)
    workers, times, places = workers[order], times[order], places[order]
    tied = ~_ends_a_run(workers, times)
    rows = np.flatnonzero(tied | np.roll(tied, 1))
    rank = np.zeros(len(rows), np.int64) if ranks is None else ranks[order[rows]]
    within = np.lexsort((places[rows], rank, times[rows], workers[rows]))
    places[rows] = places[rows[within]]
    moments = (workers[rows], times[rows], rank[within])
    distinct = _ends_a_run(*moments, places[rows])
    ties = int((distinct & ~_ends_a_run(*moments)).sum())
    keep = np.ones(len(order), np.bool_)
    keep[rows] = distinct
    return Visits(workers[keep], times[keep], places[keep], int((~distinct).sum()), ties)


def first_steps(visits: Visits, steps: Steps, length: int) -> tuple[Ints, int]:
    """The paths of the workers that have `length` steps, and the most steps that any has."""
    workers, places = visits.workers, visits.places
    if steps.seconds is not None and len(workers):
        last = _ends_a_run(workers, step_numbers(visits.times, steps))
        workers, places = workers[last], places[last]
    if steps.moves:
        leaving = _ends_a_run(workers, places)
        workers, places = workers[leaving], places[leaving]
    ends = np.flatnonzero(_ends_a_run(workers)) + 1
    counts = np.diff(ends, prepend=0)
    starts = (ends - counts)[counts >= length]
    return places[starts[:, None] + np.arange(length)], int(counts.max(initial=0))


def live_steps(visits: Visits, edges: Ints, moves: bool) -> Ints:
    """One worker's path through the windows between `edges`. An edge begins a window."""
    windows = np.searchsorted(edges, visits.times, side="right") - 1
    inside = (windows >= 0) & (windows < len(edges) - 1)
    windows, places = windows[inside], visits.places[inside]
    if moves:
        return places[_ends_a_run(places)][: len(edges) - 1]
    last = _ends_a_run(windows)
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


def _ends_a_run(*columns: Ints) -> Flags:
    """Whether each row differs from the next in some column."""
    ends = np.ones(len(columns[0]), np.bool_)
    ends[:-1] = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    return ends
