"""The points that a read found, and the dropping of those that cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import Grid, H3Cells, NamedPlaces, Places, Zones
from hushpath.protocol.task.trips import LONGEST_GAP, Steps, Trips
from hushpath.traces.coordinates import NOT_DEGREES, Axes, settle
from hushpath.traces.places.geometry import OUTSIDE, is_inside, locate
from hushpath.traces.places.names import normal_name
from hushpath.traces.routes import Routes, find_routes
from hushpath.traces.summary import ReadSummary, counted
from hushpath.traces.time.stepping import Visits, put_in_order

BAD_TIME = "with an unreadable time"
NO_TIME = "without a time"
RAGGED = "with more cells than the header"
OUT_OF_RANGE = "with coordinates out of range"
OUTSIDE_AREA = "outside the area"
UNKNOWN_PLACE = "with an unknown place"


@dataclass(frozen=True)
class Origins:
    """Where each point came from."""

    lines: Ints
    # For each file: the index of its first point, its name, and what its lines are called.
    files: Sequence[tuple[int, str, str]]

    def of(self, point: int, *, named: bool = True) -> str:
        _, name, unit = next(file for file in reversed(self.files) if file[0] <= point)
        where = f"{unit} {self.lines[point]:,}"
        return f"{name}, {where}" if named or len(self.files) > 1 else where


@dataclass(kw_only=True)
class Points:
    """In file order. They have coordinates, or else `codes` into `names`."""

    source: str
    summary: ReadSummary
    origins: Origins
    workers: Ints
    times: Ints
    # The order among a worker's points of equal time, where it is known.
    ranks: Ints | None = None
    # Where a row holds a polyline, a journey or a path: each point's position in it, from 0.
    positions: Ints | None = None
    lat: Floats
    lon: Floats
    axes: Axes = field(default_factory=Axes)
    names: Sequence[str] | None = None
    codes: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    kept: Flags = field(init=False)
    # Sound points that were dropped for being in no place. Each ends a trip.
    outside: Flags = field(init=False)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.workers), np.bool_)
        self.outside = ~self.kept

    def drop(self, rows: Flags, reason: str) -> None:
        """A point is counted under the first reason that drops it."""
        if (rows := rows & self.kept).any():
            self.summary.dropped[reason] += int(rows.sum())
            self.summary.first_dropped[reason] = self.origins.of(int(rows.argmax()), named=False)
            self.kept &= ~rows

    def drop_impossible(self, places: Places | None = None) -> Flags:
        """Returns the points that would be possible with their coordinates swapped."""
        if self.names is not None:
            self.drop(self.codes < 0, "without a place")
            return np.zeros(len(self.kept), np.bool_)
        self._settle_coordinates(places)
        self.drop(~(np.isfinite(self.lat) & np.isfinite(self.lon)), "without coordinates")
        self.drop((self.lat == 0) & (self.lon == 0), "at (0, 0)")
        swappable = self.kept & (abs(self.lat) <= 180) & (abs(self.lon) <= 90)
        self.drop((abs(self.lat) > 90) | (abs(self.lon) > 180), OUT_OF_RANGE)
        return swappable

    def place_in(self, places: Places) -> Ints:
        """The place of each point. Those in none are dropped."""
        swappable = self.drop_impossible(places)
        if self.names is not None:
            index = {normal_name(name): number for number, name in enumerate(places.names)}
            # A gap in a column of whole numbers makes pandas write them as 12.0.
            index = {f"{name}.0": at for name, at in index.items() if name.isdecimal()} | index
            index = {name.removesuffix(".0"): at for name, at in index.items()} | index
            found = np.array([*(index.get(name, OUTSIDE) for name in self.names), OUTSIDE])
            self.outside = self.kept & (found[self.codes] == OUTSIDE)
            self.drop(self.outside, UNKNOWN_PLACE)
            return found[self.codes]
        if isinstance(places, NamedPlaces):
            raise InputError("these places are names without coordinates: give --place-column")
        found = np.full(len(self.kept), OUTSIDE)
        found[self.kept] = locate(places, self.lat[self.kept], self.lon[self.kept])
        self.outside = self.kept & (found == OUTSIDE)
        self.drop(self.outside, OUTSIDE_AREA)
        if 10 * (inside := int(self.kept.sum())) < swappable.sum():
            swapped = locate(places, self.lon[swappable], self.lat[swappable])
            self.suspect_swap(inside, int((swapped != OUTSIDE).sum()))
        return found

    def suspect_swap(self, usable: int, if_swapped: int) -> None:
        swap = (
            f"latitude and longitude seem to be swapped: {self.axes.remedy}, "
            "or check that the area is given longitude first (WEST,SOUTH,EAST,NORTH)"
        )
        if if_swapped and not usable:
            raise InputError(f"{self.source}: no point is in the area, but {swap}")
        if if_swapped > usable:
            self.summary.warnings.append(f"most points were dropped, and {swap}")

    def possible_steps(self, steps: Steps) -> Steps:
        if self.summary.by_time:
            return steps
        return Steps(seconds=None, timezone=steps.timezone, moves=steps.moves)

    def routes(
        self, places: Ints, steps: Steps, trips: Trips, length: int, during: Flags | None = None
    ) -> Routes:
        """Of the points that are left, or of those among them that `during` marks."""
        steps = self.possible_steps(steps)
        if not trips.cuts_traces:
            return find_routes(self.visits(places), steps, trips, length)
        if not self.summary.timed and (trips.selects or trips.trip_gap is not None):
            raise InputError(
                f"{self.source} has no dates and times, which --hours, --days and --trip-gap "
                "need: name their columns with --time-column"
            )
        used = self.kept | self.outside
        if during is not None:
            used &= during
        if self.positions is None:
            return find_routes(self._in_order(self.workers, places, used), steps, trips, length)
        if self.summary.every_point:
            # The time between a journey's ends is spent travelling.
            trips = replace(trips, trip_gap=LONGEST_GAP)
        # Row by row, because one worker's rows may share a time or overlap.
        rows = np.cumsum(self.positions == 0) - 1
        row_workers = np.zeros(len(rows), np.int64)
        row_workers[rows[used]] = self.workers[used]
        return find_routes(self._in_order(rows, places, used), steps, trips, length, row_workers)

    def visits(self, places: Ints) -> Visits:
        """The points that are left, in order."""
        return self._in_order(self.workers, places, self.kept)

    def _in_order(self, groups: Ints, places: Ints, used: Flags) -> Visits:
        ranks = None if self.ranks is None else self.ranks[used]
        visits = put_in_order(groups[used], self.times[used], places[used], ranks)
        if visits.repeats:
            self.summary.dropped["repeated"] += visits.repeats
        if visits.ties:
            self.summary.warnings.append(
                f"for {counted(visits.ties, 'point')} the same worker is elsewhere at the same "
                "time, so the order of the places decides: --file-order lets the rows' order decide"
            )
        return visits

    def nothing_usable(self) -> InputError:
        summary = self.summary
        hints = {
            BAD_TIME: "check --time-column and --date-order",
            NO_TIME: "--time-column none uses file order",
            RAGGED: "a cell that holds the delimiter needs quotes",
            OUT_OF_RANGE: NOT_DEGREES,
            UNKNOWN_PLACE: "check --place-column",
            "without coordinates": "check --lat-column and --lon-column, or --geometry-column",
            "without a worker": "--worker-per file makes each file one worker",
            "without a place": "check --place-column and --missing",
            OUTSIDE_AREA: "check the area, which is WEST,SOUTH,EAST,NORTH for --box",
        }
        hint = next((hints[each] for each, _ in summary.dropped.most_common() if each in hints), "")
        return InputError(
            f"{self.source} has no usable rows: dropped {summary.dropped_text()}"
            f"{hint and ': ' + hint} ({summary.columns_text()})"
        )

    def _settle_coordinates(self, places: Places | None) -> None:
        inside = None
        if isinstance(places, Grid | H3Cells | Zones):
            inside = partial(is_inside, places)
        try:
            self.lat, self.lon, warning = settle(self.lat, self.lon, self.axes, inside)
        except InputError as problem:
            raise InputError(f"{self.source}: {problem}") from None
        if warning is not None and warning not in self.summary.warnings:
            self.summary.warnings.append(warning)
