"""How a trace becomes routes: what a step is, which trips count, and which part of each."""

import re
import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias, get_args

from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.checks import check_choice, check_number
from hushpath.protocol.errors import InputError

Part: TypeAlias = Literal["start", "anywhere", "ends"]

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = r"\s*([0-9]{1,2})(?::([0-5][0-9]))?\s*"
_DAY_MINUTES = 24 * 60
LONGEST_GAP = 3660 * 86_400
DAY = 86_400.0
# Equal to a day but another object, by which `Steps` knows that its caller gave no seconds.
_UNSTATED_DAY = DAY + 0


@dataclass(frozen=True, kw_only=True)
class Trips:
    """The fields are a task's, and docs/tasks.md describes them."""

    part: Part = "start"
    trip_gap: float | None = None
    hours: str | None = None
    days: str | None = None

    def __post_init__(self) -> None:
        check_choice("part", self.part, get_args(Part))
        if self.trip_gap is not None:
            check_number("trip_gap", self.trip_gap, 0.001, LONGEST_GAP)
        self.minutes()
        self.weekdays()

    @property
    def cuts_traces(self) -> bool:
        """If not, a worker's one route is how its whole trace begins."""
        return self != Trips()

    @property
    def selects(self) -> bool:
        return self.hours is not None or self.days is not None

    def minutes(self) -> tuple[int, int] | None:
        """From and before which minute of the day. An end before the start is on the next day."""
        if self.hours is None:
            return None
        if match := re.fullmatch(f"{_CLOCK}[-–]{_CLOCK}", str(self.hours)):
            start, end = (int(match[at]) * 60 + int(match[at + 1] or 0) for at in (1, 3))
            if start < _DAY_MINUTES and end <= _DAY_MINUTES and start != end:
                return start, end
        raise InputError(f"hours must be a span such as 07:00-10:00, not {self.hours!r:.60}")

    def weekdays(self) -> frozenset[int] | None:
        """Monday is 0."""
        if self.days is None:
            return None
        chosen: set[int] = set()
        for span in str(self.days).lower().split(","):
            ends = [self._weekday(name.strip()) for name in re.split("[-–]", span, maxsplit=1)]
            chosen.update((ends[0] + ahead) % 7 for ahead in range((ends[-1] - ends[0]) % 7 + 1))
        return frozenset(chosen)

    def _weekday(self, name: str) -> int:
        for number, day in enumerate(_WEEK):
            if len(name) >= 3 and day.startswith(name):
                return number
        raise InputError(f"days must be such as mon-fri or sat,sun, not {self.days!r:.60}")


class Steps(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How points in time become the steps of a path."""

    # None makes every point a step. The default is a day, but within trips it is None.
    seconds: float | None = _UNSTATED_DAY
    timezone: str = "UTC"
    # A path is a sequence of different places: stays are collapsed.
    moves: bool = False
    # A live task's window edges in Unix seconds, one more than its length. Level j runs when
    # edge j has passed. Without them, workers replay a finished trace.
    windows: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.seconds is not None:
            check_number("the step in seconds", self.seconds, 0.001, 3660 * DAY)
        for edge in self.windows or ():
            check_number("a window's edge", edge, 0, 2**35)
        if any(start >= end for start, end in pairwise(self.windows or ())):
            raise InputError("a live task's windows must follow one another")

    def within(self, trips: Trips) -> "Steps":
        """With the default that suits these trips."""
        if self.seconds is not _UNSTATED_DAY:
            return self
        if trips.cuts_traces:
            return replace(self, seconds=None)
        if self.moves and self.windows is None:
            warnings.warn(
                "Steps(moves=True) keeps one place a day: Steps(seconds=None, moves=True) "
                "counts every move, as the command line does; seconds=86400 ends this warning",
                stacklevel=3,
            )
        return replace(self, seconds=DAY) if self.moves else self
