"""Finds the columns that say when, or at least in which order."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Floats
from hushpath.protocol.errors import InputError
from hushpath.traces.formats import vocabulary as known
from hushpath.traces.options import ReadOptions
from hushpath.traces.tables.finder import Finder
from hushpath.traces.tables.geometry_cells import has_times
from hushpath.traces.tables.location_columns import Locations, Shape, in_snap_order
from hushpath.traces.time.clock import EARLIEST, SECOND
from hushpath.traces.time.parsing import parse_times

_TIME_WORDS = known.TIME[0] | known.TIME[1] | {"at", "date", "epoch", "millis", "unix"}
_WEEKDAY = re.compile(rf"(?i)({'|'.join(known.WEEKDAYS)})([a-z]*day|s|rs?)?\.?")
_DAY_NUMBER = re.compile(r"(?i)(d|day)?[ _]?-?\d{1,4}(\.0)?")
_PACKED_DATE = re.compile(r"(19|20)?\d\d[01]\d[0-3]\d|[0-3]\d[01]\d\d\d|[34]\d{4}")
_HAS_CLOCK = re.compile(r"\d:\d\d")
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?(Z|\+00:?00)?$")
# Unix times from 1995 to 2033 in any unit, or a date and a time packed into digits.
_LIKELY_TIME = re.compile(
    r"([89]\d{8}|1\d{9})(\d{3}){0,3}(\.\d+)?"
    r"|(20)?\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?"
)
_NOT_A_TIME = re.compile(r"id$|^id|no$|number|phone|tel|msisdn|code|key|hash|serial|count|size")
_IDS = known.OTHER_ID.union(*known.OWNER, *known.JOURNEY)
_PART_OF_A_CLOCK = re.compile(r"[0-5]?\d(\.\d+)?")
_CLOCK_PARTS = {"min": "minute", "s": "second"}
_PARTS = ("year", "month", "week")


@dataclass
class When:
    # The column of each role: a "time" alone, a "date" with a "time" or a "time of day", the
    # parts of a date or a clock, the "times" of a polyline's points, or a "sequence".
    roles: dict[str, int] = field(default_factory=dict)
    # What differs for the end of a journey.
    end: dict[str, int] = field(default_factory=dict)
    # What a "time of day" counts, if its name or its form says so.
    unit: str | None = None
    # The times order the rows, but cannot cut them into steps.
    order_only: bool = False
    # The days are bare numbers, which may start again each week or month.
    undated: bool = False


def find_times(finder: Finder, options: ReadOptions, where: Locations) -> When:
    name, shape = options.time_column, where.shape
    if finder.means_none(name):
        return When()
    if name is not None:
        return _given(finder, finder.given(name, "time"), options, shape)
    if shape is Shape.POLYLINE and (lists := finder.where(lambda at: _lists_times(finder, at))):
        return When({"times": lists[0]})
    if shape is Shape.POLYLINE and any(map(has_times, finder.cells(where.stops[0]["polyline"]))):
        return When({"times": where.stops[0]["polyline"]})
    if shape is Shape.JOURNEY and (journey := _of_journey(finder)):
        return journey
    when = When({"time": 1}) if in_snap_order(finder) else _found(finder, options)
    if shape is Shape.POINT and not options.file_order:
        finder.taken.update(when.roles.values())
        if (sequence := _sequence(finder)) is not None and not when.order_only:
            when.roles["sequence"] = sequence
        if not when.roles:
            when = _unnamed_times(finder) or _order_alone(finder)
    return when


def _given(finder: Finder, columns: list[int], options: ReadOptions, shape: Shape) -> When:
    first, *rest = columns
    if not rest:
        if _lists_times(finder, first) and shape is Shape.POLYLINE:
            return When({"times": first})
        counts = finder.mostly(first, known.SHORT_NUMBER) and not options.time_unit
        if counts and known.SEQUENCE.fullmatch(finder.keys[first]):
            return When({"sequence": first})
        if finder.mostly(first, known.CLOCK):
            finder.taken.add(first)
            return _with_day(finder, first, options)
        return When({"date" if finder.mostly(first, _WEEKDAY) else "time": first})
    if shape is Shape.JOURNEY and len(rest) == 1 and _is_moment(finder, rest[0]):
        return When({"time": first}, {"time": rest[0]})
    roles = {finder.keys[each]: each for each in columns[:-1] if finder.keys[each] in _PARTS}
    left = [each for each in columns if each not in roles.values()]
    if len(columns) > 4 and not roles:
        roles, left = dict(zip(_PARTS[:2], left, strict=False)), left[2:]
    if not 0 < len(left) <= 4:
        raise InputError("--time-column takes at most YEAR,MONTH,DAY,HOUR,MINUTE,SECOND")
    when = _within_day(finder, left[1]) if len(left) > 1 else When()
    if len(left) > 2:
        when.roles |= dict(zip(("minute", "second"), left[2:], strict=False))
        when.unit = "h"
    when.roles = {**roles, "date": left[0], **when.roles}
    return when


def _found(finder: Finder, options: ReadOptions) -> When:
    moments = finder.where(lambda each: _is_moment(finder, each))
    time = _named_time(finder, moments)
    if time is not None and _is_handling(finder.keys[time]) and _has_own_dates(finder, time):
        finder.taken.add(time)
        return _found(finder, options)
    if time is not None and finder.mostly(time, known.CLOCK):
        finder.taken.add(time)
        return _with_day(finder, time, options)
    if time is not None and not finder.mostly(time, known.SHORT_NUMBER):
        return When({"time": _time_of_fix(finder, time, moments)})
    dates = _dates(finder, but=time)
    date = finder.only(dates, "time")
    if date is not None and date in moments:
        return When({"time": _time_of_fix(finder, date, moments)})
    stamps = [each for each in finder.with_word(_TIME_WORDS) if each in moments]
    if date is None and time is None and (stamps := _likeliest(finder, stamps)):
        return When({"time": finder.only(stamps, "time") or stamps[0]})
    if time is None:
        clocks = finder.where(lambda each: finder.mostly(each, known.CLOCK))
        clocks = clocks if date is not None or len(clocks) == 1 else []
        time = finder.only(clocks, "time")
    if time is None:
        time = _time_of_day(finder)
    day = {"date": date} if date is not None else {} if options.file_order else _day(finder)
    if date is not None and time is None:
        return When({"time": date})
    if day and (time is not None or "month" in day):
        return _joined(finder, day, time)
    return When({"time": time}) if time is not None and _is_named(finder, time) else When()


def _named_time(finder: Finder, moments: list[int]) -> int | None:
    # A parent's time is that of the whole trip, or of its upload.
    for inherited in (False, True):
        among = [at for at in finder.where(lambda _: True) if finder.is_inherited(at) == inherited]
        filled = [each for each in among if finder.cells(each)]
        for some in ([each for each in filled if not _is_handling(finder.keys[each])], filled):
            if (time := finder.named(known.TIME, "time", some)) is not None:
                return time
        if any(each in moments for each in among):
            return None
    return finder.named(known.TIME, "time")


def _has_own_dates(finder: Finder, handled: int) -> bool:
    """Whether a column of bare dates, some well before the time of handling, dates the rows."""
    dates = [each for each in _dates(finder, but=handled) if not _is_moment(finder, each)]
    if len(dates) != 1 or known.OTHER_TIME.search(finder.keys[dates[0]]):
        return False
    days = (_seconds(finder, handled) - _seconds(finder, dates[0])) / 86_400
    days = days[np.isfinite(days)]
    return bool(len(days) and days.min() > -1 and days.max() > 1.5 and np.median(days) < 365)


def _time_of_fix(finder: Finder, chosen: int, moments: list[int]) -> int:
    """A row is uploaded after its fix, so of two times that drift apart the earlier is the fix."""
    names = {each: finder.keys[each] for each in moments if each != chosen}
    rivals = [
        each
        for each in sorted(names, key=lambda each: _surety(names[each]))
        if not known.OTHER_TIME.search(names[each])
        and not _is_handling(names[each])
        and not (finder.is_inherited(each) and not finder.is_inherited(chosen))
        and (finder.mostly(each, known.CALENDAR.search) or _looks_like_times(finder, each))
        and 2 * len(set(finder.cells(each))) > len(set(finder.cells(chosen)))
        and len(finder.cells(each)) >= 0.9 * len(finder.cells(chosen))
    ]
    key = finder.keys[chosen]
    for rival in rivals:
        lag = _seconds(finder, chosen) - _seconds(finder, rival)
        lag = lag[np.isfinite(lag)]
        if not len(lag) or _surety(key) < _surety(names[rival]):
            continue
        # The same time in two zones differs by whole quarters of an hour.
        in_a_zone = len(set(lag)) < 4 and abs(lag).max() < 15 * 3600 and not (lag % 900).any()
        surer = _surety(names[rival]) < _surety(key)
        lags = np.ptp(lag) > 120 and np.mean(lag > -60) > 0.9 and np.median(lag) >= 0
        if not (_is_handling(key) and (surer or lags or lag.min() > 0)):
            if in_a_zone or not (surer or lags):
                continue
            if not surer:
                raise finder.both_fit(sorted([chosen, rival]), "time")
        finder.notes.append(
            f"{finder.label(rival)!r} was taken as the time of the fix, "
            f"and not {finder.label(chosen)!r} (--time-column)."
        )
        return rival
    return chosen


def _surety(key: str) -> int:
    ranks = (rank for rank, word in enumerate(known.FIX_TIME) if word.search(key))
    return len(known.FIX_TIME) if _is_handling(key) else next(ranks, len(known.FIX_TIME))


def _is_handling(key: str) -> bool:
    return known.HANDLING_TIME.search(key) is not None


def _seconds(finder: Finder, index: int) -> Floats:
    readings = parse_times(pl.Series(finder.column(index), dtype=pl.String), None).readings
    best = max(readings.values(), key=lambda each: int((each >= EARLIEST).sum()))
    return np.where(best >= EARLIEST, best / SECOND, np.nan)


def _likeliest(finder: Finder, columns: list[int]) -> list[int]:
    """Of several columns of times, those whose names most suggest the time of the fix."""

    def doubt(index: int) -> tuple[bool, bool, bool, int]:
        key = finder.keys[index]
        other = known.OTHER_TIME.search(key) is not None and "start" not in key
        return finder.is_inherited(index), other, _is_handling(key), _surety(key)

    return [each for each in columns if doubt(each) == min(map(doubt, columns))]


def _dates(finder: Finder, but: int | None = None) -> list[int]:
    def is_date(index: int) -> bool:
        return finder.mostly(index, known.CALENDAR.search) and not finder.mostly(index, known.CLOCK)

    dates = finder.where(lambda each: each != but and is_date(each))
    named = finder.where(lambda each: each != but and finder.keys[each] in known.DATE[0])
    packed = finder.where(
        lambda each: (
            (finder.keys[each] in known.DATE[1] or finder.keys[each].endswith("date"))
            and finder.mostly(each, _PACKED_DATE)
            and not known.OTHER_TIME.search(finder.keys[each])
        )
    )
    named = [each for each in named if not finder.mostly(each, _DAY_NUMBER)]
    return [each for each in dates if each in named] or named or _likeliest(finder, dates) or packed


def _with_day(finder: Finder, clock: int, options: ReadOptions) -> When:
    date = finder.only(_dates(finder), "time")
    if day := _day(finder) if date is None else {"date": date}:
        return _joined(finder, day, clock)
    if options.time_column is None and _sequence(finder) is not None:
        return When()
    raise InputError(
        f"the column {finder.table.names[clock]!r} has times of day, but none has dates: "
        "give --time-column DATE,TIME, or --time-column none for file order"
    )


def _day(finder: Finder) -> dict[str, int]:
    """A weekday or a day's number, with the year, month or week that it counts in."""
    parts = {finder.keys[at]: at for at in finder.where(lambda at: finder.keys[at] in _PARTS)}
    days = finder.where(
        lambda each: (
            (finder.keys[each] in known.DAY | known.DATE[0])
            and (finder.mostly(each, _DAY_NUMBER) or finder.mostly(each, _WEEKDAY))
        )
    )
    if not days:
        return {}
    day = min(days, key=lambda each: _is_weekday(finder, each))
    if _is_weekday(finder, day):
        parts = {part: at for part, at in parts.items() if part != "month" and "week" in parts}
    elif "year" in finder.keys[day] or finder.keys[day] == "doy" or "month" in parts:
        counts_in = ("year", "month") if finder.keys[day] in ("day", "d", "date") else ("year",)
        parts = {part: at for part, at in parts.items() if part in counts_in}
    return {**parts, "date": day}


