"""A task that repeats: when each run is due, and what it asks."""

from collections.abc import Callable
from hashlib import sha256
from itertools import pairwise
from typing import Literal, TypeAlias

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.identity.keys import PeerId, label
from hushpath.protocol.machine.party import Store
from hushpath.protocol.task.encoding import task_fields
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire.messages import TASK_ID_BYTES
from hushpath.protocol.wire.signed_task import read_task
from hushpath.protocol.wire.status import Repetition

# Gives the Unix time at which the clocks of a time zone show so many seconds more than at a moment.
Calendar: TypeAlias = Callable[[float, float, str], float]

# As with steps, only longer spans follow the local clock.
_HOUR = 3600.0


class Schedule(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    requester: bytes
    # As it was submitted, with its name and the windows of its first run.
    task: bytes
    first_id: bytes
    first_due: float
    # The latest run: its number, and how many periods after the first it was due.
    run: int
    periods: int = 0
    missed: int = 0


class Repeating:
    def __init__(self, schedule: Schedule, store: Store, calendar: Calendar) -> None:
        self.schedule, self._store, self._calendar = schedule, store, calendar
        self._task = task = read_task(schedule.task)
        assert task.name is not None
        assert task.every is not None
        self.name, self._every = task.name, task.every
        # The slash keeps one name from being the prefix of another.
        self._key = f"repeating/{schedule.requester.hex()}/{self.name}/"
        self.next_try = self._next_due = self.due(schedule.periods + 1)
        # Why the run that is due has not begun.
        self.problem: str | None = None

    @classmethod
    def first(
        cls,
        requester: PeerId,
        task: Task,
        task_id: bytes,
        run: int,
        now: float,
        store: Store,
        calendar: Calendar,
    ) -> "Repeating":
        """Whatever was due before the submission is neither run nor missed."""
        schedule = Schedule(
            requester=requester,
            task=msgspec.json.encode(task_fields(task)),
            first_id=task_id,
            first_due=first_due(task, now),
            run=run,
        )
        periods = cls(schedule, store, calendar).latest_due(now)
        return cls(replace(schedule, periods=periods), store, calendar)

    def due(self, periods: int) -> float:
        return self._moved(self.schedule.first_due, periods)

    def latest_due(self, now: float) -> int:
        periods = max(0, int((now - self.schedule.first_due) // self._every))
        while periods and self.due(periods) > now:
            periods -= 1
        while self.due(periods + 1) <= now:
            periods += 1
        return periods

    def run_id(self, periods: int) -> bytes:
        """Not random, so that a cloud restored from a backup cannot have a run answered twice."""
        seed = label("run id") + self.schedule.first_id + periods.to_bytes(8, "big")
        return sha256(seed).digest()[:TASK_ID_BYTES]

    def run_number(self, periods: int) -> int:
        return self.schedule.run + periods - self.schedule.periods

    def task(self, periods: int) -> Task:
        steps = self._task.steps
        if steps.windows is None:
            return self._task
        edges = [self._moved(steps.windows[0], periods)]
        for start, end in pairwise(steps.windows):
            is_long = end - start > _HOUR
            edges.append(self._moved(end, periods) if is_long else edges[-1] + (end - start))
        return replace(self._task, steps=replace(steps, windows=tuple(edges)))

    def began(self, periods: int) -> int:
        """Gives the number of runs that were passed over."""
        schedule = self.schedule
        skipped = periods - schedule.periods - 1
        self.schedule = replace(
            schedule,
            run=self.run_number(periods),
            periods=periods,
            missed=schedule.missed + skipped,
        )
        self.next_try = self._next_due = self.due(periods + 1)
        self.problem = None
        self.save()
        return skipped

    def save(self) -> None:
        self._store.put(self._key, self.schedule)

    def erase(self) -> None:
        self._store.delete(self._key)

    def status(self) -> Repetition:
        return Repetition(
            every=self._every,
            next_run=self._next_due,
            missed=self.schedule.missed,
            problem=self.problem,
        )

    def _moved(self, moment: float, periods: int) -> float:
        if self._every <= _HOUR:
            return moment + periods * self._every
        return self._calendar(moment, periods * self._every, self._task.steps.timezone)


def first_due(task: Task, now: float) -> float:
    return task.steps.windows[0] if task.steps.windows else now
