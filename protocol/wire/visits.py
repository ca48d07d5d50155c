"""A visit: a worker connects, uploads for whatever is open, and leaves."""

from enum import IntEnum

from msgspec import Struct


class Opening(IntEnum):
    """What a fog node tells a visitor of each task, in `OpenTasks`."""

    OPEN = 0
    # The fog node does not have the teller's keys yet.
    NOT_YET = 1
    UPLOADED = 2
    CLOSED = 3
    NEEDS_CONNECTION = 4


class Visit(Struct, frozen=True, kw_only=True):
    """What one visit did. Tasks are named by their ids."""

    uploaded: tuple[str, ...] = ()
    uploaded_earlier: tuple[str, ...] = ()
    # Tasks that take no upload yet, each with the Unix time from which to try again.
    waiting: dict[str, float] = {}
    # Tasks that this worker takes no part in, each with the reason.
    skipped: dict[str, str] = {}
    # What would fail a health check, such as a trace that is not there.
    problems: tuple[str, ...] = ()

    @property
    def come_back(self) -> float | None:
        """The Unix time of the next visit that is known to be useful."""
        return min(self.waiting.values(), default=None)
