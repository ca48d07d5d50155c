"""Joins the files of a source into one set of points."""

from collections.abc import Collection
from datetime import tzinfo
from itertools import accumulate

import numpy as np
import polars as pl

from hushpath.traces.coordinates import Axes
from hushpath.traces.points import RAGGED, Origins, Points
from hushpath.traces.tables.location_columns import Shape
from hushpath.traces.tables.names import encode, without_missing
from hushpath.traces.tables.ordering import put_in_time, written_times
from hushpath.traces.tables.sources import SourceReader
from hushpath.traces.tables.workers import assign_workers


def gather(
    read: SourceReader, source: str, zone: tzinfo, place_names: Collection[str]
) -> tuple[Points, list[str]]:
    """The points and, for a worker's own trace, the ids that their workers index.

    `place_names` are the task's, if it lists any.
    """
    parts, summary, options = read.parts, read.summary, read.options
    batches = [batch for part in parts for batch in part.batches]
    starts = accumulate(map(len, parts), initial=0)
    files = [(start, str(part.path), part.unit) for start, part in zip(starts, parts, strict=False)]
    where = parts[0].columns.where
    positions = [batch.positions for batch in batches if batch.positions is not None]
    points = Points(
        source=source,
        summary=summary,
        origins=Origins(np.concatenate([batch.lines for batch in batches]), files),
        workers=np.zeros(summary.points, np.int64),
        times=np.zeros(summary.points, np.int64),
        positions=np.concatenate(positions) if positions else None,
        lat=np.concatenate([batch.lat for batch in batches]),
        lon=np.concatenate([batch.lon for batch in batches]),
        # One file's order says nothing of another's.
        axes=where.axes if all(each.columns.where.axes == where.axes for each in parts) else Axes(),
    )
    summary.every_point = where.shape in (Shape.JOURNEY, Shape.PATH)
    if named := [batch.names for batch in batches if batch.names is not None]:
        codes, names = encode(named)
        real = set(place_names).union(*(part.literal for part in parts))
        points.names = names.to_list()
        points.codes = without_missing(codes, names, "place", options, real, summary)
    points.drop(np.concatenate([batch.ragged for batch in batches]), RAGGED)
    times = written_times(parts, points, options)
    ids = assign_workers(parts, points, times, options, own=read.own)
    points.drop(points.workers < 0, "without a worker")
    put_in_time(parts, points, times, options, zone)
    per_row = summary.columns.get("worker") == ["one per row"]
    if per_row and where.shape is Shape.POLYLINE and summary.timed:
        _drop_repeated_trips(points)
    return points, ids


def _drop_repeated_trips(points: Points) -> None:
    """A row that repeats another's times and points would otherwise be a second worker."""
    point = pl.struct("time", "lat", "lon", "position").hash()
    frame = pl.DataFrame(
        {
            "worker": points.workers,
            "time": points.times,
            "lat": points.lat,
            "lon": points.lon,
            "position": points.positions,
        }
    )
    trips = frame.group_by("worker", maintain_order=True).agg(trip=point.bitwise_xor())
    repeats = trips.filter(~pl.col("trip").is_first_distinct())["worker"]
    points.drop(np.isin(points.workers, repeats), "repeated")
