"""Settles whose each point is: by a column, or by its row, file or folder."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Ints
from hushpath.protocol.errors import InputError
from hushpath.traces.options import ReadOptions
from hushpath.traces.points import Points
from hushpath.traces.tables.columns import Candidate
from hushpath.traces.tables.evidence import Evidence, Verdict, check_worker
from hushpath.traces.tables.finder import listing
from hushpath.traces.tables.layouts import Span, given_layout, guess_layout
from hushpath.traces.tables.names import encode, without_missing
from hushpath.traces.tables.sources import Part, unlike
from hushpath.traces.time.clock import EARLIEST

# How a spreadsheet shows, and then saves, a long number.
_ROUNDED = r"^[0-9](?:[.,][0-9]+)?[Ee]\+[0-9]+$"
_SETTLE_WORKER = "name it with --worker-column, or give --worker-per row, file or folder"


def assign_workers(
    parts: Sequence[Part], points: Points, times: Ints | None, options: ReadOptions, *, own: bool
) -> list[str]:
    """Sets the points' workers. For a worker's `own` trace, returns the ids that they index."""
    chosen = [part.columns.worker if _has_ids(part) else None for part in parts]
    if not any(part.columns.settled for part in parts) and points.positions is None:
        chosen = _checked(parts, chosen, points, times, own)
    summary = points.summary
    labels = list(dict.fromkeys(each.label for each in chosen if each))
    without = [index for index, each in enumerate(chosen) if each is None]
    ids = pl.Series([], dtype=pl.String)
    if labels:
        _check_mixture(parts, chosen)
        summary.columns["worker"] = labels
        codes, ids = encode([_ids(*each) for each in zip(parts, chosen, strict=True)])
        real = frozenset().union(*(part.literal for part in parts))
        points.workers = without_missing(codes, ids, "worker", options, real, summary)
        if not own and not without and _is_useless(parts, ids, points, options):
            without = list(range(len(parts)))
    if own:
        if labels and without:
            points.workers = np.where(_in_parts(parts, without), 0, points.workers)
        return ids.to_list()
    if without:
        _by_layout(parts, without, points, times, options, first=len(ids))
    return []


def _has_ids(part: Part) -> bool:
    """Apps leave the id blank until someone sets it."""
    worker = part.columns.worker
    return worker is not None and (
        part.columns.settled
        or any(batch.ids[worker.label].is_not_null().any() for batch in part.batches)
    )


def _ids(part: Part, column: Candidate | None) -> pl.Series:
    if column is None:
        return pl.repeat(None, len(part), dtype=pl.String, eager=True)
    return pl.concat([batch.ids[column.label] for batch in part.batches])


def _checked(
    parts: Sequence[Part],
    chosen: list[Candidate | None],
    points: Points,
    times: Ints | None,
    own: bool,
) -> list[Candidate | None]:
    """Files with different columns are left as their names have it."""
    first = chosen[0]
    if len({each and each.label for each in chosen}) > 1:
        return chosen
    shared = set.intersection(*({each.label for each in part.columns.rivals} for part in parts))
    rivals = [each for each in parts[0].columns.rivals if each.label in shared]
    if own and not rivals:
        # Only a warning could come of it, which a worker has nobody to show.
        return chosen
    ids = {
        each.label: pl.concat([_ids(part, each) for part in parts])
        for each in (first, *rivals)
        if each is not None
    }
    files = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    evidence = Evidence(points, times, ids, files)
    needed = len(parts) == 1 and not parts[0].personal and not own
    try:
        verdict: Verdict = check_worker(evidence, first, rivals, needed=needed)
    except InputError as problem:
        raise InputError(f"{points.source}: {problem}") from None
    if verdict.warning:
        points.summary.warnings.append(verdict.warning)
    return [verdict.worker] * len(parts)


def _check_mixture(parts: Sequence[Part], chosen: list[Candidate | None]) -> None:
    """A table without the others' worker column may hold anyone."""
    pairs = list(zip(parts, chosen, strict=True))
    having = [part for part, column in pairs if column]
    lacking = [part for part, column in pairs if not column and not part.columns.worker]
    tables = [part for part in lacking if not part.personal]
    if tables and not all(part.personal for part in having):
        raise unlike(having[0], tables[0], "worker")


