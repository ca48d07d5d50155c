"""A worker's own path, from its trace file or from points that an app hands over.

Workers log what is raised here, so no error quotes a location.
"""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from numbers import Real
from pathlib import Path

import numpy as np

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Steps, Task
from hushpath.protocol.task.places import NamedPlaces
from hushpath.traces.formats.files import list_files
from hushpath.traces.formats.table import MISSING
from hushpath.traces.options import ReadOptions
from hushpath.traces.points import BAD_TIME, NO_TIME, RAGGED, Origins, Points, plain
from hushpath.traces.summary import ReadSummary
from hushpath.traces.tables.columns import is_utc
from hushpath.traces.tables.sources import Opened, open_files
from hushpath.traces.time.clock import (
    EARLIEST,
    LATEST,
    SECOND,
    from_wall_times,
    microseconds,
    time_zone,
)
from hushpath.traces.time.stepping import first_steps, live_steps

_MAX_PLAIN_ROWS = 50_000
_ISO_TIME = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+][01]\d:?[0-5]\d)?", re.A)
_UNIX_TIME = re.compile(r"([1-6]\d{9}|[1-6]\d{12})(\.\d+)?", re.A)
_DECIMAL = re.compile(r"-?\d+(\.\d+)?(e-\d+)?", re.A)


@dataclass(frozen=True, repr=False)
class Point:
    """Where a worker was: coordinates in degrees, or the name of a place.

    `time` is Unix seconds or a datetime, which without a zone is in the task's.
    """

    time: datetime | float | None = None
    latitude: float | None = None
    longitude: float | None = None
    place: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.time, datetime | Real | None):
            raise InputError("a point's time must be a datetime, Unix seconds or None")
        coordinates = (self.latitude, self.longitude)
        if self.place is None:
            valid = all(isinstance(each, Real) for each in coordinates)
        else:
            valid = isinstance(self.place, str) and coordinates == (None, None)
        if not valid:
            raise InputError("a point needs a latitude and a longitude, or else a place's name")

    def __repr__(self) -> str:
        return "Point(...)"


def own_path(
    source: str | os.PathLike[str] | Iterable[Point],
    task: Task,
    level: int,
    options: ReadOptions | None = None,
    *,
    worker: str | None = None,
    on_read: Callable[[ReadSummary], None] | None = None,
) -> list[str]:
    """The worker's first `level` places, or as many of them as it has.

    `worker` picks one id from a file that holds several. `on_read` is told how the read went.
    """
    zone = time_zone(task.steps.timezone)
    if isinstance(source, str | os.PathLike):
        points = _read(Path(source), task, options or ReadOptions(), zone, worker)
    else:
        points = _take(list(source), zone)
    if points is None:
        return []
    found = points.place_in(task.places)
    summary = points.summary
    if summary.dropped[BAD_TIME] + summary.dropped[RAGGED] == summary.points:
        raise points.nothing_usable()
    visits = points.visits(found)
    if on_read is not None:
        on_read(summary)
    steps = task.steps
    if steps.windows is None:
        steps = steps if summary.timed else Steps(seconds=None, moves=steps.moves)
        path = first_steps(visits, steps, task.length)[0].ravel()
    elif summary.timed:
        edges = np.rint(np.array(steps.windows[: level + 1]) * SECOND).astype(np.int64)
        path = live_steps(visits, edges, steps.moves)
    else:
        raise InputError(f"{points.source}: a live task needs the time of each point")
    names = task.places.names
    return [names[place] for place in path[:level].tolist()]


