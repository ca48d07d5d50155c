"""What a task releases: aggregates only, and enough to draw them later."""

import heapq
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias

import msgspec
from msgspec import Struct

from hushpath import protocol
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.encoding import task_fields
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.statement import Privacy

if TYPE_CHECKING:
    import geopandas
    import pandas
    import polars

RESULT_FORMAT = 1
# The `privacy.method` of true counts, which no protocol stood between.
UNPROTECTED = "none"

Path: TypeAlias = tuple[str, ...]
State: TypeAlias = Literal["running", "done", "partial", "failed", "cancelled"]


class HotPath(Struct, frozen=True, omit_defaults=True):
    """An estimated number of workers on a path, with its 95% interval."""

    path: Path
    count: float
    low: float
    high: float
    # With noise: the count as it was released. The three above are then what is likely.
    raw: float | None = None
    # That the path is truly among the top of its length. None where the counts are exact.
    chance: float | None = None
    # It may be that nobody took this path.
    maybe_noise: bool = False


class Level(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One finished level, over all fog nodes that finished it."""

    level: int
    candidates: int
    # Workers who answered the announcement, if only to sit out.
    workers: int
    participants: int
    # Participants who went silent, at any round.
    dropouts: int
    # Participants whose reports are in the sums.
    counted: int
    seconds: float
    bytes: int
    # The surviving prefixes of this length. All other candidates were pruned.
    paths: tuple[HotPath, ...]
    # Uploaded reports that have failed a check by now, and are left out.
    rejected: int = 0


class Reading(Struct, frozen=True, kw_only=True):
    """How a known crowd came out of its data. These figures are exact, and have no noise."""

    with_route: int
    left_out: int
    # False if each point was a step, whatever the task's steps say.
    timed: bool = True
    # Workers who had more routes than the task let them give.
    capped: int = 0


class Result(Struct, frozen=True, kw_only=True, omit_defaults=True):
    format: int
    state: State
    workers: int
    paths: tuple[HotPath, ...]
    # Whether `paths` are the true top. None in results from before this was said.
    certain: bool | None = None
    # If pruning may have hidden a top path: a sentence that says so, with the remedy.
    doubt: str | None = None
    # If several fog nodes pruned by themselves: the most that they may have cut of one path.
    pruned_apart: float | None = None
    # Only where the true paths are known.
    reading: Reading | None = None
    precision: float | None = None
    # No protocol ran, and nobody was protected.
    simulated: bool = False
    privacy: Privacy
    levels: tuple[Level, ...]
    # Fog nodes that did not finish, each with the reason.
    missing: dict[str, str] = {}
    # How many workers declined, by reason.
    declined: dict[str, int] = {}
    # Only of a named task: which of that name's runs this is, from 1, and when it was due.
    name: str | None = None
    run: int | None = None
    scheduled: float | None = None
    task: Task

    def to_json(self) -> bytes:
        return msgspec.json.encode(msgspec.to_builtins(self) | {"task": task_fields(self.task)})

    @classmethod
    def from_json(cls, text: bytes | str) -> "Result":
        try:
            version = msgspec.json.decode(text, type=_Versioned).format
            if version != RESULT_FORMAT:
                raise InputError(f"the result has format {version}; upgrade Hushpath to read it")
            return msgspec.json.decode(text, type=cls)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"not a Hushpath result: {error}") from error

    def to_pandas(self) -> "pandas.DataFrame":
        """The top paths, with the columns of the CSV."""
        return protocol.load_views().to_pandas(self)

    def to_polars(self) -> "polars.DataFrame":
        """The top paths, with the columns of the CSV."""
        return protocol.load_views().to_polars(self)

    def to_geopandas(self) -> "geopandas.GeoDataFrame":
        """As `to_pandas`, with each path's line in degrees. Places that are names give none."""
        return protocol.load_views().to_geopandas(self)

    def _repr_html_(self) -> str:
        return protocol.load_views().to_notebook(self)


class Views(Protocol):
    """Draws and tabulates a result, which is no job of the protocol."""

    def to_pandas(self, result: Result) -> "pandas.DataFrame": ...
    def to_polars(self, result: Result) -> "polars.DataFrame": ...
    def to_geopandas(self, result: Result) -> "geopandas.GeoDataFrame": ...
    def to_notebook(self, result: Result) -> str: ...


class _Versioned(Struct):
    format: int


def ranked(paths: Iterable[HotPath]) -> tuple[HotPath, ...]:
    return tuple(sorted(paths, key=lambda hot: (-hot.count, hot.path)))


def precision(found: Iterable[Path], true_counts: Mapping[Path, int], top: int) -> float:
    """The share of the top places filled by a path whose true count reaches the top-th.

    With fewer than `top` true paths, there are only as many places as paths.
    """
    best = heapq.nlargest(top, true_counts.values())
    if not best:
        return 0.0
    return sum(true_counts.get(path, 0) >= best[-1] for path in found) / len(best)