def _is_useless(
    parts: Sequence[Part], ids: pl.Series, points: Points, options: ReadOptions
) -> bool:
    """Whether the worker column must give way to one worker for each row. Warns of less."""
    summary, chosen = points.summary, options.worker_column is not None
    column = summary.columns["worker"][0]
    trips = points.positions is not None
    rounded = ids.filter(ids.str.contains(_ROUNDED))
    if column.lower() == "id" and not chosen and not trips and len(parts) > 1:
        first = points.workers[: len(parts[0])]
        if len(np.unique(first)) == len(first) > 1:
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
        return True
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
    elif not chosen and not trips and len(ids) == summary.points > 2:
        summary.warnings.append(
            f"the worker column {column!r} has another value in every row: "
            f"if a different column tells workers apart, {_SETTLE_WORKER}"
        )
    elif not chosen and parts[0].columns.settled and column in ("track", "topic"):
        _doubt_devices(column, ids, summary.warnings)
    return False


def _doubt_devices(column: str, ids: pl.Series, warnings: list[str]) -> None:
    if column == "track":
        warnings.append(
            "tracks run at the same time, so each name was taken as one worker: "
            "--worker-column track ends this warning, and --worker-per file joins a file's tracks"
        )
    elif ids.str.extract("^[^/]*/([^/]*)").is_duplicated().any():
        warnings.append(
            "an account has several devices, and each was taken as one worker: "
            "--worker-column account joins them, and --worker-column topic ends this warning"
        )


def _by_layout(
    parts: Sequence[Part],
    which: list[int],
    points: Points,
    times: Ints | None,
    options: ReadOptions,
    first: int,
) -> None:
    """Numbers the workers of `which` parts, from `first` on."""
    summary, rows = points.summary, _in_parts(parts, which)
    labels = summary.columns.get("worker", []) if len(which) < len(parts) else []
    per: str | None = options.worker_per or (None if points.positions is None else "row")
    if per == "row":
        starts = np.ones(len(rows), bool) if points.positions is None else points.positions == 0
        numbers = np.cumsum(starts)
    else:
        paths = [parts[index].path for index in which]
        if per is None:
            _check_single_table(parts, points)
            spans = _spans(parts, times)
            layout = guess_layout(paths, [spans[index] for index in which])
        else:
            layout = given_layout(per, paths)
        per = layout.per
        summary.warnings += filter(None, [layout.warning])
        known = {key: number for number, key in enumerate(dict.fromkeys(layout.keys))}
        of_part = np.zeros(len(parts), np.int64)
        of_part[which] = [known[key] for key in layout.keys]
        numbers = np.repeat(of_part, [len(part) for part in parts])
    points.workers = np.where(rows, numbers + first, points.workers)
    summary.columns["worker"] = [*labels, f"one per {per}"]


def _check_single_table(parts: Sequence[Part], points: Points) -> None:
    part = parts[0]
    if len(parts) > 1 or part.personal:
        return
    if blank := part.columns.worker:
        cause = f"the worker column {blank.label!r} is blank"
    elif part.columns.unused:
        columns = listing(part.columns.unused)
        raise InputError(f"{part.path}: no column of workers: {_SETTLE_WORKER}{columns}")
    else:
        cause = "there is no worker column"
    points.summary.warnings.append(f"{cause}, so all rows are one worker's")


def _in_parts(parts: Sequence[Part], which: list[int]) -> np.ndarray:
    return np.repeat(np.isin(np.arange(len(parts)), which), [len(part) for part in parts])


def _spans(parts: Sequence[Part], times: Ints | None) -> list[Span]:
    if times is None:
        return [None] * len(parts)
    pieces = np.split(times, np.cumsum([len(part) for part in parts])[:-1])
    real = [piece[piece >= EARLIEST] for piece in pieces]
    return [(int(each.min()), int(each.max())) if len(each) else None for each in real]
