"""Reads SNAP check-in files into a crowd."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hushpath.protocol.errors import InputError
from hushpath.protocol.places import Grid, Places
from hushpath.protocol.task import Steps
from hushpath.traces.crowd import Crowd
from hushpath.traces.files import read_bytes
from hushpath.traces.geometry import locate
from hushpath.traces.options import ReadOptions
from hushpath.traces.places import PlacesFromData
from hushpath.traces.stepping import first_steps, put_in_order


@dataclass(frozen=True)
class ReadSummary:
    rows: int
    timed: bool = True
    warnings: tuple[str, ...] = ()

    def lines(self) -> list[str]:
        return [f"Read {self.rows:,} rows."]


def read_crowd(
    source: Sequence[Path],
    places: Places | PlacesFromData,
    *,
    length: int,
    steps: Steps,
    options: ReadOptions,
) -> tuple[Crowd, ReadSummary]:
    import polars as pl

    if not isinstance(places, Grid):
        raise InputError("give --box and --grid")
    frame = pl.concat(
        pl.read_csv(read_bytes(path), separator="\t", has_header=False) for path in source
    )
    worker, time, lat, lon = frame.get_columns()[:4]
    found = locate(places, lat.to_numpy(), lon.to_numpy())
    times = time.str.to_datetime("%Y-%m-%dT%H:%M:%SZ").dt.epoch("us").to_numpy()
    inside = found >= 0
    visits = put_in_order(worker.to_numpy()[inside], times[inside], found[inside])
    return Crowd(places, first_steps(visits, steps, length)[0]), ReadSummary(len(frame))
