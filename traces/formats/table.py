"""What every format is turned into: named columns of cells."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, TypeAlias

import polars as pl

SAMPLE_ROWS = 200
_BATCH_ROWS = 100_000

# A row's number in its file, and its cells.
Row: TypeAlias = tuple[int, Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Table:
    # Without a header these are "1", "2" and so on.
    names: Sequence[str]
    sample: Sequence[Sequence[str]]
    # Given column indexes, yields batches with columns "0", "1", ... and "line". Text in them is
    # trimmed. A column "ragged" may mark the rows that have too many cells.
    batches: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    has_header: bool = True
    # What a row's number counts.
    unit: str = "line"
    # The format usually holds one person's trace, so it needs no worker column.
    personal: bool = False
    # The column that the format knows to tell people apart.
    owner: str | None = None
    # A warning that is due unless an option says who the workers are.
    worker_doubt: str | None = None
    # Rows of equal time are in the order in which they happened.
    ordered: bool = False
    # The coordinate system that the file declares, by column.
    crs: Mapping[str, str] = field(default_factory=dict)
    # Columns that describe what lies around the rows: a parent in JSON, or a folder.
    inherited: Collection[str] = ()
    # Words such as NA that this file marks as text, and so not as missing values.
    literal: Collection[str] = ()
    # What the format itself passed over, by reason. Complete once the rows have been read.
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: Sequence[str] = ()
    guessed_encoding: str | None = None


def numbered(width: int) -> list[str]:
    return [str(number) for number in range(1, width + 1)]


def table_of_rows(names: Sequence[str], rows: Callable[[], Iterator[Row]], **details: Any) -> Table:
    """For a format that is parsed row by row. `details` are the table's other fields."""

    def batches(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        remaining = rows()
        while batch := list(islice(remaining, _BATCH_ROWS)):
            cells = {str(index): [row[index] for _, row in batch] for index in wanted}
            yield pl.DataFrame({"line": [number for number, _ in batch], **cells})

    sample = [cells for _, cells in islice(rows(), SAMPLE_ROWS)]
    return Table(names=names, sample=sample, batches=batches, **details)


def with_constants(table: Table, constants: Mapping[str, str]) -> Table:
    """The table with further columns, each of one value."""
    width = len(table.names)
    added = {name: value for name, value in constants.items() if name not in table.names}
    values = list(added.values())

    def batches(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        more = {str(index): pl.lit(values[index - width]) for index in wanted if index >= width}
        for batch in table.batches([index for index in wanted if index < width] or [0]):
            yield batch.with_columns(**more)

    return replace(
        table,
        names=[*table.names, *added],
        sample=[[*[*row, *[""] * width][:width], *values] for row in table.sample],
        batches=batches,
        inherited={*table.inherited, *added},
    )
