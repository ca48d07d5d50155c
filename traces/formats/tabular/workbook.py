"""Excel workbooks."""

import io
import zipfile
from collections.abc import Iterator

import polars as pl

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import MAX_DOCUMENT_BYTES, unpacked_limit
from hushpath.traces.formats.header import find_header, locate_rows
from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import SAMPLE_ROWS, Table, numbered
from hushpath.traces.formats.tabular.frames import BATCH_ROWS, cleaned, texts


def recognises(file: InputFile) -> bool:
    """Other zip files have been unpacked by now."""
    return file.content.startswith(b"PK\x03\x04")


def read(file: InputFile) -> Table | None:
    content, options = file.content, file.options
    sheets = {name: cells for name, cells in _sheets(content, options.sheet) if len(cells)}
    samples = {name: texts(cells.drop("line").head(SAMPLE_ROWS)) for name, cells in sheets.items()}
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
            cells[first:].select(*map(str, wanted), "line").iter_slices(BATCH_ROWS)
        ),
        has_header=names is not None,
        unit="row",
    )


def _sheets(content: bytes, only: str | None) -> Iterator[tuple[str, pl.DataFrame]]:
    """The rows that are not blank, as text."""
    import fastexcel

    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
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
                cells = cleaned(pl.DataFrame(sheet))
                cells.columns = [str(index) for index in range(cells.width)]
                filled = pl.any_horizontal(pl.exclude("line") != "")
                yield name, cells.with_row_index("line", 1).filter(filled)
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError, fastexcel.FastExcelError):
        raise InputError("it is an xlsx workbook or a zip archive, but damaged") from None
