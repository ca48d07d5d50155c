"""JSON, JSON Lines and GeoJSON, with the points at any depth."""

import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import check_document_size, check_line_lengths
from hushpath.traces.formats.header import locate_rows
from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.records.nesting import Flattener, cell_text
from hushpath.traces.formats.table import SAMPLE_ROWS, Row, Table, numbered, table_of_rows

# JSON that was pasted from elsewhere may begin with a comment or a code fence.
_START = re.compile(rb'((//|```).*\n|\x1e)?(\{\s*("|\}|$)|\[\s*([{\[\]\d"]|$))')
# Numbers stay as they were written, so that long ids keep every digit.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_NAMING_RECORDS = 2_000
_MAX_COLUMNS = 2_000

# Each top-level value, with the number of its line if it has one to itself.
Values = Callable[[], Iterable[tuple[int | None, Any]]]


def recognises(file: InputFile) -> bool:
    return _START.match(file.head) is not None


def read(file: InputFile) -> Table | None:
    values = values_in(file)
    return _cell_table(file, values) or record_table(file, values)


def _cell_table(file: InputFile, values: Values) -> Table | None:
    """Lists of plain cells are rows, as in CSV. None for any other JSON."""
    rows = []
    for line, value in values():
        for row in value if line is None and isinstance(value, list) else [value]:
            if not isinstance(row, list) or any(isinstance(cell, list | dict) for cell in row):
                return None
            if any(cells := list(map(cell_text, row))):
                rows.append(cells)
    if not rows or (width := max(map(len, rows))) > _MAX_COLUMNS:
        return None
    header, first = locate_rows(rows[:SAMPLE_ROWS], file.options)
    return table_of_rows(
        [*(header or ()), *numbered(width)[len(header or ()) :]],
        lambda: enumerate(([*row, *[""] * (width - len(row))] for row in rows[first:]), first + 1),
        has_header=header is not None,
        unit="record",
    )


def values_in(file: InputFile) -> Values:
    """One JSON document, or one for each line."""
    text = file.text
    if file.head.startswith(b"\x1e"):
        # RFC 7464 puts this mark before each value.
        return values_by_line(file, re.compile(b"\x1e"))
    lines = [line.strip() for line in islice(filter(bytes.strip, io.BytesIO(text)), 3)]
    whole = [line[:1] + line[-1:] for line in lines]
    if (whole.count(b"{}") > 1 and lines[0][:1] != b"[") or whole[:2] == [b"[]"] * 2:
        return values_by_line(file)
    check_document_size(text)
    try:
        document = _decode(text)
    except json.JSONDecodeError as problem:
        several = b"{}" in whole and lines[0].endswith(b"}") and (len(lines) > 1 or file.growing)
        if several or (file.growing and b"\n" not in text):
            return values_by_line(file)
        raise InputError(f"line {problem.lineno:,} is not valid JSON: {problem.msg}") from None
    except RecursionError:
        raise InputError("its JSON nests too deeply") from None
    return lambda: [(None, document)]


def values_by_line(file: InputFile, prefix: re.Pattern[bytes] | None = None) -> Values:
    """A line that is not JSON gives None."""
    text, growing = file.text, file.growing
    check_line_lengths(text)

    def values() -> Iterator[tuple[int, Any]]:
        for number, line in enumerate(io.BytesIO(text), 1):
            before = prefix and prefix.match(line)
            try:
                value = _decode(line[before.end() if before else 0 :])
            except (ValueError, RecursionError):
                value = None
            # Half of a JSON object is never an object, so one being written cannot be misread.
            finished = line.endswith(b"\n") or not growing or isinstance(value, dict)
            if finished and line.strip():
                yield number, value

    return values


def record_table(
    file: InputFile,
    values: Values,
    amend: Callable[[dict[str, str]], dict[str, str] | None] = lambda record: record,
    **details: Any,
) -> Table | None:
    """`amend` may change each record, or give None for one that is not a location."""
    skipped: Counter[str] = Counter()
    flattener = Flattener(file.options, skipped)
    unit = "record"

    def records() -> Iterator[tuple[int, dict[str, str]]]:
        nonlocal unit
        skipped.clear()
        try:
            for line, value in values():
                unit = "record" if line is None else "line"
                for number, record in enumerate(flattener.records(value, line), 1):
                    if (amended := amend(record)) is None:
                        skipped["not a location"] += 1
                    else:
                        yield line or number, amended
        except RecursionError:
            raise InputError("its JSON nests too deeply") from None

    names = list({name: 0 for _, each in islice(records(), _NAMING_RECORDS) for name in each})
    if len(names) > _MAX_COLUMNS:
        raise InputError(f"its objects have more than {_MAX_COLUMNS:,} different keys")
    if not names:
        if skipped["not a JSON object"]:
            raise InputError("its JSON holds no objects with coordinates")
        return None

    def rows() -> Iterator[Row]:
        return ((number, [each.get(name, "") for name in names]) for number, each in records())

    crs = dict.fromkeys(("latitude", "polyline"), flattener.crs) if flattener.crs else {}
    inherited = flattener.inherited - flattener.own
    return table_of_rows(
        names, rows, unit=unit, skipped=skipped, inherited=inherited, crs=crs, **details
    )


def _decode(text: bytes) -> Any:
    return _DECODER.decode(text.decode(errors="ignore"))
