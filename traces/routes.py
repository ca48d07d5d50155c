"""Cuts traces into trips, and takes the routes from those, for a crowd and a worker alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import route_length
from hushpath.protocol.task.places import Places
from hushpath.protocol.task.trips import Steps, Trips
from hushpath.traces.crowd import Crowd, as_names, in_numbers
from hushpath.traces.time.clock import HOUR, SECOND, minutes_of_week, time_zone
from hushpath.traces.time.stepping import Visits, ends_a_run, into_steps

_DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class Routes:
    """A row of places for each route, in order of worker. A worker's rows are distinct."""

    paths: Ints
    workers: Ints
    # The most steps in any selected trip.
    longest: int
    trips: int
    selected: int
    # Pauses of over an hour that did not end a trip.
    long_pauses: int


def find_routes(
    visits: Visits, steps: Steps, trips: Trips, length: int, row_workers: Ints | None = None
) -> Routes:
    """A visit with a negative place is outside the area.

    With `row_workers`, the visits are grouped by the rows of a file, and these are their workers.
    """
    inside = visits.places >= 0
    begins = np.roll(ends_a_run(visits.workers), 1)
    long_pauses = 0
    if trips.cuts_traces:
        pauses = np.diff(visits.times, prepend=visits.times[:1])
        begins |= np.roll(~inside, 1)
        if trips.trip_gap is not None:
            begins |= pauses > round(trips.trip_gap * SECOND)
        long_pauses = int((inside & ~begins & (pauses > HOUR)).sum())
    begins &= inside
    selected = _selected(visits.times[begins], trips, steps.timezone)
    trip, times, places = np.cumsum(begins) - 1, visits.times, visits.places
    if trips.cuts_traces:
        inside[inside] = selected[trip[inside]]
        trip, times, places = trip[inside], times[inside], places[inside]
    if trips.part != "ends":
        trip, places = into_steps(trip, times, places, steps)
    paths, trip, longest = _parts(trip, places, trips, length)
    if trips.part == "ends" and steps.moves:
        elsewhere = paths[:, 0] != paths[:, 1]
        paths, trip = paths[elsewhere], trip[elsewhere]
    workers = visits.workers[begins][trip]
    if trips.cuts_traces:
        paths, workers = _distinct(paths, workers if row_workers is None else row_workers[workers])
    return Routes(paths, workers, longest, len(selected), int(selected.sum()), long_pauses)


def routes_of_lists(
    lists: Sequence[Sequence[int]], trips: Trips, length: int, *, moves: bool
) -> Routes:
    """Each list of places is one worker's one trip."""
    if trips.selects:
        raise InputError("hours and days need times, and a list of places has none")
    workers = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
    places = np.fromiter(chain.from_iterable(lists), np.int64)
    visits = Visits(workers, np.zeros_like(places), places)
    return find_routes(visits, Steps(seconds=None, moves=moves), trips, length)


def crowd_of(places: Places, routes: Routes, trips: Trips) -> Crowd:
    """The workers who have a route."""
    workers, owners = np.unique(routes.workers, return_inverse=True)
    return Crowd(places, routes.paths, owners if len(workers) < len(owners) else None, trips)


def crowd_of_lists(
    lists: Iterable[Sequence[str | int]],
    places: Places | None,
    length: int | None,
    trips: Trips,
    *,
    moves: bool,
) -> Crowd:
    """Each list of places is one worker's one trip."""
    rows = [as_names(each) for each in lists]
    if length is None:
        length = 2 if trips.part == "ends" else Crowd.from_paths(rows).length
    length = route_length(trips, length)
    if not any(rows):
        raise InputError("there are no paths")
    places, numbered = in_numbers(rows, places)
    routes = routes_of_lists(numbered, trips, length, moves=moves)
    if not len(routes.paths):
        raise InputError(f"there are no paths of {length} places")
    return crowd_of(places, routes, trips)


def _distinct(paths: Ints, workers: Ints) -> tuple[Ints, Ints]:
    """In order of worker, each route where its worker first took it."""
    order = np.lexsort((*paths.T, workers))
    first = order[np.roll(ends_a_run(workers[order], *paths[order].T), 1)]
    first = first[np.lexsort((first, workers[first]))]
    return paths[first], workers[first]


def _selected(beginnings: Ints, trips: Trips, timezone: str) -> Flags:
    selected = np.ones(len(beginnings), np.bool_)
    if not trips.selects:
        return selected
    start, end = trips.minutes() or (0, _DAY_MINUTES)
    # Counted from the start of the span, the small hours belong to the evening before.
    days, minutes = np.divmod(
        minutes_of_week(beginnings, time_zone(timezone)) - start, _DAY_MINUTES
    )
    selected &= minutes < (end - start if end > start else end - start + _DAY_MINUTES)
    if (weekdays := trips.weekdays()) is not None:
        selected &= np.isin(days % 7, list(weekdays))
    return selected


def _parts(trip: Ints, places: Ints, trips: Trips, length: int) -> tuple[Ints, Ints, int]:
    """The routes, the trip of each, and the most steps in a trip."""
    ends = np.flatnonzero(ends_a_run(trip)) + 1
    counts = np.diff(ends, prepend=0)
    starts = (ends - counts)[counts >= length]
    if trips.part == "anywhere":
        starts = np.flatnonzero(np.repeat(ends, counts) - np.arange(len(trip)) >= length)
    if trips.part == "ends":
        rows = np.column_stack([starts, ends[counts >= length] - 1])
    else:
        rows = starts[:, None] + np.arange(length)
    return places[rows], trip[starts], int(counts.max(initial=0))
