"""Where a worker's routes come from: a file, a function that gives points, or a list of places."""

import asyncio
import inspect
import os
import stat
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from hushpath.protocol.errors import InputError
from hushpath.protocol.machine.party import PathWanted
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Box, Grid, NamedPlaces
from hushpath.traces.options import ReadOptions
from hushpath.traces.routes import routes_of_lists
from hushpath.traces.summary import ReadSummary

if TYPE_CHECKING:
    from hushpath.traces.own_trace import Point

Routes: TypeAlias = Sequence[Sequence[str]]


@dataclass(frozen=True, repr=False)
class KnownRoutes:
    """Routes that have been taken from a trace already, as in a replay."""

    routes: Routes


_Locate: TypeAlias = "Callable[[], Iterable[Point] | Awaitable[Iterable[Point]]]"
# A location file that may keep growing, a function that gives the points so far, or one finished
# trip as place names.
LocationSource: TypeAlias = "str | Path | _Locate | Sequence[str] | KnownRoutes"


class RouteReader:
    def __init__(self, source: LocationSource, options: ReadOptions | None) -> None:
        self.source = Path(source) if isinstance(source, str) else source
        self._options = options
        if not (
            isinstance(self.source, Path | KnownRoutes) or callable(source) or _is_names(source)
        ):
            raise InputError(
                "source must be a file's path, a function that gives points, or a list of places"
            )

    def at_hand(self, wanted: PathWanted) -> Routes | None:
        """The routes of a source that needs no reading, and so cannot fail."""
        if isinstance(self.source, KnownRoutes):
            return self.source.routes
        if isinstance(self.source, Sequence) and not wanted.task.trips.cuts_traces:
            return [self.source]
        return None

    async def read(self, wanted: PathWanted, on_read: Callable[..., None]) -> Routes:
        """`on_read` is given facts about a file, as keywords, that are fit for a log."""
        source = self.source
        assert not isinstance(source, KnownRoutes)
        if isinstance(source, Sequence):
            return _routes_of_trip(source, wanted.task)
        # These load Polars, which a worker that is handed its path, as in a replay, never needs.
        from hushpath.traces.own_trace import own_routes
        from hushpath.traces.points import BAD_TIME, NO_TIME, OUT_OF_RANGE, RAGGED

        points: Path | Iterable[Point]
        if isinstance(source, Path):
            _check_presence(source)
            points = source
        else:
            given = await asyncio.to_thread(source)
            points = await given if inspect.isawaitable(given) else given
        summaries: list[ReadSummary] = []
        routes = await asyncio.to_thread(
            own_routes, points, wanted.task, wanted.level, self._options, on_read=summaries.append
        )
        # Not the whole summary: how many points lay outside the task's area is about location.
        for summary in summaries if isinstance(source, Path) else ():
            bad = sum(summary.dropped[why] for why in (BAD_TIME, NO_TIME, OUT_OF_RANGE, RAGGED))
            on_read(rows=summary.rows, unreadable=bad, columns=summary.columns_text())
        return routes


class SourceHealth:
    """Why a worker's source cannot be used, if it cannot. That never depends on where it was."""

    def __init__(self, reader: RouteReader) -> None:
        self.problem: str | None = None
        self._reader = reader
        # Once a file has given a row, only a failure puts it in doubt again.
        self._has_rows = False
        self._tried: object = None

    def succeeded(self) -> None:
        self.problem = None

    def failed(self, error: Exception) -> None:
        # Only our own messages are known to quote no location.
        self.problem = str(error) if isinstance(error, InputError) else type(error).__name__
        self._has_rows = False

    def find(self, file: Path) -> object:
        """Gives the file's version, or None if it cannot be got at."""
        try:
            return _check_presence(file)
        except InputError as error:
            self.failed(error)
            return None

    async def look_at(self, file: Path) -> None:
        """A file in doubt is read whenever it has changed, as a task would read it."""
        version = self.find(file)
        is_new, self._tried = version not in (self._tried, None), version
        if self._has_rows or not is_new:
            return
        errors = []
        for places in (Grid(Box(-180, -90, 180, 90), 1, 1), NamedPlaces(("anywhere",))):
            wanted = PathWanted(b"", Task(places=places, length=1), 1, 0.0)
            try:
                await self._reader.read(wanted, self._note_rows)
            except Exception as error:
                errors.append(error)
            else:
                self.succeeded()
                return
        self.failed(errors[0])

    def _note_rows(self, **facts: object) -> None:
        self._has_rows = True


def _routes_of_trip(trip: Sequence[str], task: Task) -> Routes:
    names = task.places.names
    numbers = {name: number for number, name in enumerate(names)}
    places = [numbers.get(name, -1) for name in trip]
    routes = routes_of_lists([places], task.trips, task.length, moves=task.steps.moves)
    return [[names[place] for place in path] for path in routes.paths.tolist()]


def _check_presence(trace: Path) -> object:
    """Gives what changes when the trace does. A folder's files are not looked at one by one."""
    try:
        status = trace.stat()
        if is_folder := stat.S_ISDIR(status.st_mode):
            os.scandir(trace).close()
    except FileNotFoundError:
        raise InputError(f"there is no trace at {trace}") from None
    except OSError as error:
        raise InputError(f"cannot read the trace {trace}: {error.strerror}") from None
    return status.st_ino, status.st_ctime_ns, status.st_size, is_folder and time.time() // 60


def _is_names(source: object) -> bool:
    return isinstance(source, Sequence) and all(isinstance(name, str) for name in source)
