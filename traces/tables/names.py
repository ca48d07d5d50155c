"""Numbers the distinct ids or names of a column, leaving out the marks for a missing one."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Ints
from hushpath.traces.formats.vocabulary import PERHAPS_MISSING
from hushpath.traces.options import ReadOptions
from hushpath.traces.places.names import normal_name
from hushpath.traces.summary import ReadSummary


def encode(columns: Sequence[pl.Series]) -> tuple[Ints, pl.Series]:
    """Indexes into the sorted distinct names, and -1 for a blank. Spellings of a name are one."""
    codes, spellings = _encode(columns)
    if not spellings.str.contains(r"[^ -~]|^ | $").any():
        return codes, spellings
    merged, names = _encode([pl.Series(map(normal_name, spellings), dtype=pl.String)])
    return np.append(merged, -1)[codes], names


def without_missing(
    codes: Ints,
    values: pl.Series,
    what: str,
    options: ReadOptions,
    real: Collection[str],
    summary: ReadSummary,
) -> Ints:
    """The codes, with -1 for a word such as NA unless it is known to be a `real` name."""
    if options.missing is not None:
        marks = {mark.strip() for mark in options.missing.split(",")}
    else:
        marks = set(values.filter(values.is_in(list(PERHAPS_MISSING.difference(real)))))
        others = values.filter(~values.is_in(list(marks))).head(1000).to_list()
        # Namibia and North America, among other codes of two letters.
        if "NA" in marks and others and all(re.fullmatch("[A-Z]{2}", each) for each in others):
            marks.remove("NA")
            summary.warnings.append(
                f"'NA' was taken as a {what}, like the other codes of two letters: "
                "--missing NA drops its rows, and --missing '' ends this warning"
            )
        if listed := ",".join(sorted(marks)):
            summary.warnings.append(
                f"{listed!r} was taken to mean that the {what} is missing: --missing '' keeps it "
                f"as a name, and --missing '{listed}' ends this warning"
            )
    missing = values.is_in(list(marks)).to_numpy()
    return np.where(np.append(missing, True)[codes], -1, codes) if missing.any() else codes


def _encode(columns: Sequence[pl.Series]) -> tuple[Ints, pl.Series]:
    text = pl.concat([pl.Series([], dtype=pl.String), *columns])
    values = text.unique().drop_nulls().sort()
    return text.cast(pl.Enum(values)).to_physical().cast(pl.Int64).fill_null(-1).to_numpy(), values
