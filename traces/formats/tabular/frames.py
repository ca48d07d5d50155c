"""Tables with typed columns: the frames of Polars, pandas and GeoPandas."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from hushpath.traces.formats.table import SAMPLE_ROWS, Table, numbered

BATCH_ROWS = 500_000
# The years 2 to 9998, which leaves room for any zone.
_CALENDAR_DAYS = (-718_797, 2_932_531)
_TICKS_PER_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def frame_table(frame: Any) -> Table:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        return typed_table(frame.head(SAMPLE_ROWS), lambda wanted: frame[:, wanted])
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    has_header = list(frame.columns) != list(range(len(names)))
    # GeoPandas keeps the coordinate system with the column.
    systems = [getattr(column.array, "crs", None) for _, column in frame.items()]
    return typed_table(
        _from_pandas(frame.head(SAMPLE_ROWS), range(len(names))),
        lambda wanted: _from_pandas(frame, wanted),
        names if has_header else numbered(len(names)),
        has_header=has_header,
        crs={name: crs.to_string() for name, crs in zip(names, systems, strict=True) if crs},
    )


def typed_table(
    head: pl.DataFrame,
    read: Callable[[list[int]], pl.DataFrame],
    names: Sequence[str] | None = None,
    **details: Any,
) -> Table:
    """`read` gives whole columns by index. The fields of structs follow as further columns."""
    names = names or head.columns
    paths = [(index, list[str]()) for index in range(head.width)]
    paths += [(at, path) for at, kind in enumerate(head.dtypes) for path in _fields(kind)]

    def pick(frame: pl.DataFrame, held: Sequence[int], wanted: Iterable[int]) -> pl.DataFrame:
        columns = {}
        for index in wanted:
            column = frame.to_series(held.index(paths[index][0]))
            for name in paths[index][1]:
                column = column.struct[name]
            columns[str(index)] = column
        return cleaned(pl.DataFrame(columns))

    def batches(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        held = sorted({paths[index][0] for index in wanted})
        return pick(read(held), held, wanted).with_row_index("line", 1).iter_slices(BATCH_ROWS)

    return Table(
        names=[".".join([names[index], *path]) for index, path in paths],
        sample=texts(pick(head, range(head.width), range(len(paths)))),
        batches=batches,
        unit="row",
        **details,
    )


def _fields(kind: Any) -> Iterator[list[str]]:
    for each in kind.fields if isinstance(kind, pl.Struct) else ():
        yield from [[each.name, *path] for path in _fields(each.dtype)] or [[each.name]]


def cleaned(frame: pl.DataFrame) -> pl.DataFrame:
    times = [_within_calendar(column) for column in frame if column.dtype.is_temporal()]
    return frame.with_columns(pl.col(pl.String).str.strip_chars(), *times)


def _within_calendar(column: pl.Series) -> pl.Series:
    """Databases write "infinity" as the largest number, and Polars panics on printing it."""
    ticks = column.to_physical()
    if column.dtype == pl.Time:
        possible = ticks.is_between(0, _TICKS_PER_DAY["ns"] - 1)
    else:
        per_day = _TICKS_PER_DAY.get(getattr(column.dtype, "time_unit", ""), 1)
        possible = (ticks // per_day).is_between(*_CALENDAR_DAYS)
    return pl.select(pl.when(possible).then(column)).to_series()


def texts(frame: pl.DataFrame) -> list[list[str]]:
    columns = [as_text(column).fill_null("") for column in frame]
    return [list(row) for row in zip(*columns, strict=True)]


def as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        return column
    if column.dtype == pl.Binary:
        return column.bin.encode("hex")
    if column.dtype.is_nested():
        # As numbers, because Polars panics on a time beyond the calendar.
        cells = column.to_physical() if _holds_times(column.dtype) else column
        return pl.Series(column.name, map(_cell_text, cells.to_list()), pl.String)
    if column.dtype.is_float():
        # A gap turns a column of whole numbers, such as ids, into floats.
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    try:
        return column.cast(pl.String).str.strip_chars()
    except pl.exceptions.PolarsError:
        return pl.Series(column.name, map(_cell_text, column.to_list()), pl.String)


def _holds_times(kind: Any) -> bool:
    if isinstance(kind, pl.Struct):
        return any(_holds_times(each.dtype) for each in kind.fields)
    return _holds_times(kind.inner) if kind.is_nested() else bool(kind.is_temporal())


def _cell_text(cell: Any) -> str | None:
    if isinstance(cell, np.ndarray):
        cell = cell.tolist()
    if isinstance(cell, list | dict):
        return json.dumps(cell, ensure_ascii=False, skipkeys=True, default=_plain_value)
    return None if cell is None else cell.hex() if isinstance(cell, bytes) else str(cell)


def _plain_value(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _from_pandas(frame: Any, wanted: Sequence[int]) -> pl.DataFrame:
    """Column by column, because Polars' own conversion needs pyarrow."""
    columns = {}
    for index in wanted:
        column = frame.iloc[:, index]
        if getattr(column.dtype, "tz", None) is not None:
            moments = column.dt.tz_convert(None).to_numpy("datetime64[us]")
            converted = pl.Series(moments).dt.replace_time_zone("UTC")
        elif column.dtype.kind == "M":
            converted = pl.Series(column.to_numpy("datetime64[us]"))
        elif column.dtype.kind in "iuf" and not column.hasnans:
            converted = pl.Series(column.to_numpy())
        elif column.dtype.kind == "f":
            converted = pl.Series(column.to_numpy(float, na_value=np.nan))
        elif column.dtype.name == "geometry":
            import shapely

            converted = pl.Series(shapely.to_wkb(column.to_numpy()).tolist(), dtype=pl.Binary)
        else:
            cells = zip(column.tolist(), column.isna().tolist(), strict=True)
            converted = pl.Series(
                [None if gap else _cell_text(cell) for cell, gap in cells], dtype=pl.String
            )
        columns[str(index)] = converted
    return pl.DataFrame(columns)
