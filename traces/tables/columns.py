"""Finds which of a table's columns holds what."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from hushpath.protocol.errors import InputError
from hushpath.traces.formats import vocabulary as known
from hushpath.traces.formats.table import Table
from hushpath.traces.options import ReadOptions


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Indexes into a table's names. `date` goes with a `time` that has no date of its own."""

    worker: int | None = None
    date: int | None = None
    time: int | None = None
    latitude: int | None = None
    longitude: int | None = None
    place: int | None = None
    polyline: int | None = None

    def used(self) -> dict[str, int]:
        return {role: index for role, index in vars(self).items() if index is not None}


def find_columns(table: Table, options: ReadOptions, *, by_name: bool, own: bool) -> Columns:
    """`by_name` asks for place names. `own` is for a worker, whose errors quote no cell."""
    finder = _Finder(table, own)
    place = finder.given(options.place_column, "place")
    polyline = finder.given(options.polyline_column, "polyline")
    lat, lon = finder.given(options.lat_column, "lat"), finder.given(options.lon_column, "lon")
    if by_name and place is None:
        place = finder.required(finder.named(known.PLACE, "place"), "place names", "place")
    if place is not None:
        lat = lon = polyline = None
    elif polyline is not None:
        lat = lon = None
    else:
        lat = finder.coordinate(known.LAT, "lat", "y", 2) if lat is None else lat
        lon = finder.coordinate(known.LON, "lon", "x", 3) if lon is None else lon
        if lat is None and lon is None:
            polyline = finder.polyline()
            if polyline is None:
                place = finder.named(known.PLACE[:1], "place")
        if polyline is None and place is None:
            finder.required(lat, "latitudes", "lat")
            finder.required(lon, "longitudes", "lon")
            if lat == lon:
                raise InputError("--lat-column and --lon-column must be different columns")
    finder.taken.update({place, polyline, lat, lon})
    worker = finder.given(options.worker_column, "worker")
    finder.taken.add(worker)
    date, time = finder.date_and_time(options.time_column)
    finder.taken.update({date, time})
    if worker is None and options.worker_per is None and not table.personal:
        worker = finder.worker(trips=polyline is not None)
    return Columns(
        worker=worker,
        date=date,
        time=time,
        latitude=lat,
        longitude=lon,
        place=place,
        polyline=polyline,
    )


