"""The points that a read found, and the dropping of those that cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import NamedPlaces, Places
from hushpath.traces.places.geometry import OUTSIDE, locate
from hushpath.traces.places.names import normal_name
from hushpath.traces.summary import ReadSummary, counted
from hushpath.traces.time.stepping import Visits, put_in_order

BAD_TIME = "with an unreadable time"
NO_TIME = "without a time"
RAGGED = "with more cells than the header"
OUT_OF_RANGE = "with coordinates out of range"
UNKNOWN_PLACE = "with an unknown place"
_SWAP = (
    "latitude and longitude seem to be swapped: exchange --lat-column and --lon-column, "
    "or check that the area is given longitude first (WEST,SOUTH,EAST,NORTH)"
)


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
    lat: Floats
    lon: Floats
    names: Sequence[str] | None = None
    codes: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    kept: Flags = field(init=False)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.workers), np.bool_)

    def drop(self, rows: Flags, reason: str) -> None:
        """A point is counted under the first reason that drops it."""
        if (rows := rows & self.kept).any():
            self.summary.dropped[reason] += int(rows.sum())
            self.summary.first_dropped[reason] = self.origins.of(int(rows.argmax()), named=False)
            self.kept &= ~rows

    def drop_impossible(self) -> Flags:
        """Returns the points that would be possible with their coordinates swapped."""
        if self.names is not None:
            self.drop(self.codes < 0, "without a place")
            return np.zeros(len(self.kept), np.bool_)
        self.drop(~(np.isfinite(self.lat) & np.isfinite(self.lon)), "without coordinates")
        self.drop((self.lat == 0) & (self.lon == 0), "at (0, 0)")
        swappable = self.kept & (abs(self.lat) <= 180) & (abs(self.lon) <= 90)
        self.drop((abs(self.lat) > 90) | (abs(self.lon) > 180), OUT_OF_RANGE)
        return swappable

    def place_in(self, places: Places) -> Ints:
        """The place of each point. Those in none are dropped."""
        swappable = self.drop_impossible()
        if self.names is not None:
            index = {normal_name(name): number for number, name in enumerate(places.names)}
            found = np.array([*(index.get(name, OUTSIDE) for name in self.names), OUTSIDE])
            self.drop(found[self.codes] == OUTSIDE, UNKNOWN_PLACE)
            return found[self.codes]
        if isinstance(places, NamedPlaces):
            raise InputError("these places are names without coordinates: give --place-column")
        found = np.full(len(self.kept), OUTSIDE)
        found[self.kept] = locate(places, self.lat[self.kept], self.lon[self.kept])
        self.drop(found == OUTSIDE, "outside the area")
        if 10 * (inside := int(self.kept.sum())) < swappable.sum():
            swapped = locate(places, self.lon[swappable], self.lat[swappable])
            self.suspect_swap(inside, int((swapped != OUTSIDE).sum()))
        return found

    def suspect_swap(self, usable: int, if_swapped: int) -> None:
        if if_swapped and not usable:
            raise InputError(f"{self.source}: no point is in the area, but {_SWAP}")
        if if_swapped > usable:
            self.summary.warnings.append(f"most points were dropped, and {_SWAP}")

    def visits(self, places: Ints) -> Visits:
        """The points that are left, in order."""
        kept = self.kept
        ranks = None if self.ranks is None else self.ranks[kept]
        visits = put_in_order(self.workers[kept], self.times[kept], places[kept], ranks)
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
            OUT_OF_RANGE: "--lat-column and --lon-column must hold degrees",
            UNKNOWN_PLACE: "check --place-column",
            "without coordinates": "check --lat-column and --lon-column",
            "outside the area": "check the area, which is WEST,SOUTH,EAST,NORTH for --box",
        }
        hint = next((hints[each] for each, _ in summary.dropped.most_common() if each in hints), "")
        return InputError(
            f"{self.source} has no usable rows: dropped {summary.dropped_text()}"
            f"{hint and ': ' + hint} ({summary.columns_text()})"
        )
