"""The worker's state machine: it decides on tasks, and lets each one's sum answer for it."""

import os
from collections.abc import Sequence
from functools import partial
from itertools import compress, repeat
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from hushpath.protocol.counting.sums import Setting, WorkerSum
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import Counted, Party, Store
from hushpath.protocol.machine.server_link import WORKER_HEARTBEAT, ServerLink
from hushpath.protocol.parties.budget import Budget, erase_task
from hushpath.protocol.parties.sums import SUMS
from hushpath.protocol.parties.visiting import Visiting
from hushpath.protocol.randomness import Entropy, subset
from hushpath.protocol.task.declines import Decline, Objection
from hushpath.protocol.task.policy import Policy, task_epsilon
from hushpath.protocol.task.statement import EXACT_WARNING
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    Announce,
    AskOpenTasks,
    LevelEnded,
    Offer,
    OpenTasks,
    RoundMessage,
    TaskEnded,
    TellerKey,
    UploadReceipt,
)
from hushpath.protocol.wire.signed_task import (
    DECLINED,
    Assignment,
    open_offer,
    read_assignment,
    revocation_in,
)
from hushpath.protocol.wire.visits import Visit

_ASK_AGAIN = 1.0


_Routes: TypeAlias = tuple[tuple[int, ...], ...]


class _Contribution(Struct, frozen=True):
    routes: _Routes


