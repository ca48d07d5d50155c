"""A worker's own routes, from its trace file or from points that an app hands over.

Workers log what is raised here, so no error quotes a location.
"""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from hushpath.protocol.arrays import Ints
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import NamedPlaces
from hushpath.traces.options import ReadOptions
from hushpath.traces.places.names import normal_name
from hushpath.traces.points import (
    BAD_TIME,
    NO_TIME,
    OUTSIDE_AREA,
    UNKNOWN_PLACE,
    Origins,
    Points,
)
from hushpath.traces.summary import ReadSummary
from hushpath.traces.tables.gather import gather
from hushpath.traces.tables.sources import SourceReader
from hushpath.traces.time.clock import (
    EARLIEST,
    LATEST,
    SECOND,
    from_wall_times,
    microseconds,
    time_zone,
)
from hushpath.traces.time.stepping import live_steps

_OF_OTHERS = "of others"
_SOUND_ROWS = (OUTSIDE_AREA, UNKNOWN_PLACE, _OF_OTHERS)


@dataclass(frozen=True, repr=False)
class Point:
    """Where a worker was: coordinates in degrees, or the name or number of a place.

    `time` is Unix seconds or a datetime, which without a zone is in the task's.
    """

    time: datetime | float | None = None
    latitude: float | None = None
    longitude: float | None = None
    place: str | int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.time, datetime | Real | None):
            raise InputError("a point's time must be a datetime, Unix seconds or None")
        coordinates = (self.latitude, self.longitude)
        if self.place is None:
            valid = all(isinstance(each, Real) for each in coordinates)
        else:
            valid = isinstance(self.place, str | Integral) and coordinates == (None, None)
        if not valid:
            raise InputError("a point needs a latitude and a longitude, or else a place's name")

    def __repr__(self) -> str:
        return "Point(...)"


def own_routes(
    source: str | os.PathLike[str] | Iterable[Point],
    task: Task,
    level: int,
    options: ReadOptions | None = None,
    *,
    worker: str | None = None,
    on_read: Callable[[ReadSummary], None] | None = None,
) -> list[list[str]]:
    """All of the worker's routes. Of a whole trace's beginning, at most `level` places.

    `worker` picks one id from a file that holds several. `on_read` is told how the read went.
    """
    zone = time_zone(task.steps.timezone)
    if isinstance(source, str | os.PathLike):
        points = _from_files(Path(source), task, options or ReadOptions(), zone, worker)
    else:
        points = _from_app(list(source), zone)
    if points is None:
        return []
    found = points.place_in(task.places)
    summary = points.summary
    # That a worker was outside the area is about its location, so it is not a fault to log.
    if not points.kept.any() and not any(summary.dropped[why] for why in _SOUND_ROWS):
        raise points.nothing_usable()
    paths = _paths(points, found, task, level)
    if on_read is not None:
        on_read(summary)
    names = task.places.names
    return [[names[place] for place in path] for path in paths.tolist()]


def _paths(points: Points, found: Ints, task: Task, level: int) -> Ints:
    steps, trips = task.steps, task.trips
    if steps.windows is None:
        paths = points.routes(found, steps, trips, task.length).paths
        return paths if trips.cuts_traces else paths[:, :level]
    if not points.summary.timed:
        raise InputError(f"{points.source}: a live task needs the time of each point")
    edges = np.rint(np.array(steps.windows) * SECOND).astype(np.int64)
    if not trips.cuts_traces:
        return live_steps(points.visits(found), edges[: level + 1], steps.moves)[None]
    during = (points.times >= edges[0]) & (points.times < edges[-1])
    return points.routes(found, steps, trips, task.length, during).paths


def _from_files(
    path: Path, task: Task, options: ReadOptions, zone: tzinfo, worker: str | None
) -> Points | None:
    if not os.path.exists(path):
        return None
    by_name = isinstance(task.places, NamedPlaces)
    read = SourceReader(options, by_name=by_name, own=True)
    read.read_files([path])
    if not read.parts:
        if read.refusals:
            raise InputError(read.refusals[0])
        return None
    points, ids = gather(read, str(path), zone, task.places.names if by_name else ())
    if worker is not None and "worker" in points.summary.columns:
        points.drop(points.workers != (ids.index(worker) if worker in ids else -1), _OF_OTHERS)
    elif (count := len(np.unique(points.workers[points.kept]))) > 1:
        raise InputError(
            f"{path} holds the rows of {count:,} workers: give each its own file, "
            "or --worker-per file if they are all one's"
        )
    return points


def _from_app(given: list[Point], zone: tzinfo) -> Points | None:
    if not all(isinstance(each, Point) for each in given):
        raise InputError("a trace must be a file or a list of Point")
    if not given:
        return None
    if len({each.place is None for each in given}) > 1:
        raise InputError("the points of a trace must all have coordinates or all have names")
    untimed = np.array([each.time is None for each in given])
    points = Points(
        source="the trace",
        summary=ReadSummary(rows=len(given), points=len(given), timed=not untimed.all()),
        origins=Origins(np.arange(1, len(given) + 1), [(0, "the trace", "point")]),
        workers=np.zeros(len(given), np.int64),
        times=np.array([_microseconds(each.time) for each in given], np.int64),
        # An app hands over its points as they come.
        ranks=np.arange(len(given)),
        lat=np.array([each.latitude for each in given], np.float64),
        lon=np.array([each.longitude for each in given], np.float64),
    )
    if given[0].place is not None:
        points.names = [normal_name(str(each.place)) for each in given]
        points.codes = np.arange(len(given))
    if points.summary.timed:
        points.drop(untimed, NO_TIME)
        points.drop((points.times < EARLIEST) | (points.times >= LATEST), BAD_TIME)
        naive = [isinstance(each.time, datetime) and each.time.tzinfo is None for each in given]
        walls = points.kept & naive
        points.times[walls] = from_wall_times(points.times[walls], points.workers[walls], zone)
    return points


def _microseconds(time: datetime | float | None) -> int:
    if isinstance(time, datetime):
        return microseconds(time)
    if time is None:
        return 0
    return round(time * SECOND) if abs(time) < LATEST / SECOND else LATEST
