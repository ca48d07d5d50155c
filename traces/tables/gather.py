"""Joins the tables of a source into one set of points, and settles whose each one is."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import MAX_ROWS
from hushpath.traces.options import ReadOptions
from hushpath.traces.places.names import normal_name
from hushpath.traces.points import BAD_TIME, NO_TIME, RAGGED, Origins, Points
from hushpath.traces.summary import ReadSummary
from hushpath.traces.tables.cells import Batch, read_batches
from hushpath.traces.tables.columns import listing
from hushpath.traces.tables.sources import Opened, blaming
from hushpath.traces.time.clock import HOUR, SECOND, from_wall_times
from hushpath.traces.time.parsing import BLANK, EXCEL_DAYS, UNREADABLE, settle_order

# How a spreadsheet shows, and then saves, a long number.
_ROUNDED = r"^[0-9](?:[.,][0-9]+)?[Ee]\+[0-9]+$"
_SETTLE_WORKER = "name it with --worker-column, or give --worker-per row, file or folder"


@dataclass(frozen=True)
class _Part:
    path: Path
    batches: list[Batch]
    roles: frozenset[str]
    personal: bool
    # Empty if every column was used.
    spare_columns: Sequence[str]

    def __len__(self) -> int:
        return sum(len(batch.lines) for batch in self.batches)


def gather(
    tables: Iterable[Opened], source: str, options: ReadOptions, zone: tzinfo, *, own: bool
) -> tuple[Points, list[str]] | None:
    """The points and the ids that their workers index, or None if there are no rows."""
    summary = ReadSummary()
    parts, files = _read_parts(tables, options, summary)
    if not parts:
        return None
    batches = [batch for part in parts for batch in part.batches]
    workers, ids = _encode([batch.workers for batch in batches])
    codes, spellings = _encode([batch.names for batch in batches])
    merged, names = _encode([pl.Series([normal_name(name) for name in spellings], dtype=pl.String)])
    points = Points(
        source=source,
        summary=summary,
        origins=Origins(np.concatenate([batch.lines for batch in batches]), files),
        workers=workers if "worker" in parts[0].roles else np.zeros(summary.points, np.int64),
        times=np.zeros(summary.points, np.int64),
        lat=np.concatenate([batch.lat for batch in batches]),
        lon=np.concatenate([batch.lon for batch in batches]),
        names=names.to_list() if "place" in parts[0].roles else None,
        codes=np.append(merged, -1)[codes],
    )
    if "polyline" in parts[0].roles:
        points.ranks = np.concatenate(
            [each.positions for each in batches if each.positions is not None]
        )
    points.drop(np.concatenate([batch.ragged for batch in batches]), RAGGED)
    per = None if own else _worker_rule(parts, ids, points, options)
    if per is not None:
        points.workers = _workers_per(per, parts, points)
        summary.columns["worker"] = [f"one per {per}"]
    points.drop(points.workers < 0, "without a worker")
    _settle_times(points, batches, options, zone)
    if per == "row" and points.ranks is not None and summary.timed:
        _drop_repeated_trips(points)
    if options.file_order or not summary.timed:
        points.ranks = np.arange(summary.points)
    return points, ids.to_list() if own else []


def _read_parts(
    tables: Iterable[Opened], options: ReadOptions, summary: ReadSummary
) -> tuple[list[_Part], list[tuple[int, str, str]]]:
    parts: list[_Part] = []
    files = []
    for opened in tables:
        table, used, start = opened.table, opened.columns.used(), summary.points
        batches = []
        with blaming(opened.path):
            for batch in read_batches(table, opened.columns, options.time_unit):
                batches.append(batch)
                summary.rows += batch.rows
                summary.points += len(batch.lines)
                if summary.points > MAX_ROWS:
                    raise InputError(f"there are more points than the limit of {MAX_ROWS:,}")
        if batches:
            opened.record_in(summary)
            spare = table.names if len(table.names) > len(used) else ()
            parts.append(
                _Part(opened.path, batches, frozenset(used) - {"date"}, table.personal, spare)
            )
            files.append((start, str(opened.path), table.unit))
            if different := parts[0].roles ^ parts[-1].roles:
                raise InputError(
                    f"only one of {parts[0].path} and {opened.path} has a {max(different)} column: "
                    "files that are read together must be alike"
                    + (", or give --worker-per file" if "worker" in different else "")
                )
    return parts, files


def _encode(columns: Sequence[pl.Series | None]) -> tuple[Ints, pl.Series]:
    """Indexes into the sorted distinct values, and -1 for a blank."""
    text = pl.concat(
        [pl.Series([], dtype=pl.String), *(each for each in columns if each is not None)]
    )
    values = text.unique().drop_nulls().sort()
    return text.cast(pl.Enum(values)).to_physical().cast(pl.Int64).fill_null(-1).to_numpy(), values


def _worker_rule(
    parts: list[_Part], ids: pl.Series, points: Points, options: ReadOptions
) -> str | None:
    """What makes one worker, or None if the worker column does."""
    first, summary = parts[0], points.summary
    if options.worker_per is not None:
        return options.worker_per
    if "worker" in first.roles:
        return _doubt_worker_column(parts, ids, points, chosen=options.worker_column is not None)
    if "polyline" in first.roles:
        return "row"
    if len(parts) == 1 and not first.personal:
        if first.spare_columns:
            columns = listing(first.spare_columns)
            raise InputError(f"{first.path}: no column of workers: {_SETTLE_WORKER}{columns}")
        summary.warnings.append("there is no worker column, so all rows are one worker's")
    folders = {_folder(part.path) for part in parts}
    if all(part.path.parent.name == "Trajectory" for part in parts):
        return "folder"
    if 1 < len(folders) < len(parts):
        summary.warnings.append(
            "each folder was taken as one worker: --worker-per file makes each file one, "
            "and --worker-per folder ends this warning"
        )
        return "folder"
    return "file"


def _doubt_worker_column(
    parts: list[_Part], ids: pl.Series, points: Points, *, chosen: bool
) -> str | None:
    summary = points.summary
    column = summary.columns["worker"][0]
    trips = "polyline" in parts[0].roles
    rounded = ids.filter(ids.str.contains(_ROUNDED))
    if column.lower() == "id" and not chosen and not trips and len(parts) > 1:
        own = points.workers[: len(parts[0])]
        if len(np.unique(own)) == len(own):
            raise InputError(
                f"{parts[0].path}: the column {column!r} could number the rows or the workers: "
                f"give --worker-column {column} or --worker-per file"
            )
    if len(rounded) and trips and not chosen:
        summary.warnings.append(
            f"the worker column {column!r} cannot tell trips apart, as its ids were rounded to "
            f"such as {rounded[0]}, so each row was taken as one worker: --worker-per row ends "
            "this warning, and --worker-column names another column"
        )
        return "row"
    if len(ids) == 1 and summary.rows > 1 and (trips or len(rounded) or not chosen):
        summary.warnings.append(
            f"the worker column {column!r} has one value, {ids[0]:.40}, so all rows are one "
            f"worker's: if another column tells workers apart, {_SETTLE_WORKER}"
        )
    elif len(rounded):
        summary.warnings.append(
            f"the worker column {column!r} has rounded ids such as {rounded[0]}, which may merge "
            "workers: export it as text, or name another with --worker-column"
        )
    return None


def _folder(path: Path) -> Path:
    folder = path.absolute().parent
    # GeoLife keeps each person's files one folder further down.
    return folder.parent if folder.name == "Trajectory" else folder


def _workers_per(per: str, parts: list[_Part], points: Points) -> Ints:
    if per == "row":
        return np.arange(len(points.kept)) if points.ranks is None else np.cumsum(points.ranks == 0)
    keys = [str(_folder(part.path) if per == "folder" else part.path) for part in parts]
    return np.repeat(np.unique(keys, return_inverse=True)[1], [len(part) for part in parts])


def _settle_times(points: Points, batches: list[Batch], options: ReadOptions, zone: tzinfo) -> None:
    summary = points.summary
    columns = [batch.times for batch in batches if batch.times is not None]
    summary.timed = bool(columns)
    if not columns:
        if not options.file_order and options.time_column is None and points.ranks is None:
            summary.warnings.append(
                "no column of times was found, so each row is a step, in file order: "
                "--time-column names one, and --file-order ends this warning"
            )
        summary.columns["time"] = ["file order"]
        return
    times = settle_order(columns, options.date_order, points.origins.of)
    points.drop(times == BLANK, NO_TIME)
    points.drop(times == UNREADABLE, BAD_TIME)
    is_small = times.max() < 10**8 * SECOND
    if not is_small:
        # Among real times, the first day of 1970 is a zero that stood for a missing one.
        points.drop(abs(times) < 24 * HOUR, NO_TIME)
    walls = points.kept & ~np.concatenate([each.zoned for each in columns])
    if walls.any():
        times[walls] = from_wall_times(times[walls], points.workers[walls], zone)
        summary.notes.append(f"Times without a zone were read as {zone} (--timezone).")
    elif options.time_unit is None and points.kept.any() and is_small:
        _doubt_small_times(points, times[points.kept] / SECOND)
    if points.ranks is not None and options.point_interval is not None:
        times += points.ranks * round(options.point_interval * SECOND)
    points.times = times


def _doubt_small_times(points: Points, seconds: Floats) -> None:
    if EXCEL_DAYS[0] <= seconds.min() and seconds.max() < EXCEL_DAYS[1]:
        raise InputError(
            f"{points.origins.of(int(points.kept.argmax()))}: the times could be a spreadsheet's "
            "day numbers or seconds: give --time-unit excel or --time-unit s"
        )
    if seconds.min() >= 0:
        points.summary.warnings.append(
            "the times are small numbers, and were read as seconds: --time-unit says what they are"
        )


def _drop_repeated_trips(points: Points) -> None:
    """A row that repeats another's times and points would otherwise be a second worker."""
    point = pl.struct("time", "lat", "lon", "rank").hash()
    frame = pl.DataFrame(
        {
            "worker": points.workers,
            "time": points.times,
            "lat": points.lat,
            "lon": points.lon,
            "rank": points.ranks,
        }
    )
    trips = frame.group_by("worker", maintain_order=True).agg(trip=point.bitwise_xor())
    repeats = trips.filter(~pl.col("trip").is_first_distinct())["worker"]
    points.drop(np.isin(points.workers, repeats), "repeated")
