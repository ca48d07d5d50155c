"""Finds a table's header, and which column holds what."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.table import Table
from hushpath.traces.options import ReadOptions


def _ranked(*ranks: str) -> tuple[frozenset[str], ...]:
    return tuple(frozenset(rank.split()) for rank in ranks)


def _ids(words: str) -> str:
    return " ".join(f"{word}id {word}no {word}number id{word}" for word in words.split())


_PEOPLE = "worker user person participant subject individual member customer rider employee"
_CARRIERS = "device phone vehicle taxi car bus bike ship vessel driver card tracker animal agent"
_JOURNEYS = "trip trajectory traj track trace route journey session"

# The first rank with a match wins. Two matches of one rank are a question for the user.
_OWNER = _ranked(
    _ids(_PEOPLE) + " uid",
    _PEOPLE + " username individuallocalidentifier",
    _ids(_CARRIERS) + " mmsi imei icao24",
    _CARRIERS,
)
_JOURNEY = _ranked(_ids(_JOURNEYS) + " tid", _JOURNEYS)
_LAT = _ranked("latitude lat", "latitud latitudine breitengrad breite gpslat latdeg")
_LON = _ranked("longitude lon lng long", "longitud longitudine langengrad lange gpslon londeg")
_TIME = _ranked(
    "tst timestamp datetime time trackedat recordedat checkintime basedatetime",
    "utctime timeutc utctimestamp timestamputc datetimeutc unixtime epoch timestampms ts utc",
    "localtime starttime startedat createdat zeit zeitstempel uhrzeit heure hora t when",
)
_DATE = _ranked("date", "day datum fecha")
_POLYLINE = _ranked("polyline")
_PLACE = _ranked(
    "place placename",
    "station stationname stop stopname zone zonename district venue venuename location",
    _ids("place station stop zone venue location loc") + " poi",
)
_KNOWN = frozenset().union(
    *_OWNER, *_JOURNEY, *_LAT, *_LON, *_TIME, *_DATE, *_POLYLINE, *_PLACE, ("x", "y", "id")
)

_NUMBER = re.compile(r"[-+−]?\d+([.,]\d*)?([eE][-+]?\d+)?")
_SHORT_NUMBER = re.compile(r"\d{1,6}([.,]\d+)?")
_UNIX_TIME = re.compile(r"\d{9,19}([.,]\d+)?|\d[.,]\d+[eE]\+?(09|1[0-8])")
_CALENDAR = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{8}T\d{4}"
    r"|\d[ -][A-Za-z]{3,9}[ -]\d\d|[A-Za-z]{3} \d\d?,? \d\d"
)
# Excel puts a time of day on its day zero.
_CLOCK = re.compile(r"(1899-12-3[01][ T])?\d{1,2}:\d\d[\d:.,]*\s*([AaPp]\.?[Mm]\.?)?[Z\d:+ -]*")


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


def header_score(row: Sequence[str], options: ReadOptions) -> int:
    """How many of a row's cells name a column that could be of use."""
    if any(_CALENDAR.search(cell[:60]) for cell in row):
        return 0
    given = {
        _key(part)
        for field, name in vars(options).items()
        if field.endswith("_column") and name is not None
        for part in (name, *name.split(","))
        if not part.isdigit()
    }
    keys = {_key(cell) for cell in row if 0 < len(cell) < 200}
    near = {word for cell in row if len(cell) < 30 for word in _words(cell)} & (_LAT[0] | _LON[0])
    return 2 * len(keys & given) + len(keys & _KNOWN) + (len(near - keys) if len(keys) > 1 else 0)


def find_header(rows: Sequence[Sequence[str]], options: ReadOptions) -> tuple[int, int]:
    """The index of the likeliest header, and its score, which is 0 if there is none."""
    best, score = 0, 0
    for index, row in enumerate(rows[:50]):
        if score > 1 and any(_NUMBER.fullmatch(cell) for cell in row):
            break
        if (found := header_score(row, options)) > score:
            best, score = index, found
    return (best, score) if score > 1 else (0, 0)


def holds_data(row: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) or _CALENDAR.match(cell) for cell in row)