def _read(
    path: Path, task: Task, options: ReadOptions, zone: tzinfo, worker: str | None
) -> Points | None:
    if not os.path.exists(path):
        return None
    by_name = isinstance(task.places, NamedPlaces)
    with open_files(list_files([path])[0], options, by_name=by_name, own=True) as opened:
        tables = [each for each in opened if each.table.sample or "polyline" in each.columns.used()]
        if not tables:
            return None
        if len(tables) == 1 and (points := _read_plain(tables[0], options, zone, worker)):
            return points
        from hushpath.traces.tables.gather import gather

        gathered = gather(tables, str(path), options, zone, own=True)
    if gathered is None:
        return None
    points, ids = gathered
    if worker is not None and "worker" in points.summary.columns:
        points.drop(points.workers != (ids.index(worker) if worker in ids else -1), "of others")
    elif (count := len(np.unique(points.workers[points.kept]))) > 1:
        raise InputError(
            f"{path} holds the rows of {count:,} workers: give each its own file, "
            "or --worker-per file if they are all one's"
        )
    return points


def _read_plain(
    opened: Opened, options: ReadOptions, zone: tzinfo, worker: str | None
) -> Points | None:
    """Read a regular file as `gather` would, or return None.

    Loading Polars would double a worker's memory, and most traces do not need it.
    """
    table, columns = opened.table, opened.columns
    if (
        table.rows is None
        or columns.time is None
        or options.time_unit
        or columns.used().keys() & {"date", "polyline"}
    ):
        return None
    used, utc = columns.used(), is_utc(table.names[columns.time])
    given: list[Point] = []
    lines = []
    for line, row in table.rows():
        if len(row) != len(table.names) or len(given) == _MAX_PLAIN_ROWS:
            return None
        cells = {role: row[index] for role, index in used.items()}
        worker = worker or cells.get("worker")
        point = _plain_point(cells, utc)
        if point is None or cells.get("worker", worker) != worker or worker in MISSING:
            return None
        given.append(point)
        lines.append(line)
    if not given:
        return None
    origins = Origins(np.array(lines), [(0, str(opened.path), table.unit)])
    points = _as_points(given, str(opened.path), origins, zone)
    opened.record_in(points.summary)
    if options.file_order:
        points.ranks = np.arange(len(given))
    return points


def _plain_point(cells: dict[str, str], utc: bool) -> Point | None:
    time: datetime | float
    if match := _UNIX_TIME.fullmatch(cells["time"]):
        time = float(match[0]) / 10 ** (len(match[1]) - 10)
    elif _ISO_TIME.fullmatch(cells["time"]):
        try:
            time = datetime.fromisoformat(cells["time"])
        except ValueError:
            return None
        time = time.replace(tzinfo=UTC) if utc and time.tzinfo is None else time
    else:
        return None
    if "place" in cells:
        return None if cells["place"] in MISSING else Point(time, place=cells["place"])
    lat, lon = cells["latitude"], cells["longitude"]
    if lat in MISSING or lon in MISSING:
        # The receiver had no fix.
        return Point(time, np.nan, np.nan)
    is_plain = _DECIMAL.fullmatch(lat) and _DECIMAL.fullmatch(lon)
    return Point(time, float(lat), float(lon)) if is_plain else None


def _take(given: list[Point], zone: tzinfo) -> Points | None:
    if not all(isinstance(each, Point) for each in given):
        raise InputError("a trace must be a file or a list of Point")
    if not given:
        return None
    if len({each.place is None for each in given}) > 1:
        raise InputError("the points of a trace must all have coordinates or all have names")
    origins = Origins(np.arange(1, len(given) + 1), [(0, "the trace", "point")])
    points = _as_points(given, "the trace", origins, zone)
    # An app hands over its points as they come.
    points.ranks = np.arange(len(given))
    return points


def _as_points(given: Sequence[Point], source: str, origins: Origins, zone: tzinfo) -> Points:
    untimed = np.array([each.time is None for each in given])
    points = Points(
        source=source,
        summary=ReadSummary(rows=len(given), points=len(given), timed=not untimed.all()),
        origins=origins,
        workers=np.zeros(len(given), np.int64),
        times=np.array([_microseconds(each.time) for each in given], np.int64),
        lat=np.array([each.latitude for each in given], np.float64),
        lon=np.array([each.longitude for each in given], np.float64),
    )
    if given[0].place is not None:
        points.names = [plain(each.place or "") for each in given]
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