def _is_weekday(finder: Finder, index: int) -> bool:
    return finder.mostly(index, _WEEKDAY) or finder.keys[index] in ("weekday", "dayofweek", "dow")


def _joined(finder: Finder, day: dict[str, int], time: int | None) -> When:
    when = When() if time is None else _within_day(finder, time)
    if when.unit == "h":
        for index in finder.where(lambda each: finder.mostly(each, _PART_OF_A_CLOCK)):
            if role := _CLOCK_PARTS.get(known.TIME_OF_DAY.get(finder.keys[index], "")):
                when.roles.setdefault(role, index)
    when.roles = day | when.roles
    # Weekdays do not say of which week.
    when.order_only = _is_weekday(finder, day["date"]) and "week" not in day
    when.undated = len(day) == 1 and finder.mostly(day["date"], _DAY_NUMBER)
    return when


def _within_day(finder: Finder, index: int) -> When:
    if not finder.mostly(index, known.SHORT_NUMBER):
        return When({"time": index})
    unit = known.TIME_OF_DAY.get(finder.keys[index]) or None
    widths = {len(cell.partition(".")[0]) for cell in finder.cells(index)}
    if widths == {6} or (widths == {4} and any(cell[0] == "0" for cell in finder.cells(index))):
        unit = "hhmmss" if widths == {6} else "hhmm"
    return When({"time of day": index}, unit=unit)


