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
