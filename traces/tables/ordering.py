"""Settles each point's time, and its rank among a worker's points of equal time."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.errors import InputError
from hushpath.traces.options import ReadOptions
from hushpath.traces.points import BAD_TIME, NO_TIME, Points
from hushpath.traces.tables.location_columns import Shape
from hushpath.traces.tables.sources import Part
from hushpath.traces.time.clock import EARLIEST, HOUR, SECOND, from_wall_times
from hushpath.traces.time.parsing import BLANK, EXCEL_DAYS, UNREADABLE, settle_order
from hushpath.traces.time.parts import within_day

_DAY = 24 * HOUR
_WEEK = 7 * _DAY


def written_times(parts: Sequence[Part], points: Points, options: ReadOptions) -> Ints | None:
    """As the files have them, before any zone is applied. None if they have none."""
    columns = [batch.times for part in parts for batch in part.batches if batch.times is not None]
    if not columns:
        return None
    times = settle_order(columns, options.date_order, points.origins.of)
    if any(each.numbers is not None for each in columns):
        numbers = np.concatenate(
            [
                np.zeros(len(each.zoned)) if each.numbers is None else each.numbers
                for each in columns
            ]
        )
        named = next(filter(None, (part.columns.when.unit for part in parts)), None)
        offsets, assumed = within_day(numbers, options.time_unit or named)
        points.summary.assumed_unit = assumed
        times = np.where(
            times < EARLIEST, times, np.where(offsets < 0, UNREADABLE, times + offsets)
        )
    return times


def put_in_time(
    parts: Sequence[Part], points: Points, times: Ints | None, options: ReadOptions, zone: tzinfo
) -> None:
    summary, columns = points.summary, parts[0].columns
    shape = columns.where.shape
    summary.timed = times is not None and not columns.when.order_only
    points.ranks = points.positions
    if times is not None and summary.timed and columns.when.undated and _start_again(points, times):
        summary.warnings.append(
            "the days' numbers start again, so each row is a step, in file order: "
            "--time-column MONTH,DAY,TIME or WEEK,DAY,TIME dates them, "
            "and --file-order ends this warning"
        )
        summary.timed, times, options = False, None, replace(options, file_order=True)
    if times is not None and summary.timed:
        if shape is Shape.JOURNEY:
            times[1::2] = np.maximum(times[::2], times[1::2])
        _set_times(parts, points, times, options, zone)
    sequences = [batch.sequence for part in parts for batch in part.batches]
    sequence = [each for each in sequences if each is not None]
    if times is not None and not summary.timed:
        points.ranks = _by_days(points, times)
    elif options.file_order:
        points.ranks = np.arange(summary.points)
    elif len(sequence) == len(sequences) and shape is Shape.POINT:
        points.ranks = _by_sequence(points, np.concatenate(sequence))
    elif times is None:
        if options.time_column is None and shape is Shape.POINT:
            summary.warnings.append(
                "no column of times was found, so each row is a step, in file order: "
                "--time-column names one, and --file-order ends this warning"
            )
        summary.columns["time"] = ["file order"]
        points.ranks = np.arange(summary.points)
    elif shape is Shape.JOURNEY:
        # An arrival comes before a departure of the same minute.
        points.ranks = np.repeat(points.times[::2], 2) * 2 + np.arange(summary.points) % 2
    elif shape is Shape.PATH or all(part.ordered for part in parts):
        points.ranks = np.arange(summary.points)


def _set_times(
    parts: Sequence[Part], points: Points, times: Ints, options: ReadOptions, zone: tzinfo
) -> None:
    points.drop(times == BLANK, NO_TIME)
    points.drop(times == UNREADABLE, BAD_TIME)
    is_small = times.max() < 10**8 * SECOND
    if not is_small:
        # Among real times, the first day of 1970 is a zero that stood for a missing one.
        points.drop(abs(times) < _DAY, NO_TIME)
    zoned = [batch.times.zoned for part in parts for batch in part.batches if batch.times]
    walls = points.kept & ~np.concatenate(zoned)
    if walls.any():
        times[walls] = from_wall_times(times[walls], points.workers[walls], zone)
        points.summary.notes.append(f"Times without a zone were read as {zone} (--timezone).")
    elif options.time_unit is None and points.kept.any() and is_small:
        _doubt_small_times(points, times[points.kept] / SECOND)
    shared = points.summary.shared_time
    if shared and points.positions is not None and options.point_interval is not None:
        times += points.positions * round(options.point_interval * SECOND)
    points.times = times


def _doubt_small_times(points: Points, seconds: Floats) -> None:
    if EXCEL_DAYS[0] <= seconds.min() and seconds.max() < EXCEL_DAYS[1]:
        raise InputError(
            f"{points.origins.of(int(points.kept.argmax()))}: the times could be a spreadsheet's "
            "day numbers or seconds: give --time-unit excel or --time-unit s"
        )
    if seconds.min() >= -(10**6):
        points.summary.warnings.append(
            "the times are small numbers, and were read as seconds: --time-unit says what they "
            "are, and --time-column DAY,TIME adds a column of days"
        )


def _by_sequence(points: Points, sequence: Floats) -> Ints | None:
    """Numbers that start again, as on each trip of a vehicle, cannot order a worker's rows."""
    summary = points.summary
    if not summary.timed:
        points.drop(np.isnan(sequence), "without a sequence number")
    ranks = np.unique(sequence, return_inverse=True)[1]
    where = [points.codes] if points.names is not None else [points.lat, points.lon]
    keys = {"worker": points.workers, "time": points.times, "rank": ranks}
    rows = pl.DataFrame({**keys, **{str(at): each for at, each in enumerate(where)}})
    distinct = rows.filter(points.kept).unique()
    if distinct.n_unique(list(keys)) == len(distinct):
        return ranks
    (column, *_) = summary.columns.pop("sequence")
    if summary.timed:
        return None
    summary.warnings.append(
        f"the column {column!r} repeats a number within a worker's rows, so they were taken in "
        "file order: --worker-column names the column of trips, and --file-order ends this warning"
    )
    summary.columns["time"] = ["file order"]
    return np.arange(len(ranks))


