"""Where a worker's routes come from: a file, a function that gives points, or a list of places."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from hushpath.protocol.errors import InputError
from hushpath.protocol.machine.party import PathWanted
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


def _is_names(source: object) -> bool:
    return isinstance(source, Sequence) and all(isinstance(name, str) for name in source)