class _Finder:
    def __init__(self, table: Table, own: bool) -> None:
        self.table = table
        self.own = own
        self.keys = [known.key_of(name) for name in table.names]
        self.taken: set[int | None] = set()
        self.in_snap_order = (
            not table.has_header
            and self._mostly(
                1, lambda cell: known.UNIX_TIME.fullmatch(cell) or known.CALENDAR.search(cell)
            )
            and all(self._mostly(index, known.NUMBER.fullmatch) for index in (2, 3))
        )

    def given(self, name: str | None, role: str) -> int | None:
        if name is None:
            return None
        exact = [index for index, each in enumerate(self.table.names) if each == name]
        alike = [index for index, key in enumerate(self.keys) if key and key == known.key_of(name)]
        if exact or alike:
            return self._only(exact or alike, role)
        if name.isdecimal() and len(name) < 9 and 0 < int(name) <= len(self.keys):
            return int(name) - 1
        close = [] if self.own else get_close_matches(name, self.table.names, 1)
        hint = f": did you mean {close[0]!r}?" if close else self._listing()
        raise InputError(f"there is no column {name!r} for --{role}-column{hint}")

    def named(self, ranks: Sequence[frozenset[str]], role: str) -> int | None:
        for rank in ranks:
            free = self._where(lambda _: True)
            if found := [index for index in free if self.keys[index] in rank]:
                return self._only(found, role)
        return None

    def required(self, index: int | None, what: str, role: str) -> int:
        if index is None:
            raise InputError(f"no column of {what}: name it with --{role}-column{self._listing()}")
        return index

    def coordinate(
        self, ranks: Sequence[frozenset[str]], role: str, axis: str, snap_index: int
    ) -> int | None:
        if self.in_snap_order:
            return snap_index
        index = self.named(ranks, role)
        if index is None:
            index = self._with_word(ranks[0], role)
        return self.named(known.ranked(f"{axis} {axis}coord"), role) if index is None else index

    def polyline(self) -> int | None:
        index = self.named(known.POLYLINE, "polyline")
        if index is None:
            lists = self._where(lambda index: self._mostly(index, re.compile(r"\[\s*\[").match))
            return self._only(lists, "polyline")
        return index

    def date_and_time(self, given: str | None) -> tuple[int | None, int | None]:
        if given is not None and given not in self.table.names:
            if given.lower() == "none":
                return None, None
            if given.count(",") == 1:
                date, time = (self.given(part.strip(), "time") for part in given.split(","))
                return date, time
        time = self.given(given, "time")
        if time is None:
            time = 1 if self.in_snap_order else self.named(known.TIME, "time")
        clocks = self._where(lambda index: self._mostly(index, known.CLOCK.fullmatch))
        dates = self._where(
            lambda each: each not in clocks and self._mostly(each, known.CALENDAR.search)
        )
        named = self._where(lambda each: self.keys[each] in known.DATE[0] and each != time)
        dates = [each for each in dates if each in named] or named or dates
        # Beside a column of dates, a short number is a time of day.
        partial = time is not None and dates and self._mostly(time, known.SHORT_NUMBER.fullmatch)
        if time is not None and time not in clocks and not (partial and given is None):
            return None, time
        date = self._only(dates, "time")
        if date is None:
            if time is not None:
                raise InputError(
                    f"the column {self.table.names[time]!r} has times of day, but none has dates: "
                    "give --time-column known.DATE,known.TIME, or --time-column none for file order"
                )
            stamps = self._where(lambda index: self._mostly(index, known.UNIX_TIME.fullmatch))
            return None, self._with_word(known.TIME[0] | known.TIME[1], "time", stamps)
        if time is None and not self._mostly(date, re.compile(r"\d:\d\d").search):
            time = self._only(clocks, "time")
        return (None, date) if time is None else (date, time)

    def worker(self, *, trips: bool) -> int | None:
        if self.in_snap_order:
            return 0
        if self.own:
            # One person makes many trips, and a bare id numbers the rows.
            return self.named(known.OWNER, "worker")
        index = self.named(
            known.JOURNEY + known.OWNER if trips else known.OWNER + known.JOURNEY, "worker"
        )
        return self.named(known.ranked("id"), "worker") if index is None else index

    def _with_word(
        self, words: frozenset[str], role: str, among: list[int] | None = None
    ) -> int | None:
        found = self._where(
            lambda index: not words.isdisjoint(known.words_of(self.table.names[index]))
        )
        return self._only([index for index in found if among is None or index in among], role)

    def _where(self, test: Callable[[int], object]) -> list[int]:
        return [each for each in range(len(self.keys)) if each not in self.taken and test(each)]

    def _mostly(self, index: int, test: Callable[[str], object]) -> bool:
        cells = [row[index] for row in self.table.sample[:40] if index < len(row) and row[index]]
        return 2 * sum(bool(test(cell[:60])) for cell in cells) >= max(len(cells), 1)

    def _only(self, found: list[int], role: str) -> int | None:
        if len(found) > 1:
            first, second = (f"{self.table.names[each]!r:.40} ({each + 1})" for each in found[:2])
            raise InputError(
                f"the columns {first} and {second} both fit: "
                f"choose one with --{role}-column, by name or number"
            )
        return found[0] if found else None

    def _listing(self) -> str:
        if not self.table.has_header:
            return f" (there is no header, so give a number from 1 to {len(self.keys)})"
        # What was taken for a header may be a row with a location in it.
        return "" if self.own else listing(self.table.names)


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:30]) for name in names[:12])
    return f" (the columns are {shown}{', ...' if len(names) > 12 else ''})"
