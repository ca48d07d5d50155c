"""The worker's state machine: it decides on tasks, and lets each one's sum answer for it."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from hushpath.protocol.counting.sums import Setting, WorkerSum
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import Party, Store
from hushpath.protocol.machine.server_link import WORKER_HEARTBEAT, ServerLink
from hushpath.protocol.parties.sums import SUMS
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.policy import Policy, task_epsilon
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    LevelEnded,
    Offer,
    RoundMessage,
    TaskEnded,
)
from hushpath.protocol.wire.signed_task import (
    DECLINED,
    Assignment,
    open_offer,
    read_assignment,
)


class _Joined(NamedTuple):
    expires: float
    sum: WorkerSum


class WorkerMachine(Party):
    def __init__(
        self,
        identity: Identity,
        fog: Certificate,
        policy: Policy,
        store: Store,
        entropy: Entropy = os.urandom,
    ) -> None:
        super().__init__(identity, store)
        self.server_link = ServerLink(self, fog, WORKER_HEARTBEAT, self._standings)
        self._policy = policy
        self._entropy = entropy
        self._tasks: dict[bytes, _Joined] = {}
        self._declined: set[bytes] = set()
        self.spent = sum(epsilon for _, epsilon in store.scan("spent/", float))
        for _, offer in store.scan("offer/", Offer):
            self._join(offer, read_assignment(offer))

    def deadline(self) -> float:
        return min([self.server_link.deadline, *(t.expires for t in self._tasks.values())])

    def tick(self, now: float) -> None:
        for task_id in [key for key, t in self._tasks.items() if now >= t.expires]:
            self._leave(task_id)
        self.server_link.tick(now)

    def provide_path(
        self, task_id: bytes, level: int, path: Sequence[str] | None, now: float
    ) -> None:
        """Answer `PathWanted`. Without a path, the worker answers as one that holds no node.

        Silence would tell the fog node something about the worker's data.
        """
        if task_id in self._tasks:
            self._tasks[task_id].sum.provide_path(level, path or (), now)

    def _handle(self, sender: PeerId, payload: bytes, now: float) -> None:
        if sender != self.server_link.server.peer:
            raise PeerError(Fault.WRONG_SENDER)
        match message := self.server_link.read(payload, now):
            case None:
                pass
            case Offer():
                self._consider(message, now)
            case TaskEnded():
                self._leave(message.task)
            case LevelEnded() | RoundMessage() if message.task in self._tasks:
                self._tasks[message.task].sum.receive(message, now)
            case LevelEnded():
                pass
            case RoundMessage():
                raise PeerError(Fault.OUT_OF_ROUND, "this worker is not in that task")
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def _consider(self, offer: Offer, now: float) -> None:
        assignment = open_offer(offer, self.identity.authority, self.server_link.server.name, now)
        task_id, name = assignment.id, assignment.id.hex()
        if task_id not in self._tasks and task_id not in self._declined:
            if len(self._tasks) + len(self._declined) >= 2 * MAX_RUNNING_TASKS:
                raise PeerError(Fault.TOO_FAST, "too many tasks at once")
            if self.store.get(f"spent/{name}", float) is not None:
                objection: str | None = "this worker has already left the task"
            else:
                objection = self._policy.objection(assignment.task, self.spent)
            if objection is None:
                epsilon = float(task_epsilon(assignment.task))
                self.spent += epsilon
                self.store.put(f"spent/{name}", epsilon)
                self.store.put(f"offer/{name}", offer)
                self._join(offer, assignment)
                self.note("task_joined", task=name, epsilon=epsilon, spent=self.spent)
            else:
                self._declined.add(task_id)
                self.warn("task_declined", task=name, reason=objection)
        self.server_link.hello(now)

    def _join(self, offer: Offer, assignment: Assignment) -> None:
        task = assignment.task
        setting = Setting(self, self.server_link, self._entropy, offer, assignment.id, task)
        self._tasks[assignment.id] = _Joined(
            assignment.expires, SUMS[task.traits.sum].worker(setting)
        )

    def _leave(self, task_id: bytes) -> None:
        """Only the spent budget is kept, which also bars a second run of the same task."""
        self._declined.discard(task_id)
        if self._tasks.pop(task_id, None) is not None:
            self.store.delete(f"offer/{task_id.hex()}")
            self.store.delete(f"level/{task_id.hex()}")
            self.note("task_ended", task=task_id.hex())

    def _standings(self) -> dict[bytes, int]:
        return dict.fromkeys(self._declined, DECLINED) | {
            task_id: joined.sum.standing() for task_id, joined in self._tasks.items()
        }
