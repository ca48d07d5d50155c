"""CSV and its relatives: finds the delimiter and the header, and reads the rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

import polars as pl

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.header import find_header, locate_rows
from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import SAMPLE_ROWS, Row, Table, numbered
from hushpath.traces.options import ReadOptions

MAX_COLUMNS = 2_000
# The comma comes late because it also appears in numbers.
_DELIMITERS = "\t;|,"
_NO_DELIMITER = "\x1f"
_BATCH_BYTES = 16 * 2**20
# A whole cell, as SQL tools copy it.
_SINGLE_QUOTED = re.compile(rb"(?m)(?:^|(?<=[,;|\t])) *+'((?:[^'\n\\]|\\.|'')*+)' *(?=[,;|\t]|$)")
_BARE_NA = re.compile(rb"(?m)(?:^|(?<=[,;\t]))NA(?=[,;\t]|$)")
_BARE_CELL = re.compile(rb'(?m)(?:^|"[,;\t])(?:NA|-?[0-9][-0-9.: ]*)(?:[,;\t]"|$)')


def recognises(file: InputFile) -> bool:
    """Any text that no other format took."""
    return True


def read(file: InputFile) -> Table | None:
    text, options = file.whole_lines(), file.options
    lines = list(islice(io.BytesIO(text), SAMPLE_ROWS))
    if 2 * sum(bool(_SINGLE_QUOTED.search(line)) for line in lines[1:]) >= max(len(lines) - 1, 1):
        text = _SINGLE_QUOTED.sub(_double_quoted, text)
    # R quotes text and not its mark for a missing value, so there a quoted NA is a name.
    as_in_r = text.startswith(b'"') and b'"NA"' in text and _BARE_CELL.search(text, 0, 2**20)
    if as_in_r:
        text = _BARE_NA.sub(b"", text)
    lines = list(islice(io.BytesIO(text), SAMPLE_ROWS))
    head = [line.decode() for line in lines]
    delimiter = _find_delimiter(head, options)
    sample = _sample(head, delimiter)
    rows = [row for _, row in sample]
    if not rows:
        if text.strip(b'\n" ' + _DELIMITERS.encode()):
            raise InputError(f"no rows begin in its first {SAMPLE_ROWS} lines")
        return None
    names, first = locate_rows(rows, options)
    width = len(names) if names else max(map(len, rows[first:]))
    if options.path_column == "all" and not names:
        width = max(len(row) for _, row in _rows_by_line(text, 0, delimiter))
    if width > MAX_COLUMNS:
        raise InputError(f"it has more than {MAX_COLUMNS:,} columns")
    skip = sample[first - 1][0] if first else 0
    start = sum(map(len, lines[:skip]))
    return Table(
        names=names or numbered(width),
        sample=rows[first:],
        batches=partial(_batches, text, start, skip, delimiter, width),
        has_header=names is not None,
        literal=("NA",) if as_in_r else (),
    )


def _double_quoted(cell: re.Match[bytes]) -> bytes:
    return b'"' + re.sub(rb"['\\]'", b"'", cell[1]).replace(b'"', b'""') + b'"'


def _sample(lines: list[str], delimiter: str) -> list[Row]:
    rows: list[Row] = []
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    # A cell too long for the csv module only ends the sample.
    with suppress(csv.Error):
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows.append((reader.line_num, cells))
    return rows


def _find_delimiter(head: list[str], options: ReadOptions) -> str:
    """The one that shows the best header, or else the first that splits most rows."""
    first = next(filter(str.strip, head), "")
    if first.strip('"\n ') == options.path_column:
        # The only column holds paths, so the marks in it part places and not cells.
        return _NO_DELIMITER
    fitness = {",": (0, False)}
    for mark in _DELIMITERS:
        if any(mark in line for line in head):
            rows = [row for _, row in _sample(head, mark)]
            splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
            fitness[mark] = (find_header(rows, options)[1], splits)
    best = max(_DELIMITERS, key=lambda mark: fitness.get(mark, ()))
    if fitness[best] == (0, False):
        if options.path_column == "all":
            text = "".join(head)
            return "," if "," in text else _NO_DELIMITER if re.search("[>→]", text) else " "
        # Spaces also stand inside the names of a single column, whose header has none.
        return " " if len(first.split()) > 2 else ","
    return best


def _rows_by_line(text: bytes, skip: int, delimiter: str) -> Iterator[Row]:
    """Each line is a row, so that a stray quote cannot swallow the lines after it."""
    for number, raw in enumerate(io.BytesIO(text), skip + 1):
        line = raw.decode()
        cells = line.split(None if delimiter == " " else delimiter)
        if '"' in line:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def _batches(
    text: bytes, start: int, skip: int, delimiter: str, width: int, wanted: Sequence[int]
) -> Iterator[pl.DataFrame]:
    # Cells beyond the header's land in one more column.
    schema = dict.fromkeys(map(str, range(width + 1)), pl.String)
    for batch in _pieces(text, start, _BATCH_BYTES * 8 // max(width, 8)):
        lines = batch.count(b"\n")
        frame = None
        # Polars cannot split at runs of spaces, nor see a quote after a space.
        if delimiter != " " and not (b'"' in batch and f'{delimiter} "'.encode() in batch):
            with suppress(pl.exceptions.PolarsError):
                frame = _parse(batch, delimiter, list(schema), skip, lines)
        if frame is None:
            rows = [
                [*[*row, *[""] * width][:width], "".join(row[width:]), number]
                for number, row in _rows_by_line(batch, skip, delimiter)
            ]
            frame = pl.DataFrame(rows, {**schema, "line": pl.Int64}, orient="row")
        if not batch.isascii() or b" " in batch or (delimiter != "\t" and b"\t" in batch):
            frame = frame.with_columns(pl.col(*map(str, {*wanted, width})).str.strip_chars())
        # A blank row has a blank first cell, so most batches need no closer look.
        if frame["0"].has_nulls() or (frame["0"].str.len_bytes() == 0).any():
            frame = frame.filter(pl.any_horizontal(pl.col(pl.String) != ""))
        ragged = (pl.col(str(width)).str.len_bytes() > 0).fill_null(False)
        yield frame.select(*map(str, wanted), "line", ragged=ragged)
        skip += lines


def _parse(batch: bytes, delimiter: str, names: list[str], skip: int, lines: int) -> pl.DataFrame:
    header = delimiter.join(names).encode() + b"\n"
    frame = pl.read_csv(
        header + batch, separator=delimiter, infer_schema=False, truncate_ragged_lines=True
    )
    line = pl.int_range(pl.len(), dtype=pl.Int64) + skip + 1
    if len(frame) < lines:
        # Some cells hold line breaks, which shift the numbers of the lines after them.
        breaks = pl.sum_horizontal(pl.all().str.count_matches("\n", literal=True))
        line += breaks.cum_sum() - breaks
    return frame.with_columns(line=line)


def _pieces(text: bytes, start: int, size: int) -> Iterator[bytes]:
    while start < len(text):
        end = text.find(b"\n", start + size) + 1 or len(text)
        # An odd number of quotes means that the line ended inside a cell.
        quotes = text.count(b'"', start, end) if text.find(b'"', start, end) >= 0 else 0
        for _ in range(1000):
            if quotes % 2 == 0:
                break
            previous, end = end, text.find(b"\n", end) + 1 or len(text)
            quotes += text.count(b'"', previous, end)
        yield text[start:end]
        start = end
