"""The exceptions of Hushpath. Anything else that escapes is a bug of ours."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum

# Every message names flags. `hushpath` sets this to turn them into Python's arguments, and the
# command line sets it back.
reword: Callable[[str], str] = str


def worded(message: str) -> str:
    """As its reader needs it. An error does this by itself, but a warning or advice must ask."""
    return reword(message)


@contextmanager
def worded_by(function: Callable[[str], str]) -> Iterator[None]:
    global reword
    before, reword = reword, function
    try:
        yield
    finally:
        reword = before


class HushpathError(Exception):
    """Base of every deliberate error. The message is one line, fit to show to a user."""

    def __str__(self) -> str:
        return worded(super().__str__())


class InputError(HushpathError, ValueError):
    """A parameter, file or certificate that cannot be used."""


class TaskError(HushpathError):
    """A task, or a party that it needs, failed."""


class StorageError(HushpathError):
    """A party's state could not be read or written, so it has stopped."""


class MissingExtraError(HushpathError, ImportError):
    """An optional library is not installed."""


class LevelError(Exception):
    """The level cannot give a right count. The message says why."""


def is_bad_input(error: HushpathError) -> bool:
    """Trying again will not help. A failure to listen that may pass is of both kinds."""
    return isinstance(error, InputError) and not isinstance(error, TaskError)


class Fault(StrEnum):
    """Why a peer's message was dropped."""

    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    VERSION = "wrong_version"
    REPEATED = "repeated"
    OUT_OF_ROUND = "out_of_round"
    WRONG_SENDER = "wrong_sender"
    UNCERTIFIED = "uncertified"
    BAD_ENVELOPE = "bad_envelope"
    UNSAFE = "unsafe_request"
    TOO_FAST = "too_fast"


class PeerError(HushpathError):
    """A peer's fault: the message is dropped and counted, and the party carries on."""

    def __init__(self, fault: Fault, detail: str = "") -> None:
        super().__init__(detail or fault.value)
        self.fault = fault