def _time_of_day(finder: Finder) -> int | None:
    order = list(known.TIME_OF_DAY)
    found = finder.where(
        lambda each: finder.keys[each] in order and finder.mostly(each, known.SHORT_NUMBER)
    )
    return min(found, key=lambda each: order.index(finder.keys[each]), default=None)


def _of_journey(finder: Finder) -> When | None:
    moments = finder.ends(
        lambda _, at: _is_moment(finder, at) and not _NOT_A_TIME.search(finder.keys[at])
    )
    if moments:
        return When({"time": moments[0][0]}, {"time": moments[0][1]})
    clocks = finder.ends(lambda _, at: finder.mostly(at, known.CLOCK))
    dates = finder.ends(lambda _, at: at in _dates(finder)) or [(at, at) for at in _dates(finder)]
    if not clocks or not dates:
        return None
    start, end = ({"date": dates[0][at], "time": clocks[0][at]} for at in (0, 1))
    return When(start, end)


def _sequence(finder: Finder) -> int | None:
    found = finder.where(
        lambda each: (
            known.SEQUENCE.fullmatch(finder.keys[each])
            and not finder.keys[each].startswith(("orderid", "orderno", "ordernum"))
            and finder.mostly(each, known.NUMBER)
        )
    )
    return found[0] if len(found) == 1 else None


