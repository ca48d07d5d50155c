"""Opens each file of a source, and finds its columns."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.detection import open_table
from hushpath.traces.formats.files import read_bytes
from hushpath.traces.formats.table import Table
from hushpath.traces.formats.tabular.parquet_decoder import ParquetDecoder
from hushpath.traces.options import ReadOptions
from hushpath.traces.summary import ReadSummary
from hushpath.traces.tables.columns import Columns, find_columns


@dataclass(frozen=True)
class Opened:
    path: Path
    table: Table
    columns: Columns

    def record_in(self, summary: ReadSummary) -> None:
        """Call once the rows have been read."""
        table = self.table
        summary.files += 1
        summary.rows += table.skipped.total()
        summary.dropped += table.skipped
        for role, index in self.columns.used().items():
            name = table.names[index] if table.has_header else f"column {index + 1}"
            if name not in summary.columns.setdefault(role, []):
                summary.columns[role].append(name)
        if table.guessed_encoding and self.columns.place is not None:
            summary.warnings.append(
                f"{self.path} is not UTF-8 and was read as {table.guessed_encoding}: "
                "if names look wrong, give --encoding"
            )


@contextmanager
def open_files(
    paths: Sequence[Path], options: ReadOptions, *, by_name: bool, own: bool
) -> Iterator[Iterator[Opened]]:
    """Empty files are passed over. A worker's `own` files may still be growing."""

    def one_by_one(parquet: ParquetDecoder) -> Iterator[Opened]:
        for path in paths:
            content = read_bytes(path, growing=own)
            with blaming(path):
                table = open_table(content, options, parquet, growing=own)
                del content
                if table is None:
                    continue
                columns = find_columns(table, options, by_name=by_name, own=own)
            yield Opened(path, table, columns)

    with closing(ParquetDecoder()) as parquet:
        yield one_by_one(parquet)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
