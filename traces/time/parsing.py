"""Reads a column of times, however they are written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.errors import InputError
from hushpath.traces.formats.tabular.frames import as_text
from hushpath.traces.options import DateOrder, TimeUnit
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
    r"(?:T?([0-2][0-9])([0-5][0-9])([0-5][0-9])?)?(Z|[-+][0-9:]+)?$"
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

    def take(self, rows: Ints) -> "Times":
        return Times({order: each[rows] for order, each in self.readings.items()}, self.zoned[rows])


def parse_times(column: pl.Series, dates: pl.Series | None, unit: TimeUnit | None) -> Times:
    if dates is None and isinstance(column.dtype, pl.Datetime):
        zoned = np.full(len(column), column.dtype.time_zone is not None)
        moments = np.where(column.is_null(), BLANK, _checked(column.dt.epoch("us")))
        return Times(dict.fromkeys(_ORDERS, moments), zoned)
    text = as_text(column).fill_null("")
    if dates is not None:
        text = _joined(as_text(dates).fill_null(""), text)
    moments, zoned = _quickly(text, unit)
    rest = np.flatnonzero(moments == UNREADABLE)
    if not len(rest):
        return Times(dict.fromkeys(_ORDERS, moments), zoned)
    parts = _by_parts(text.gather(rest))
    readings = {order: moments.copy() for order in _ORDERS}
    for order, reading in readings.items():
        reading[rest] = _checked(parts[order])
    zoned[rest] = parts["zoned"].to_numpy()
    return Times(readings, zoned)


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


def _joined(dates: pl.Series, clocks: pl.Series) -> pl.Series:
    # Excel gives a date a time of midnight, and a time the date of its day zero.
    dates = dates.str.replace(r"[ T]00:00:00(\.0+)?$", "")
    dates = dates.str.replace(r"^([0-9]{4})([0-9]{2})([0-9]{2})$", "$1-$2-$3")
    serials = dates.cast(pl.Int32, strict=False)
    days = (serials - EXCEL_DAYS[0]).clip(0, 10**5).cast(pl.Date).cast(pl.String)
    dates = days.zip_with(serials.is_between(*EXCEL_DAYS).fill_null(False), dates)
    clocks = clocks.str.replace(r"^([0-9]{2})([0-9]{2})([0-9]{2})$", "$1:$2:$3")
    joined = dates + " " + clocks.str.replace(r"^1899-12-3[01][ T]", "")
    return joined.zip_with((dates != "") & (clocks != ""), pl.Series([""]))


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
    numbers = np.where(abs(numbers) < 1e19, numbers, -1)
    scale = np.select([numbers < 1e11, numbers < 1e14, numbers < 1e17], [1e6, 1e3, 1], 1e-3)
    if unit == "excel":
        moments = np.rint((numbers - EXCEL_DAYS[0]) * 86_400_000) * 1000
    else:
        moments = np.rint(numbers * ({"s": 1e6, "ms": 1e3}[unit] if unit else scale))
    return np.where((moments >= 0) & (moments < LATEST), moments, UNREADABLE).astype(np.int64)


def _by_parts(text: pl.Series) -> pl.DataFrame:
    text = text.str.replace_all(r"\s+", " ")
    if text.str.contains(_PACKED).any():
        text = text.str.replace(_PACKED, "$1-$2-$3 $4:$5:$6 $7").str.replace(r" ::|: ", " ")
        text = text.str.strip_chars()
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
