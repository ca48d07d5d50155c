"""The seam between the trie and the cryptography: a level asks a sum for its counts.

A sum has a side at the worker and one at the fog node. Each is made once for a task, and keeps
what it must not forget in its party's store.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property

from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, read_certificate
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.dialler import Dialler
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import NEVER, Party
from hushpath.protocol.machine.server_link import ServerLink
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire.messages import CountShare, Message, Offer, Stage, Tally
from hushpath.protocol.wire.signed_task import Assignment
from hushpath.protocol.wire.visits import Opening


@dataclass(frozen=True)
class Setting:
    """What a side is given: its party, and the task as the cloud signed it."""

    party: Party
    server_link: ServerLink
    entropy: Entropy
    offer: Offer
    assignment: Assignment

    @property
    def task_id(self) -> bytes:
        return self.assignment.id

    @property
    def task(self) -> Task:
        return self.assignment.task

    @cached_property
    def teller(self) -> Certificate | None:
        """Its certificate was checked with the offer."""
        return None if self.assignment.teller is None else read_certificate(self.assignment.teller)

    def key(self, kind: str, rest: str = "") -> str:
        """Where a record of this task lies in the store."""
        return f"{kind}/{self.task_id.hex()}{rest}"


class WorkerSum(ABC):
    def __init__(self, setting: Setting, charge: Callable[[], None]) -> None:
        """A side calls `charge` before it first sends anything that depends on the path."""
        self._setting, self._charge = setting, charge
        # Set once the worker has nothing more to do in the task, with why if it was turned away.
        self.finished = False
        self.refusal: str | None = None

    def deadline(self) -> float:
        return NEVER

    def tick(self, now: float) -> None:
        """Due at `deadline`. A side that only ever answers needs neither."""
        return

    @abstractmethod
    def standing(self) -> int:
        """What the worker's Hello says of this task."""

    @abstractmethod
    def receive(self, message: Message, now: float) -> None: ...

    @abstractmethod
    def provide_routes(self, level: int, routes: Sequence[Sequence[int]], now: float) -> None:
        """Answers this side's `PathWanted` with at most `routes` routes, as places' numbers.

        A route can be shorter than the task's length, or hold a -1 for a place that it lacks.
        """


class FogSum(ABC):
    # The workers who have said that they take part.
    joined: Sized

    def __init__(self, setting: Setting, membership: Membership, dialler: Dialler, now: float):
        self._setting, self._membership, self._dialler = setting, membership, dialler

    def opening(self, peer: PeerId, now: float) -> Opening:
        """What a worker that only visits can do in this task."""
        return Opening.NEEDS_CONNECTION

    def from_cloud(self, message: Message, now: float) -> None:
        raise PeerError(Fault.WRONG_SENDER)

    def from_teller(self, message: Message, now: float) -> None:
        raise PeerError(Fault.WRONG_SENDER)

    @abstractmethod
    def greet(self, peer: PeerId, standing: int | None, level: int | None, now: float) -> int:
        """Bring a worker that has said Hello up to date, and give the bytes sent.

        `level` is the first that has not ended, and None if no more will run.
        """

    @abstractmethod
    def receive(self, sender: Certificate, message: Message, size: int, now: float) -> None: ...

    @abstractmethod
    def start(self, candidates: Candidates, now: float) -> bool:
        """Begin a level, or say that it is too early. Raises `LevelError` if it never will be."""

    @abstractmethod
    def tick(self, now: float) -> Tally | CountShare | None:
        """The level's counts, once it is done. Raises `LevelError` if it fails."""

    @abstractmethod
    def deadline(self) -> float: ...

    @abstractmethod
    def progress(self, now: float) -> tuple[Stage, int, int]:
        """What is being waited for, and how many have answered of how many."""

    @abstractmethod
    def abandon(self, level: int) -> None:
        """The level has failed, and no other will follow."""

    @abstractmethod
    def end(self) -> None:
        """The task is over: tell the workers, and erase this side's records."""