def is_utc(name: str) -> bool:
    return not {"utc", "gmt"}.isdisjoint(re.findall("[a-z]+", _spaced(name)))


def find_columns(table: Table, options: ReadOptions, *, by_name: bool, own: bool) -> Columns:
    """`by_name` asks for place names. `own` is for a worker, whose errors quote no cell."""
    finder = _Finder(table, own)
    place = finder.given(options.place_column, "place")
    polyline = finder.given(options.polyline_column, "polyline")
    lat, lon = finder.given(options.lat_column, "lat"), finder.given(options.lon_column, "lon")
    if by_name and place is None:
        place = finder.required(finder.named(_PLACE, "place"), "place names", "place")
    if place is not None:
        lat = lon = polyline = None
    elif polyline is not None:
        lat = lon = None
    else:
        lat = finder.coordinate(_LAT, "lat", "y", 2) if lat is None else lat
        lon = finder.coordinate(_LON, "lon", "x", 3) if lon is None else lon
        if lat is None and lon is None:
            polyline = finder.polyline()
            if polyline is None:
                place = finder.named(_PLACE[:1], "place")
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
        self.keys = [_key(name) for name in table.names]
        self.taken: set[int | None] = set()
        self.in_snap_order = (
            not table.has_header
            and self._mostly(1, lambda cell: _UNIX_TIME.fullmatch(cell) or _CALENDAR.search(cell))
            and all(self._mostly(index, _NUMBER.fullmatch) for index in (2, 3))
        )

    def given(self, name: str | None, role: str) -> int | None:
        if name is None:
            return None
        exact = [index for index, each in enumerate(self.table.names) if each == name]
        alike = [index for index, key in enumerate(self.keys) if key and key == _key(name)]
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
        return self.named(_ranked(f"{axis} {axis}coord"), role) if index is None else index

    def polyline(self) -> int | None:
        index = self.named(_POLYLINE, "polyline")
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
            time = 1 if self.in_snap_order else self.named(_TIME, "time")
        clocks = self._where(lambda index: self._mostly(index, _CLOCK.fullmatch))
        dates = self._where(
            lambda each: each not in clocks and self._mostly(each, _CALENDAR.search)
        )
        named = self._where(lambda each: self.keys[each] in _DATE[0] and each != time)
        dates = [each for each in dates if each in named] or named or dates
        # Beside a column of dates, a short number is a time of day.
        partial = time is not None and dates and self._mostly(time, _SHORT_NUMBER.fullmatch)
        if time is not None and time not in clocks and not (partial and given is None):
            return None, time
        date = self._only(dates, "time")
        if date is None:
            if time is not None:
                raise InputError(
                    f"the column {self.table.names[time]!r} has times of day, but none has dates: "
                    "give --time-column DATE,TIME, or --time-column none for file order"
                )
            stamps = self._where(lambda index: self._mostly(index, _UNIX_TIME.fullmatch))
            return None, self._with_word(_TIME[0] | _TIME[1], "time", stamps)
        if time is None and not self._mostly(date, re.compile(r"\d:\d\d").search):
            time = self._only(clocks, "time")
        return (None, date) if time is None else (date, time)

    def worker(self, *, trips: bool) -> int | None:
        if self.in_snap_order:
            return 0
        if self.own:
            # One person makes many trips, and a bare id numbers the rows.
            return self.named(_OWNER, "worker")
        index = self.named(_JOURNEY + _OWNER if trips else _OWNER + _JOURNEY, "worker")
        return self.named(_ranked("id"), "worker") if index is None else index

    def _with_word(
        self, words: frozenset[str], role: str, among: list[int] | None = None
    ) -> int | None:
        found = self._where(lambda index: not words.isdisjoint(_words(self.table.names[index])))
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


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()


def _words(name: str) -> list[str]:
    """Without case, accents, punctuation or a unit in brackets."""
    bare = unicodedata.normalize("NFKD", re.sub(r"(?<=.)[(\[].*", "", _spaced(name[:200])))
    return re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", bare))


def _key(name: str) -> str:
    return "".join(_words(name))
