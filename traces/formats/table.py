"""What every format is turned into: named columns of cells."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

import polars as pl

SAMPLE_ROWS = 200
_BATCH_ROWS = 100_000
# What databases and spreadsheets write for a missing value.
MISSING = ("", "NULL", "null", "NaN", "nan", "\\N", "#N/A")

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
    # The format holds one person's trace, so it needs no worker column.
    personal: bool = False
    # What the format itself passed over, by reason. Complete once the rows have been read.
    skipped: Counter[str] = field(default_factory=Counter)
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
