"""Tables with typed columns: Parquet, Excel workbooks, and Polars and pandas frames."""

import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import polars as pl

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import MAX_DOCUMENT_BYTES, unpacked_limit
from hushpath.traces.formats.header import find_header, locate_rows
from hushpath.traces.formats.table import SAMPLE_ROWS, Table, numbered
from hushpath.traces.formats.tabular.parquet_decoder import ParquetDecoder
from hushpath.traces.options import ReadOptions

_BATCH_ROWS = 500_000
# The years 2 to 9998, which leaves room for any zone.
_CALENDAR_DAYS = (-718_797, 2_932_531)
_TICKS_PER_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_POLARS_FAULTS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


def frame_table(frame: Any) -> Table:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        return _table(frame.columns, frame.head(SAMPLE_ROWS), lambda wanted: frame[:, wanted])
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    return _table(
        names,
        _from_pandas(frame.head(SAMPLE_ROWS), range(len(names))),
        lambda wanted: _from_pandas(frame, wanted),
        has_header=list(frame.columns) != list(range(len(names))),
    )


def parquet_table(content: bytes, decoder: ParquetDecoder) -> Table:
    def read(wanted: list[int] | None) -> pl.DataFrame:
        try:
            return pl.read_ipc_stream(decoder.decode(content, wanted))
        except _POLARS_FAULTS:
            raise InputError("it is Parquet, but damaged") from None

    head = read(None)
    return _table(head.columns, head, read)


def workbook_table(content: bytes, options: ReadOptions) -> Table | None:
    sheets = {name: cells for name, cells in _sheets(content, options.sheet) if len(cells)}
    samples = {name: _texts(cells.drop("line").head(SAMPLE_ROWS)) for name, cells in sheets.items()}
    scores = {name: find_header(rows, options)[1] for name, rows in samples.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if not best:
        return None
    if len(best) > 1:
        raise InputError(f"the sheets {best[0]!r} and {best[1]!r} both fit: choose with --sheet")
    cells, rows = sheets[best[0]], samples[best[0]]
    names, first = locate_rows(rows, options)
    return Table(
        names=names or numbered(len(rows[0])),
        sample=rows[first:],
        batches=lambda wanted: (
            cells[first:].select(*map(str, wanted), "line").iter_slices(_BATCH_ROWS)
        ),
        has_header=names is not None,
        unit="row",
    )


def _sheets(content: bytes, only: str | None) -> Iterator[tuple[str, pl.DataFrame]]:
    """The rows that are not blank, as text."""
    import fastexcel

    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if not any(member.filename.startswith("xl/") for member in members):
            raise InputError("it is a zip archive but not an xlsx workbook: unpack it first")
        limit = unpacked_limit(len(content), MAX_DOCUMENT_BYTES)
        if sum(member.file_size for member in members) > limit:
            raise InputError(
                f"it unpacks to more than {limit // 2**20} MiB, the limit for its size"
            )
        workbook = fastexcel.read_excel(content)
        if only is not None and only not in workbook.sheet_names:
            raise InputError(f"it has no sheet {only!r}, only {', '.join(workbook.sheet_names)}")
        for name in workbook.sheet_names if only is None else [only]:
            sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if sheet.width:
                cells = _cleaned(pl.DataFrame(sheet))
                cells.columns = [str(index) for index in range(cells.width)]
                filled = pl.any_horizontal(pl.exclude("line") != "")
                yield name, cells.with_row_index("line", 1).filter(filled)
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError, fastexcel.FastExcelError):
        raise InputError("it is an xlsx workbook or a zip archive, but damaged") from None


def _table(
    names: Sequence[str],
    head: pl.DataFrame,
    read: Callable[[list[int]], pl.DataFrame],
    has_header: bool = True,
) -> Table:
    def batches(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        frame = read(list(wanted))
        frame.columns = [str(index) for index in wanted]
        return _cleaned(frame).with_row_index("line", 1).iter_slices(_BATCH_ROWS)

    return Table(
        names=names if has_header else numbered(len(names)),
        sample=_texts(_cleaned(head)),
        batches=batches,
        has_header=has_header,
        unit="row",
    )


def _cleaned(frame: pl.DataFrame) -> pl.DataFrame:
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


def _texts(frame: pl.DataFrame) -> list[list[str]]:
    columns = [
        map(str, column.to_physical().to_list())
        if column.dtype.is_nested()
        else as_text(column).fill_null("")
        for column in frame
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        return column
    if column.dtype == pl.Binary:
        return column.bin.encode("hex")
    if column.dtype.is_float():
        column = column.fill_nan(None)
    try:
        return column.cast(pl.String).str.strip_chars()
    except pl.exceptions.PolarsError:
        texts = [None if cell is None else str(cell) for cell in column.to_list()]
        return pl.Series(column.name, texts, pl.String)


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
        else:
            cells = zip(column.tolist(), column.isna().tolist(), strict=True)
            converted = pl.Series(
                [None if gap else str(cell) for cell, gap in cells], dtype=pl.String
            )
        columns[str(index)] = converted
    return pl.DataFrame(columns)
