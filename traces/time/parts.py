"""Times that are spread over several columns, such as a day with an hour, a slot or a minute."""

from dataclasses import replace

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.errors import InputError
from hushpath.traces.formats.tabular.frames import as_text
from hushpath.traces.formats.vocabulary import WEEKDAYS
from hushpath.traces.options import SECONDS_PER_UNIT
from hushpath.traces.time.clock import SECOND
from hushpath.traces.time.parsing import EXCEL_DAYS, Times, parse_times

# Days without a date are counted from Monday 1 January 2001.
FIRST_DAY = 11_323
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SLOTS = ("h", "30min", "15min", "10min", "5min")


def from_parts(frame: pl.DataFrame) -> Times:
    """From a column "date", and any of "year", "month", "week", "time" and "time of day".

    A "time of day" is a number. If it counts hours, a "minute" and a "second" may follow.
    """
    roles = ("year", "month", "week", "date", "time", "time of day", "minute", "second")
    cells = pl.DataFrame(
        {role: as_text(frame[role]).fill_null("") for role in roles if role in frame}
    )
    text = _dates(cells)
    if "time" in cells:
        # Excel puts a time of day on its day zero.
        clock = pl.col("time").str.replace(r"^1899-12-3[01][ T]", "")
        text = pl.when(clock != "").then(text + " " + clock)
    text = pl.when(pl.col("date") != "").then(text).otherwise(pl.lit("")).fill_null("")
    times = parse_times(cells.select(text).to_series(), None)
    if cells["date"].str.contains("^[0-9]{6}$").any():
        times = replace(times, year_first=True)
    if "time of day" not in cells:
        return times
    number = _number("time of day")
    for role, per_hour in (("minute", 60), ("second", 3600)):
        number = number + _number(role).fill_null(0) / per_hour if role in cells else number
    return replace(times, numbers=cells.select(number.fill_null(np.nan)).to_series().to_numpy())


def within_day(numbers: Floats, unit: str | None) -> tuple[Ints, str | None]:
    """Microseconds since midnight, or -1, and the unit if it had to be told from the numbers.

    Every unit gives the same order and the same days, so a wrong one matters only to short steps.
    """
    valid = (numbers >= 0) & (numbers < 10**7)
    numbers = np.where(valid, numbers, 0)
    assumed = None if unit else _likely_unit(numbers)
    unit = unit or assumed
    if unit in ("hhmm", "hhmmss"):
        packed = numbers * 100 if unit == "hhmm" else numbers
        seconds = packed // 10_000 * 3600 + packed // 100 % 100 * 60 + packed % 100
        valid &= (packed < 240_001) & (packed // 100 % 100 < 60) & (packed % 100 < 61)
    elif unit == "excel":
        seconds = numbers * 86_400
    elif unit in SECONDS_PER_UNIT:
        seconds = numbers * SECONDS_PER_UNIT[unit]
    else:
        raise InputError(f"--time-unit {unit} cannot count the time within a day")
    # Slots that are numbered from 1 end on the stroke of midnight, and belong to the day before it.
    moments = np.rint(seconds * SECOND).astype(np.int64) - (seconds == 86_400)
    return np.where(valid, moments, -1), assumed


def _likely_unit(numbers: Floats) -> str:
    most = numbers.max()
    if 0 < most < 1:
        return "excel"
    for unit in (*_SLOTS, "min"):
        if most * SECONDS_PER_UNIT[unit] <= 86_400:
            return unit
    if most <= 2400 and (numbers % 100 < 60).all():
        return "hhmm"
    return "s" if most <= 86_400 else "hhmmss" if most <= 240_000 else "ms"


def _dates(cells: pl.DataFrame) -> pl.Expr:
    """Each date as text that `parse_times` reads."""
    date = pl.col("date")
    number = (
        date.str.replace(r"(?i)^d(ay)?[ _]?", "")
        .str.strip_suffix(".0")
        .cast(pl.Int32, strict=False)
    )
    year = _number("year").cast(pl.Int32, strict=False) if "year" in cells else pl.lit(2004)
    year = pl.when(year < 100).then(year + 2000).otherwise(year)
    if "month" in cells:
        month = (
            _number("month").cast(pl.Int32, strict=False).fill_null(_named("month", _MONTHS) + 1)
        )
        return pl.format("{}-{}-{}", year, month, number).fill_null("?")
    index: pl.Expr = pl.when(number.abs() < EXCEL_DAYS[0], ~date.str.contains("^[0-9]{6}")).then(
        number
    )
    index = index.fill_null(_named("date", WEEKDAYS))
    if "week" in cells:
        index += 7 * _number("week").cast(pl.Int16, strict=False).cast(pl.Int32)
    start = pl.lit(FIRST_DAY)
    if "year" in cells:
        start = pl.format("{}-01-01", year).str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32) - 1
    serial = pl.when(number.is_between(*EXCEL_DAYS), date.str.len_chars() == 5).then(number)
    days = (start + index).fill_null(serial - EXCEL_DAYS[0]).clip(-(10**5), 10**5)
    # Excel gives a date a time of midnight.
    written = date.str.replace(r"[ T]00:00:00(\.0+)?$", "")
    written = written.str.replace(r"^([0-9]{2}|[0-9]{4})([0-9]{2})([0-9]{2})$", "$1-$2-$3")
    return days.cast(pl.Date).cast(pl.String).fill_null(written)


def _number(role: str) -> pl.Expr:
    return pl.col(role).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _named(role: str, names: tuple[str, ...]) -> pl.Expr:
    """The index of a weekday's or a month's name."""
    start = pl.col(role).str.to_lowercase().str.extract(r"^([a-z]{3})[a-z]*\.?$")
    return start.replace_strict(names, range(len(names)), default=None, return_dtype=pl.Int32)
