"""Where a worker's routes come from: a file, a function that gives points, or a list of places."""

import asyncio
import inspect
import os
import stat
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from hushpath.protocol.errors import InputError
from hushpath.protocol.machine.party import PathWanted
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Box, Grid, NamedPlaces
from hushpath.traces.options import ReadOptions
from hushpath.traces.summary import ReadSummary

if TYPE_CHECKING:
    from hushpath.traces.own_trace import Point

# A location file that may keep growing, a function that gives the points so far, or a finished
# path as place names.
LocationSource: TypeAlias = (
    "str | Path | Callable[[], Iterable[Point] | Awaitable[Iterable[Point]]] | Sequence[str]"
)
Routes: TypeAlias = Sequence[Sequence[str]]


class RouteReader:
    def __init__(self, source: LocationSource, options: ReadOptions | None) -> None:
        self.source = Path(source) if isinstance(source, str) else source
        self._options = options
        if not (isinstance(self.source, Path) or callable(source) or _is_names(source)):
            raise InputError(
                "source must be a file's path, a function that gives points, or a list of places"
            )

    def at_hand(self, wanted: PathWanted) -> Routes | None:
        """The routes of a source that needs no reading."""
        return [self.source] if isinstance(self.source, Sequence) else None

    async def read(self, wanted: PathWanted, on_read: Callable[..., None]) -> Routes:
        """`on_read` is given facts about a file, as keywords, that are fit for a log."""
        # These load Polars, which a worker that is handed its path, as in a replay, never needs.
        from hushpath.traces.own_trace import own_path
        from hushpath.traces.points import BAD_TIME, NO_TIME, OUT_OF_RANGE, RAGGED

        source = self.source
        assert not isinstance(source, Sequence)
        points: Path | Iterable[Point]
        if isinstance(source, Path):
            _check_presence(source)
            points = source
        else:
            given = await asyncio.to_thread(source)
            points = await given if inspect.isawaitable(given) else given
        summaries: list[ReadSummary] = []
        path = await asyncio.to_thread(
            own_path, points, wanted.task, wanted.level, self._options, on_read=summaries.append
        )
        # Not the whole summary: how many points lay outside the task's area is about location.
        for summary in summaries if isinstance(source, Path) else ():
            bad = sum(summary.dropped[why] for why in (BAD_TIME, NO_TIME, OUT_OF_RANGE, RAGGED))
            on_read(rows=summary.rows, unreadable=bad, columns=summary.columns_text())
        return [path]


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
