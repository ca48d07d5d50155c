"""Which trips of a trace count, and which part of each is a route."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from hushpath.protocol.checks import check_choice, check_number
from hushpath.protocol.errors import InputError

Part: TypeAlias = Literal["start", "anywhere", "ends"]

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = r"\s*([0-9]{1,2})(?::([0-5][0-9]))?\s*"
_DAY_MINUTES = 24 * 60
LONGEST_GAP = 3660 * 86_400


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
