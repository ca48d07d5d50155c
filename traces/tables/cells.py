"""Turns a table's cells into numbers and names, a batch of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.traces.formats.table import MISSING, Table
from hushpath.traces.formats.tabular.frames import as_text
from hushpath.traces.formats.vocabulary import is_utc
from hushpath.traces.options import TimeUnit
from hushpath.traces.tables.columns import Columns
from hushpath.traces.time.parsing import Times, parse_times

_PAIR = r"[\[(][^\[\]()]+[\])]"


@dataclass(frozen=True, kw_only=True)
class Batch:
    """One entry for each point. A row with a polyline has many."""

    rows: int
    lines: Ints
    ragged: Flags
    workers: pl.Series | None
    times: Times | None
    lat: Floats
    lon: Floats
    names: pl.Series | None
    # Each point's position in its polyline.
    positions: Ints | None


def read_batches(table: Table, columns: Columns, unit: TimeUnit | None) -> Iterator[Batch]:
    used = columns.used()
    for frame in table.batches(sorted(set(used.values()))):
        if "ragged" not in frame.columns:
            frame = frame.with_columns(ragged=False)
        frame = frame.select("line", "ragged", **{role: str(at) for role, at in used.items()})
        if len(frame):
            utc = columns.time is not None and is_utc(table.names[columns.time])
            yield _convert(frame, utc, unit)


def _convert(frame: pl.DataFrame, utc: bool, unit: TimeUnit | None) -> Batch:
    rows, times, positions = len(frame), None, None
    if "time" in frame:
        times = parse_times(frame["time"], frame.get_column("date", default=None), unit)
        times.zoned[:] |= utc
    if "polyline" in frame:
        points = _points_of(frame["polyline"])
        positions = points["position"].to_numpy()
        times = times and times.take(points["row"].to_numpy())
        frame = frame.drop("polyline")[points["row"]].hstack(points["latitude", "longitude"])
    nowhere = np.zeros(0)
    return Batch(
        rows=rows,
        lines=frame["line"].cast(pl.Int64).to_numpy(),
        ragged=frame["ragged"].to_numpy(),
        workers=_names(frame["worker"]) if "worker" in frame else None,
        times=times,
        lat=_degrees(frame["latitude"], "N", "S") if "latitude" in frame else nowhere,
        lon=_degrees(frame["longitude"], "E", "W") if "longitude" in frame else nowhere,
        names=_names(frame["place"]) if "place" in frame else None,
        positions=positions,
    )


def _names(column: pl.Series) -> pl.Series:
    text = pl.lit(as_text(column))
    return pl.select(pl.when(~text.is_in(MISSING)).then(text)).to_series()


def _degrees(column: pl.Series, plus: str, minus: str) -> Floats:
    if not column.dtype.is_numeric():
        column = as_text(column)
    numbers = column.cast(pl.Float64, strict=False)
    if numbers.null_count() > column.null_count():
        text = (
            column.str.normalize("NFKC")
            .str.replace_many([",", "−", "°"], [".", "-", ""])
            .str.strip_chars()
        )
        text = text.str.replace(rf"^([0-9.]+)\s*{plus}$", "$1")
        text = text.str.replace(rf"^([0-9.]+)\s*{minus}$", "-$1")
        numbers = text.cast(pl.Float64, strict=False)
    return numbers.fill_null(np.nan).to_numpy()


def _points_of(polylines: pl.Series) -> pl.DataFrame:
    """An empty or unreadable polyline becomes one point without coordinates."""
    pair = pl.col("pair")
    if isinstance(polylines.dtype, pl.List) and polylines.dtype.inner.is_nested():
        pairs = polylines.cast(pl.List(pl.List(pl.String)), strict=False)
    else:
        text = as_text(polylines)
        whole = text.str.contains(rf"^\[\s*({_PAIR}\s*,?\s*)*\]$").fill_null(False)
        pairs = text.zip_with(whole, pl.Series([""])).str.extract_all(_PAIR)
        pair = pair.str.replace_all(r"[\[\]()\s]", "").str.split(",")
    return (
        pairs.to_frame("pair")
        .with_row_index("row")
        .explode("pair", empty_as_null=True)
        .select(
            "row",
            position=pl.int_range(pl.len(), dtype=pl.Int64).over("row"),
            longitude=pair.list.get(0, null_on_oob=True),
            latitude=pair.list.get(1, null_on_oob=True),
        )
    )
