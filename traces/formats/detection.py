"""Tells a file's format by its contents, whatever its name."""

import re
from dataclasses import replace

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import check_line_lengths, to_utf8
from hushpath.traces.formats.records import json_points as records
from hushpath.traces.formats.table import Table
from hushpath.traces.formats.tabular.delimited import delimited_table
from hushpath.traces.formats.tabular.frames import parquet_table, workbook_table
from hushpath.traces.formats.tabular.parquet_decoder import ParquetDecoder
from hushpath.traces.options import ReadOptions

# JSON that was pasted from elsewhere may begin with a comment or a code fence.
_JSON_START = re.compile(rb'((//|```).*\n)?(\{\s*("|\}|$)|\[\s*([{\[\]\d"]|$))')
_CONTROLS = bytes([*range(9), *range(14, 27)])
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file: save it as plain xlsx or CSV",
    b"SQLite format": "an SQLite database: export the table as CSV",
    b"%PDF": "a PDF document, not a file of locations",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
}


def open_table(
    content: bytes, options: ReadOptions, parquet: ParquetDecoder, *, growing: bool
) -> Table | None:
    """None for a file with nothing in it. A `growing` file may end in half a line."""
    if content.startswith(b"PAR1"):
        return parquet_table(content, parquet)
    if content.startswith(b"PK\x03\x04"):
        return workbook_table(content, options)
    for magic, kind in _OTHER_KINDS.items():
        if content.startswith(magic):
            raise InputError(f"it is {kind}")
    text, guessed = to_utf8(content, options.encoding, growing=growing)
    head = text[:4096]
    if len(head) - len(head.translate(None, _CONTROLS)) > len(head) / 50:
        raise InputError("it is not text, Parquet or xlsx, so it cannot be read as locations")
    # Fixed-width exports pad their text with NULs.
    table = _text_table(text.replace(b"\0", b""), options, growing)
    return table and replace(table, guessed_encoding=guessed)


def _text_table(text: bytes, options: ReadOptions, growing: bool) -> Table | None:
    start = text[:4096].lstrip()
    if _JSON_START.match(start):
        return records.json_table(text, growing=growing)
    if records.OWNTRACKS_PREFIX.match(start):
        return records.lines_table(text, growing=growing)
    if re.match(rb"<([?!]|gpx|html|kml)", start):
        return records.gpx_table(text, growing=growing)
    check_line_lengths(text)
    # A number cut short is still a number, so a line counts only once it has its end.
    end = text.rfind(b"\n") + 1 if growing else len(text)
    is_geolife = start.lower().startswith(b"geolife trajectory")
    table = (
        records.geolife_table(text[:end]) if is_geolife else delimited_table(text[:end], options)
    )
    if table is not None and text[end:].strip():
        table.skipped["without a line end yet"] = 1
    return table
