"""Reads a column of times, however they are written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.errors import InputError
from hushpath.traces.formats.tabular.frames import as_text
from hushpath.traces.options import SECONDS_PER_UNIT, DateOrder, TimeUnit
from hushpath.traces.time.clock import EARLIEST, HOUR, LATEST, SECOND

BLANK, UNREADABLE = EARLIEST - 1, EARLIEST - 2
# The numbers that spreadsheets give the first days of 1970 and of 2100.
EXCEL_DAYS = (25_569, 73_051)
_ORDERS: tuple[str, ...] = get_args(DateOrder)

# The usual forms, which Polars reads many times faster than the pattern below, and whether
# each has a zone.
_QUICK = {
    "%Y-%m-%dT%H:%M:%SZ": True,
    "%Y-%m-%d %H:%M:%S": False,
    "%Y-%m-%dT%H:%M:%S": False,
    "%Y-%m-%dT%H:%M:%S%.fZ": True,
    "%Y-%m-%dT%H:%M:%S%.f%:z": True,
    "%Y-%m-%d %H:%M:%S%.f%:z": True,
}
_MOMENT = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?<date>[^:]{5,30}?)"
    r"(?:(?:T|_|,? (?:at )?)(?<hour>[0-9]{1,2})[:.](?<minute>[0-5][0-9])"
    r"(?:[:.](?<second>(?:[0-5][0-9]|60)(?:[.,][0-9]+)?))?(?: ?(?<half>[ap])\.?m\.?)?"
    r" ?(?<utc>Z|UTC|GMT)?(?:(?<sign>[-+])(?<hours>[01]?[0-9])(?::?(?<minutes>[0-5][0-9]))?)?"
    r"(?: UTC|\[[a-z_/]+\])?(?<year> [0-9]{4})?)?$"
)
_PACKED = (
    r"^((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])"
    r"(?:[T _-]?([0-2][0-9]):?([0-5][0-9])(?::?([0-5][0-9])(?:[.,]([0-9]+)|([0-9]{3}))?)?)?"
    r"(Z|[-+][0-9:]+)?$"
)
# Trackers leave out the century. As Unix times these would lie before 2002 or after 2033.
_PACKED_SHORT = (
    r"^([0-9]{2})(0[1-9]|1[0-2])([0-9]{2})[T _-]?([01][0-9]|2[0-3])([0-5][0-9])([0-5][0-9])?Z?$"
)
_PACKED_HOUR = r"^(20[0-9]{2})(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])([01][0-9]|2[0-3])$"
# Patterns and what replaces each, to bring rarer forms to that of _MOMENT.
_REWRITES = (
    # JavaScript names the zone after its offset.
    (r"([0-9]) \([^)]*\)$", "$1"),
    # EXIF, and the logs of web servers.
    (r"^([0-9]{4}):([0-9]{2}):([0-9]{2}) ", "$1-$2-$3 "),
    (r"^([0-9]{2}/[A-Za-z]{3}/[0-9]{4}):", "$1 "),
)
# Dates are matched with spaces for their punctuation.
_CLEAR_DATES = ("%Y %m %d", "%d %B %Y", "%B %d %Y", "%Y %B %d", "%d %B %y")
_ORDERED_DATES = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
}


@dataclass(frozen=True)
class Times:
    """Microseconds, or BLANK or UNREADABLE, under each order in which a date can be read."""

    readings: dict[str, Ints]
    # The others are wall times.
    zoned: Flags
    # The dates were packed, which is nearly always done year first.
    year_first: bool = False
    # The time within each day, in a unit that is settled once all rows are known.
    numbers: Floats | None = None

    def take(self, rows: Ints) -> "Times":
        if self.readings["dmy"] is self.readings["mdy"]:
            readings = dict.fromkeys(_ORDERS, self.readings["dmy"][rows])
        else:
            readings = {order: each[rows] for order, each in self.readings.items()}
        numbers = None if self.numbers is None else self.numbers[rows]
        return Times(readings, self.zoned[rows], self.year_first, numbers)


def parse_times(column: pl.Series, unit: TimeUnit | None) -> Times:
    if isinstance(column.dtype, pl.Datetime):
        zoned = np.full(len(column), column.dtype.time_zone is not None)
        moments = np.where(column.is_null(), BLANK, _checked(column.dt.epoch("us")))
        return Times(dict.fromkeys(_ORDERS, moments), zoned)
    text = as_text(column).fill_null("")
    if text.head(100).str.contains("/Date(", literal=True).any():
        text = text.str.replace(r"^\\?/Date\((-?[0-9]+)([-+][0-9]{4})?\)\\?/$", "$1")
    year_first = False
    if unit is None and _all_match(text, _PACKED_HOUR):
        text = text.str.replace(_PACKED_HOUR, "$1-$2-$3 $4:00")
    elif unit is None and (year_first := _lacks_century(text)):
        text = text.str.replace(_PACKED_SHORT, "$1-$2-$3 $4:$5:$6").str.strip_suffix(":")
    moments, zoned = _quickly(text, unit)
    rest = np.flatnonzero(moments == UNREADABLE)
    if not len(rest):
        return Times(dict.fromkeys(_ORDERS, moments), zoned)
    parts = _by_parts(text.gather(rest))
    readings = {order: moments.copy() for order in _ORDERS}
    for order, reading in readings.items():
        reading[rest] = _checked(parts[order])
    zoned[rest] = parts["zoned"].to_numpy()
    return Times(readings, zoned, year_first)


def _all_match(text: pl.Series, pattern: str) -> bool:
    """Nearly all, that is, of the cells that begin with a digit. The first few usually say no."""
    for cells in (text.head(20), text):
        filled = cells.filter(cells.str.contains("^[0-9]{2}"))
        if len(filled) and filled.str.contains(pattern).sum() < 0.9 * len(filled):
            return False
    return len(filled) > 0


def _lacks_century(text: pl.Series) -> bool:
    if not _all_match(text, _PACKED_SHORT) or _all_match(text, _PACKED):
        return False
    # Ten digits that begin with 1 are also today's Unix times, of which a few can fit by chance.
    unix = text.filter(text.str.contains("^1[0-9]{9}$"))
    return not len(unix) or (unix.n_unique() >= 20 and unix.str.head(6).n_unique() > 1)


def settle_order(batches: Sequence[Times], given: str | None, where: Callable[[int], str]) -> Ints:
    """The one reading that fits every date of every batch."""
    if all(each.readings["dmy"] is each.readings["mdy"] for each in batches):
        given = "dmy"
    orders = [given] if given else _ORDERS
    readings = {
        each: np.concatenate([batch.readings[each] for batch in batches]) for each in orders
    }
    if given:
        return readings[given]
    valid = {order: reading >= EARLIEST for order, reading in readings.items()}
    readable = np.logical_or.reduce(list(valid.values()))
    fitting = [order for order in _ORDERS if (valid[order] == readable).all()]
    if not fitting:
        rows = sorted(int(np.argmax(readable & ~valid[order])) for order in ("dmy", "mdy"))
        raise InputError(
            f"{where(rows[0])} and {where(rows[1])} put the day and the month in different "
            "orders: correct one, or choose with --date-order dmy or mdy"
        )
    if "ymd" in fitting and any(batch.year_first for batch in batches):
        spread = {
            order: np.ptp(readings[order][readable]) if readable.any() else 0 for order in fitting
        }
        fitting = ["ymd", *(order for order in fitting if spread[order] < spread["ymd"])]
    first = readings[fitting[0]]
    rivals = [order for order in fitting if (readings[order] != first).any()]
    # Year-first fits most two-digit years, but then takes the days for years and scatters them.
    if rivals == ["ymd"] and np.ptp(readings["ymd"][readable]) > np.ptp(first[readable]):
        rivals = []
    if rivals:
        row = int(np.argmax(readings[rivals[0]] != first))
        one, other = (
            np.datetime64(int(readings[each][row]), "us") for each in (fitting[0], rivals[0])
        )
        raise InputError(
            f"{where(row)}: the date could be {one!s:.10} or {other!s:.10}, and no other date "
            f"settles it: give --date-order {fitting[0]} or --date-order {rivals[0]}"
        )
    return first


def _quickly(text: pl.Series, unit: TimeUnit | None) -> tuple[Ints, Flags]:
    """Unix times, and ISO times written like the first. The rest is left as UNREADABLE."""
    moments = np.where(text == "", BLANK, UNREADABLE)
    zoned = np.zeros(len(text), np.bool_)
    first = text.head(100).filter(text.head(100) != "").head(1)
    for form, has_zone in _QUICK.items():
        if first.str.to_datetime(form, strict=False, time_unit="us").is_not_null().any():
            parsed = text.str.to_datetime(form, strict=False, time_unit="us", cache=False)
            moments = np.maximum(moments, _checked(parsed.dt.epoch("us")))
            zoned[:] = has_zone
            break
    rest = np.flatnonzero(moments == UNREADABLE)
    if not len(rest):
        return moments, zoned
    left = text.gather(rest)
    numbers = left.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
    # Digits such as 20240131 are a date if all of them can be.
    numeric = left.filter(np.isfinite(numbers))
    if len(numeric) and (unit or not numeric.str.contains(_PACKED).all()):
        moments[rest] = _from_numbers(numbers, unit)
        zoned[rest] = unit != "excel"
    return moments, zoned


def _from_numbers(numbers: Floats, unit: TimeUnit | None) -> Ints:
    """The size tells the unit, since 10^11 is the year 1973 in milliseconds and 5138 in seconds."""
    real = abs(numbers) < 1e19
    numbers = np.where(real, numbers, 0)
    size = abs(numbers)
    if unit == "excel":
        moments = np.rint((numbers - EXCEL_DAYS[0]) * 86_400_000) * 1000
    elif unit in SECONDS_PER_UNIT:
        moments = np.rint(numbers * (SECONDS_PER_UNIT[unit] * SECOND))
    elif unit is not None:
        raise InputError(f"--time-unit {unit} needs a column of days: give --time-column DAY,TIME")
    else:
        scale = np.select([size < 1e11, size < 1e14, size < 1e17], [1e6, 1e3, 1], 1e-3)
        # The years around 1970 are small in any unit, so they take that of most other rows.
        if 2 * np.count_nonzero(scale < 1e6) >= np.count_nonzero(real) > 0:
            recent = (numbers >= 1e9) & (numbers < 4e9)
            scale[(scale == 1e6) & ~recent] = np.median(scale[scale < 1e6])
        elif 2 * np.count_nonzero(size > LATEST / SECOND) > np.count_nonzero(real):
            scale[scale == 1e6] = 1e3
        moments = np.rint(numbers * scale)
    real &= (moments >= EARLIEST) & (moments < LATEST)
    return np.where(real, moments, UNREADABLE).astype(np.int64)


def _by_parts(text: pl.Series) -> pl.DataFrame:
    text = text.str.replace_all(r"\s+", " ")
    if text.str.contains(_PACKED).any():
        text = text.str.replace(_PACKED, "$1-$2-$3 $4:$5:$6.$7$8 $9")
        text = text.str.replace(r" ::\. |:?\. ", " ").str.strip_chars()
    if text.head(100).str.contains(r"\)$|^[^ ]{4,11}:[0-9]{2}:[0-9]{2}[ :]").any():
        for pattern, replacement in _REWRITES:
            text = text.str.replace(pattern, replacement)
    parts = text.str.extract_groups(_MOMENT).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".").cast(pl.Float64).fill_null(0)

    half, hour = pl.col("half").str.to_lowercase(), number("hour")
    hour = (
        pl.when(half.is_null() & (hour + number("minute") / 60 <= 24))
        .then(hour)
        .when(hour <= 12)
        .then(hour % 12 + 12 * (half == "p"))
    )
    offset = (number("hours") * 60 + number("minutes")) * pl.when(sign="-").then(-1).otherwise(1)
    seconds = (hour * 60 + number("minute") - offset) * 60 + number("second")
    parts = parts.select(
        date=pl.col("date") + pl.col("year").fill_null(""),
        clock=(seconds * SECOND + 0.001).floor().cast(pl.Int64),
        zoned=pl.col("utc").is_not_null() | pl.col("sign").is_not_null(),
    )
    days = _days(parts["date"].unique())
    return parts.join(days, "date", "left", maintain_order="left").select(
        "zoned", pl.col(*_ORDERS) * 24 * HOUR + pl.col("clock")
    )


def _days(dates: pl.Series) -> pl.DataFrame:
    """Each date's day since 1970, under each order."""
    spaced = dates.str.replace(r"(?i)([0-9])(st|nd|rd|th)\b", "$1").str.replace(
        r"(?i)sept\b", "Sep"
    )
    spaced = spaced.str.replace_all(r"[-/., ]+", " ").str.strip_chars()

    def day(form: str) -> pl.Expr:
        days = pl.col("spaced").str.to_date(form, strict=False).cast(pl.Int64)
        return pl.when(days.is_between(EARLIEST // (24 * HOUR), LATEST // (24 * HOUR))).then(days)

    return pl.DataFrame({"date": dates, "spaced": spaced}).select(
        "date",
        **{
            order: pl.coalesce(map(day, (*_CLEAR_DATES, *forms)))
            for order, forms in _ORDERED_DATES.items()
        },
    )


def _checked(moments: pl.Series) -> Ints:
    values = moments.fill_null(UNREADABLE).to_numpy()
    return np.where((values >= EARLIEST) & (values < LATEST), values, UNREADABLE)