def _gaps(points: Points, times: Ints) -> Ints:
    """From each row to the same worker's next in the file."""
    rows = np.flatnonzero(points.kept & (times >= EARLIEST))
    rows = rows[np.argsort(points.workers[rows], kind="stable")]
    gaps: Ints = np.diff(times[rows])[np.diff(points.workers[rows]) == 0]
    return gaps


def _start_again(points: Points, times: Ints) -> bool:
    """Whether rows run forward but for a few leaps back, as from the 31st to the 1st."""
    gaps = _gaps(points, times)
    back = -gaps[gaps < 0]
    if not 0 < len(back) <= len(gaps) / 3:
        return False
    days = np.ptp(times[times >= EARLIEST] // _DAY) + 1
    return bool(days in (7, 28, 29, 30, 31) and back.min() > 0.7 * days * _DAY)


def _by_days(points: Points, times: Ints) -> Ints:
    """Ranks for days that have no date. Rows that run forward keep their order, week after week."""
    points.drop(times == BLANK, NO_TIME)
    points.drop(times == UNREADABLE, BAD_TIME)
    gaps = _gaps(points, times)
    if (gaps >= 0).all():
        return np.arange(len(times))
    # From Sunday to Monday is one day forward, and from Tuesday to Monday more likely one back.
    if np.ptp(times[points.kept]) < _WEEK and np.mean(gaps % _WEEK > _WEEK / 2) < 0.1:
        return np.arange(len(times))
    points.summary.warnings.append(
        "the rows were sorted by their days, from Monday or the lowest number: "
        "--time-column none keeps the file's order"
    )
    return np.argsort(np.argsort(times, kind="stable"))
