"""What every state machine shares: a message and the time go in; messages and events come out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeVar

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Identity, Revocations
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Message, Stage, Turnout

NEVER = math.inf

Record = TypeVar("Record")


class Store(Protocol):
    """A party's durable records. The driver commits them before it sends any message."""

    def put(self, key: str, record: object) -> None: ...

    def get(self, key: str, kind: type[Record]) -> Record | None: ...

    def scan(self, prefix: str, kind: type[Record]) -> Iterator[tuple[str, Record]]:
        """The records under a prefix, each with the rest of its key."""

    def delete(self, prefix: str) -> None:
        """Erase every record whose key starts with the prefix."""


class MemoryStore:
    """Keeps records, which are immutable, for as long as the process lives."""

    def __init__(self) -> None:
        self.records: dict[str, object] = {}

    def put(self, key: str, record: object) -> None:
        self.records[key] = record

    def get(self, key: str, kind: type[Record]) -> Record | None:
        record = self.records.get(key)
        return record if isinstance(record, kind) else None

    def scan(self, prefix: str, kind: type[Record]) -> Iterator[tuple[str, Record]]:
        for key, record in list(self.records.items()):
            if key.startswith(prefix) and isinstance(record, kind):
                yield key.removeprefix(prefix), record

    def delete(self, prefix: str) -> None:
        for key in [key for key in self.records if key.startswith(prefix)]:
            del self.records[key]


class Event:
    """Something that a machine tells its driver, or asks of it."""


@dataclass(frozen=True, slots=True)
class Notice(Event):
    """For the operator's log. It never holds a location, value, share or key."""

    event: str
    details: dict[str, str | int | float] = field(default_factory=dict)
    warning: bool = False


@dataclass(frozen=True, slots=True)
class Counted(Event):
    """For the operator's metrics. The label is one of a few fixed words."""

    metric: Literal["tasks_ended", "declines", "runs_missed"]
    label: str
    amount: int = 1


@dataclass(frozen=True, slots=True)
class Rejected(Event):
    fault: Fault
    detail: str


@dataclass(frozen=True, slots=True)
class Admitted(Event):
    peer: PeerId


@dataclass(frozen=True, slots=True)
class CutOff(Event):
    peer: PeerId


@dataclass(frozen=True, slots=True)
class RoundClosed(Event):
    stage: Stage
    seconds: float


@dataclass(frozen=True, slots=True)
class LevelFinished(Event):
    task: bytes
    level: int
    turnout: Turnout


@dataclass(frozen=True, slots=True)
class PathWanted(Event):
    """The driver answers with `WorkerMachine.provide_routes`."""

    task_id: bytes
    task: Task
    level: int
    seconds_left: float


@dataclass(frozen=True, slots=True)
class Job(Event):
    """Work too slow for the event loop. The driver calls `done` with its outcome and the time."""

    function: Callable[[bytes], bytes]
    request: bytes
    done: Callable[[bytes, float], None]


class Answered(Exception):
    """A message was about enrolment alone, so the party's own handling of it ends here."""


class Party(ABC):
    """The driver empties `outbox` and `events` after each call.

    It may replace `identity` at any time with one whose certificate has been renewed.
    """

    def __init__(self, identity: Identity, store: Store) -> None:
        self.identity = identity
        self.store = store
        self.outbox: list[tuple[PeerId, bytes]] = []
        self.events: list[Event] = []
        # What an operator must put right, by the event that first told of it.
        self.problems: dict[str, str] = {}
        stored = store.get("revocations", bytes)
        self.revocations = (
            Revocations.verify(stored, identity.authority) if stored else Revocations()
        )
        # Called in turn whenever a later list has come.
        self.on_revocation: list[Callable[[], None]] = []

    def receive(self, sender: PeerId, payload: bytes, now: float) -> None:
        try:
            self._handle(sender, payload, now)
        except Answered:
            pass
        except PeerError as error:
            self.reject(error)

    @abstractmethod
    def tick(self, now: float) -> None:
        """Do what is due. Calling it early is harmless."""

    @abstractmethod
    def deadline(self) -> float:
        """When `tick` is next due."""

    @abstractmethod
    def _handle(self, sender: PeerId, payload: bytes, now: float) -> None: ...

    def send(self, peer: PeerId, message: Message) -> int:
        payload = codec.encode(message)
        self.outbox.append((peer, payload))
        return len(payload)

    def revoke(self, revocations: Revocations) -> None:
        """Apply a list, unless a later one is known."""
        if revocations.serial > self.revocations.serial:
            self.revocations = revocations
            self.store.put("revocations", revocations.encoded)
            self.note("revocations_applied", serial=revocations.serial)
            for enforce in self.on_revocation:
                enforce()

    def take_revocations(self, encoded: bytes) -> None:
        """A list that a server has passed on."""
        if encoded != self.revocations.encoded:
            try:
                self.revoke(Revocations.verify(encoded, self.identity.authority))
            except InputError as error:
                raise PeerError(Fault.UNCERTIFIED, str(error)) from error

    @property
    def is_revoked(self) -> bool:
        return self.identity.peer in self.revocations.peers

    def reject(self, error: PeerError) -> None:
        self.events.append(Rejected(error.fault, str(error)))

    def note(self, event: str, **details: str | int | float) -> None:
        self.events.append(Notice(event, details))

    def set_problem(self, event: str, reason: str | None) -> None:
        """It is logged when it arises, and fails the health check until it is set to None."""
        if reason is None:
            self.problems.pop(event, None)
            return
        if event not in self.problems:
            self.warn(event, reason=reason)
        self.problems[event] = reason

    def warn(self, event: str, **details: str | int | float) -> None:
        self.events.append(Notice(event, details, warning=True))
