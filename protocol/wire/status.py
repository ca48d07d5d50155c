"""What a requester is told about its tasks while they run."""

from msgspec import Struct

from hushpath.protocol.task.result import State
from hushpath.protocol.wire.messages import Stage


class FogStatus(Struct, frozen=True, kw_only=True):
    name: str
    connected: bool
    levels_done: int
    # The level and stage that it last reported, with how many workers have answered of how many.
    level: int = 1
    stage: Stage | None = None
    answered: int = 0
    expected: int = 0
    # Why it will not finish.
    failure: str | None = None
    # What it is being waited for in spite of, and someone should put right.
    problem: str | None = None


class Repetition(Struct, frozen=True, kw_only=True):
    every: float
    next_run: float
    # Runs that never began, as when the cloud was down.
    missed: int = 0
    # Why the run that is due has not begun.
    problem: str | None = None


class TaskStatus(Struct, frozen=True, kw_only=True):
    id: str
    state: State
    submitted: float
    length: int
    levels_done: int
    # When the next level's window closes, in a live task.
    next_window: float | None = None
    fogs: tuple[FogStatus, ...]
    # Only in a task with a teller.
    teller: FogStatus | None = None
    uploads_close: float | None = None
    # Only in a named task: which of that name's runs this is, from 1, and when it was due.
    name: str | None = None
    run: int | None = None
    scheduled: float | None = None
    # Only while its name repeats.
    repeats: Repetition | None = None
    # How many workers have declined, by reason.
    declined: dict[str, int] = {}
    ended: float | None = None
    # When the cloud will erase the result.
    kept_until: float | None = None