class _Joined(NamedTuple):
    assignment: Assignment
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
        # A worker that only visits joins no task that would need it to stay.
        self.stays_connected = True
        self._entropy = entropy
        self._budget = Budget(self, policy, fog.name)
        self._tasks: dict[bytes, _Joined] = {}
        # Each with the reason.
        self._declined: dict[bytes, Objection] = {}
        self._visiting: Visiting | None = None
        for _, offer in store.scan("offer/", Offer):
            self._join(offer, read_assignment(offer))
        self.on_revocation.append(self._leave_revoked)

    @property
    def spent(self) -> float:
        return self._budget.spent

    def deadline(self) -> float:
        due = [min(each.assignment.expires, each.sum.deadline()) for each in self._tasks.values()]
        if self._visiting and self.server_link.enrolled:
            due.append(self._visiting.next_ask)
        return min([self.server_link.deadline, self._budget.renews, *due])

    def tick(self, now: float) -> None:
        self._advance(now)
        for task_id, joined in list(self._tasks.items()):
            if now >= joined.assignment.expires:
                self._leave(task_id)
            else:
                joined.sum.tick(now)
                self._leave_if_finished(task_id)
        if self._visiting and self.server_link.enrolled and now >= self._visiting.next_ask:
            if self._visiting.listed is not None:
                # A Hello makes the fog node repeat whatever was lost.
                self.server_link.hello(now)
            self._visiting.next_ask = now + _ASK_AGAIN
            self.server_link.send(AskOpenTasks(), now)
        self.server_link.tick(now)

    def provide_routes(
        self, task_id: bytes, level: int, routes: Sequence[Sequence[str]], now: float
    ) -> None:
        """Answer `PathWanted`. Without a route, the worker answers as one that holds no node.

        Silence would tell the fog node something about the worker's data.
        """
        self._advance(now)
        if joined := self._tasks.get(task_id):
            joined.sum.provide_routes(level, self._contributed(joined.assignment, routes), now)
            self._leave_if_finished(task_id)

    def begin_visit(self, now: float) -> None:
        self._visiting = self._visiting or Visiting()

    def end_visit(self, now: float) -> Visit | None:
        """What the visit did, once every task that the fog node lists has an outcome."""
        tasks = {key: each.assignment.task for key, each in self._tasks.items()}
        opens = {key: task.window_end(task.length) for key, task in tasks.items()}
        if self._visiting is None or (self._declined and not self.server_link.is_heard):
            # It stays until the fog node has heard why it declines.
            return None
        declined = {key: why.text for key, why in self._declined.items()}
        visit = self._visiting.outcome(opens, declined, now)
        if visit is not None:
            self._visiting = None
        return visit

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
            case OpenTasks():
                if self._visiting:
                    self._visiting.listed = codec.unpack_standings(message.openings)
            case LevelEnded() | RoundMessage() | TellerKey() | UploadReceipt() if (
                message.task in self._tasks
            ):
                if isinstance(message, Announce) and not self.server_link.revision:
                    self._guess_clock(message, now)
                self._tasks[message.task].sum.receive(message, now)
                self._leave_if_finished(message.task)
            case LevelEnded() | TellerKey() | UploadReceipt():
                pass
            case RoundMessage():
                raise PeerError(Fault.OUT_OF_ROUND, "this worker is not in that task")
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def _guess_clock(self, announce: Announce, now: float) -> None:
        """A fog node of the first release shows its clock only by when it begins a level."""
        task = self._tasks[announce.task].assignment.task
        if announce.level <= task.length:
            self.server_link.compare_clocks(max(0.0, task.window_end(announce.level) - now))

    def _advance(self, now: float) -> None:
        is_renewed = now >= self._budget.renews
        self._budget.advance(now)
        if is_renewed:
            self.note("budget_renewed")
            self._reconsider()

    def _reconsider(self) -> None:
        """There is more budget. The fog node offers again whatever a Hello does not list."""
        kept = {key: why for key, why in self._declined.items() if why.reason != Decline.BUDGET}
        if len(kept) < len(self._declined):
            self._declined = kept
            self.server_link.deadline = 0.0

    def _consider(self, offer: Offer, now: float) -> None:
        assignment = open_offer(offer, self.identity.authority, self.server_link.server.name, now)
        if reason := revocation_in(offer, self.revocations.peers):
            raise PeerError(Fault.UNCERTIFIED, reason)
        task_id, task, name = assignment.id, assignment.task, assignment.id.hex()
        if not (self.stays_connected or task.traits.has_teller):
            return
        if task_id not in self._tasks and task_id not in self._declined:
            # One place in a Hello is for the revision.
            if len(self._tasks) + len(self._declined) >= 2 * MAX_RUNNING_TASKS - 1:
                raise PeerError(Fault.TOO_FAST, "too many tasks at once")
            self._advance(now)
            if objection := self._budget.objection(task_id, task):
                self._decline(task_id, objection)
            else:
                self.store.put(f"offer/{name}", offer)
                self._join(offer, assignment)
                self.note(
                    "task_joined", task=name, epsilon=float(task_epsilon(task)), spent=self.spent
                )
                if task.noise_epsilon is None:
                    self.warn("task_without_noise", task=name, reason=EXACT_WARNING)
        self.server_link.hello(now)

    def _contributed(self, assignment: Assignment, routes: Sequence[Sequence[str]]) -> _Routes:
        """Drawn once, so that every level counts the same ones and the noise covers them all."""
        task, key = assignment.task, f"routes/{assignment.id.hex()}"
        if (stored := self.store.get(key, _Contribution)) is not None:
            return stored.routes
        numbers = {name: number for number, name in enumerate(task.places.names)}
        distinct = dict.fromkeys(
            tuple(numbers.get(name, -1) for name in route[: task.length]) for route in routes
        )
        drawn = (
            subset(self._entropy, len(distinct), task.routes)
            if len(distinct) > task.routes
            else repeat(True)
        )
        contributed = tuple(compress(distinct, drawn))
        # The one route of a trace's beginning is not drawn, and in a live task it still grows.
        if task.trips.cuts_traces or len(distinct) > 1:
            self.store.put(key, _Contribution(contributed))
        return contributed

    def _decline(self, task_id: bytes, objection: Objection) -> None:
        self._declined[task_id] = objection
        self.warn("task_declined", task=task_id.hex(), reason=objection.text)
        self.events.append(Counted("declines", str(objection.reason)))

    def _join(self, offer: Offer, assignment: Assignment) -> None:
        self._budget.reserve(assignment.id, assignment.task)
        setting = Setting(self, self.server_link, self._entropy, offer, assignment)
        side = SUMS[assignment.task.traits.sum].worker
        charge = partial(self._budget.charge, assignment.id)
        self._tasks[assignment.id] = _Joined(assignment, side(setting, charge))

    def _leave_if_finished(self, task_id: bytes) -> None:
        side = self._tasks[task_id].sum
        if side.finished:
            self._erase(task_id)
            if side.refusal is not None:
                self._decline(task_id, Objection(Decline.UPLOAD, side.refusal))
                return
            self.note("uploaded", task=task_id.hex(), spent=self.spent)
            if self._visiting:
                self._visiting.uploaded.add(task_id)

    def _leave(self, task_id: bytes) -> None:
        self._declined.pop(task_id, None)
        if task_id in self._tasks:
            was_free = self._erase(task_id)
            self.note("task_ended", task=task_id.hex())
            if was_free:
                self._reconsider()

    def _leave_revoked(self) -> None:
        is_cut = self.server_link.is_cut()
        for name, offer in list(self.store.scan("offer/", Offer)):
            if is_cut or revocation_in(offer, self.revocations.peers):
                self._leave(bytes.fromhex(name))

    def _erase(self, task_id: bytes) -> bool:
        """Whether the task was never charged."""
        del self._tasks[task_id]
        erase_task(self.store, task_id.hex())
        return self._budget.release(task_id)

    def _standings(self) -> dict[bytes, int]:
        joined = {task_id: each.sum.standing() for task_id, each in self._tasks.items()}
        # A fog node of the first release would take a reason for joining.
        explains = self.server_link.enrolled and self.server_link.revision
        declined = self._declined.items()
        return {key: why.reason if explains else DECLINED for key, why in declined} | joined
