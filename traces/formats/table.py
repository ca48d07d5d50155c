"""What every format is turned into: named columns of cells."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import polars as pl

SAMPLE_ROWS = 200
# What databases and spreadsheets write for a missing value.
MISSING = ("", "NULL", "null", "NaN", "nan", "\\N", "#N/A")

# A row's number in its file, and its cells.
Row: TypeAlias = tuple[int, Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Table:
    """A table gives `rows`, `frames` or both. Rows need no Polars, and frames are faster."""

    # Without a header these are "1", "2" and so on.
    names: Sequence[str]
    sample: Sequence[Sequence[str]]
    rows: Callable[[], Iterator[Row]] | None = None
    # Given column indexes, yields batches with columns "0", "1", ... and "line". Text in them is
    # trimmed. A column "ragged" may mark the rows that have too many cells.
    frames: Callable[[Sequence[int]], Iterator["pl.DataFrame"]] | None = None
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
