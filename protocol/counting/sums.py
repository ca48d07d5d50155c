"""The seam between the trie and the cryptography: a level asks a sum for its counts.

A sum has a side at the worker and one at the fog node. Each is made once for a task, and keeps
what it must not forget in its party's store.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence, Sized
from dataclasses import dataclass

from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.identity.certificates import Certificate
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import Party
from hushpath.protocol.machine.server_link import ServerLink
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire.messages import Message, Offer, Stage, Tally


@dataclass(frozen=True, slots=True)
class Setting:
    """What either side is given: its party, and the task as the cloud signed it."""

    party: Party
    server_link: ServerLink
    entropy: Entropy
    offer: Offer
    task_id: bytes
    task: Task

    def key(self, kind: str, rest: str = "") -> str:
        """Where a record of this task lies in the store."""
        return f"{kind}/{self.task_id.hex()}{rest}"


class WorkerSum(ABC):
    def __init__(self, setting: Setting) -> None:
        self._setting = setting

    @abstractmethod
    def standing(self) -> int:
        """What the worker's Hello says of this task."""

    @abstractmethod
    def receive(self, message: Message, now: float) -> None: ...

    @abstractmethod
    def provide_path(self, level: int, path: Sequence[str], now: float) -> None:
        """The answer to a `PathWanted` event that this side has raised."""


class FogSum(ABC):
    # The workers who have said that they take part.
    joined: Sized

    def __init__(self, setting: Setting, membership: Membership, now: float) -> None:
        self._setting = setting
        self._membership = membership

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
    def tick(self, now: float) -> Tally | None:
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