def _looks_like_times(finder: Finder, index: int) -> bool:
    cells = finder.cells(index)
    is_id = _NOT_A_TIME.search(finder.keys[index]) or finder.is_called(index, _IDS)
    return len(set(cells)) > 1 and not is_id and all(map(_LIKELY_TIME.fullmatch, cells))


def _unnamed_times(finder: Finder) -> When | None:
    index = finder.only(finder.where(lambda each: _looks_like_times(finder, each)), "time")
    if index is None:
        return None
    finder.warnings.append(
        f"{finder.label(index)!r} looks like times, and was read so: --time-column "
        f"{finder.option_for(index)} ends this warning, and --time-column none uses file order"
    )
    return When({"time": index})


def _order_alone(finder: Finder) -> When:
    if day := _day(finder):
        return When(day, order_only=True)
    found = finder.where(
        lambda at: finder.keys[at] in known.PERHAPS_SEQUENCE and finder.mostly(at, str.isdecimal)
    )
    return When({"sequence": found[0]} if len(found) == 1 else {})


def _is_named(finder: Finder, index: int) -> bool:
    return any(finder.is_called(index, rank) for rank in known.TIME)


def _is_moment(finder: Finder, index: int) -> bool:
    """Whether the column has dates together with their times of day."""

    def is_moment(cell: str) -> object:
        if known.CLOCK.fullmatch(cell) or cell.startswith("["):
            return False
        timed = _HAS_CLOCK.search(cell) or re.search(r"\d{8}[T _-]\d{4}|/Date", cell)
        return known.UNIX_TIME.fullmatch(cell.lstrip("-")) or (
            known.CALENDAR.search(cell) and timed
        )

    # Spreadsheets give a bare date a time of midnight.
    return finder.mostly(index, is_moment) and not all(map(_MIDNIGHT.search, finder.cells(index)))


def _lists_times(finder: Finder, index: int) -> bool:
    is_named = "time" in finder.keys[index] or finder.keys[index] in ("ts", "t", "when", "dates")
    return is_named and finder.mostly(index, lambda cell: cell.startswith("["))
