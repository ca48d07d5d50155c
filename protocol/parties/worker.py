"""The worker's state machine: it decides on tasks, draws intentions and answers each round."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.arrays import pack_flags
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import Party, PathWanted, Store
from hushpath.protocol.machine.server_link import WORKER_HEARTBEAT, ServerLink
from hushpath.protocol.peer_sum.masking.envelopes import Channels
from hushpath.protocol.peer_sum.worker_rounds import Choice, Exchanging, Released, Reported, Rounds
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.parameters import MAX_CANDIDATES
from hushpath.protocol.task.policy import Policy, task_epsilon
from hushpath.protocol.task.sampling import level_rule
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    Announce,
    Envelopes,
    Groups,
    Intention,
    LevelEnded,
    Message,
    Offer,
    Recovery,
    RoundMessage,
    TaskEnded,
)
from hushpath.protocol.wire.signed_task import (
    DECLINED,
    JOINED,
    Assignment,
    open_offer,
    read_assignment,
)

# How far a fog node's clock may run ahead when it announces a live level.
_CLOCK_SKEW = 300.0


class WorkerLevel(Struct, frozen=True):
    """The latest level that this worker has answered. It never goes back to an earlier one."""

    level: int = 0
    # A hash of what the intention was drawn for. Empty once the level has ended.
    question: bytes = b""
    choice: Choice | None = None
    round: Exchanging | Reported | Released | None = None


@dataclass(slots=True)
class _Joined:
    assignment: Assignment
    rounds: Rounds
    state: WorkerLevel
    # An announcement that waits for the driver to look up the path.
    pending: tuple[Announce, Candidates] | None = None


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
            self._join(read_assignment(offer))

    def deadline(self) -> float:
        return min(
            [self.server_link.deadline, *(t.assignment.expires for t in self._tasks.values())]
        )

    def tick(self, now: float) -> None:
        for task_id in [key for key, t in self._tasks.items() if now >= t.assignment.expires]:
            self._leave(task_id)
        self.server_link.tick(now)

    def provide_path(
        self, task_id: bytes, level: int, path: Sequence[str] | None, now: float
    ) -> None:
        """Answer `PathWanted`. Without a path, the worker answers as one that holds no node.

        Silence would tell the fog node something about the worker's data.
        """
        joined = self._tasks.get(task_id)
        if joined is None or joined.pending is None or joined.pending[0].level != level:
            return
        (announce, candidates), joined.pending = joined.pending, None
        task = joined.assignment.task
        names = task.places.names
        steps = (path or ())[:level]
        held = candidates.held_by([names.index(name) if name in names else -1 for name in steps])
        chosen = level_rule(task, level, len(candidates)).choose(held, self._entropy)
        choice = None
        if chosen is not None:
            own = (
                int(np.count_nonzero(chosen[:held])) if held is not None and chosen[held] else None
            )
            choice = Choice(pack_flags(chosen), int(np.count_nonzero(chosen)), own)
        self._save(joined, WorkerLevel(level, self._question(announce), choice))
        self._announced(joined, announce, now)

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
            case LevelEnded():
                joined = self._tasks.get(message.task)
                if joined is not None and joined.state.level == message.level:
                    self._save(joined, WorkerLevel(message.level))
            case Announce():
                self._announced(self._joined(message), message, now)
            case Groups() | Envelopes() | Recovery():
                self.server_link.send(self._answer(self._joined(message), message, now), now)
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
                self._join(assignment)
                self.note("task_joined", task=name, epsilon=epsilon, spent=self.spent)
            else:
                self._declined.add(task_id)
                self.warn("task_declined", task=name, reason=objection)
        self.server_link.hello(now)

    def _join(self, assignment: Assignment) -> None:
        rounds = Rounds(assignment.task, Channels(self.identity), self._entropy, self.reject)
        state = self.store.get(f"level/{assignment.id.hex()}", WorkerLevel) or WorkerLevel()
        self._tasks[assignment.id] = _Joined(assignment, rounds, state)

    def _leave(self, task_id: bytes) -> None:
        """Only the spent budget is kept, which also bars a second run of the same task."""
        self._declined.discard(task_id)
        if self._tasks.pop(task_id, None) is not None:
            self.store.delete(f"offer/{task_id.hex()}")
            self.store.delete(f"level/{task_id.hex()}")
            self.note("task_ended", task=task_id.hex())

    def _announced(self, joined: _Joined, announce: Announce, now: float) -> None:
        state, task = joined.state, joined.assignment.task
        if announce.level == state.level and state.question:
            if self._question(announce) != state.question:
                raise PeerError(Fault.UNSAFE, "a level was announced with two sets of candidates")
            nodes = state.choice.nodes if state.choice else None
            self.server_link.send(
                Intention(announce.task, state.level, announce.attempt, nodes), now
            )
            return
        if not state.level < announce.level <= task.length:
            raise PeerError(Fault.OUT_OF_ROUND)
        if task.steps.windows and now < task.steps.windows[announce.level] - _CLOCK_SKEW:
            raise PeerError(Fault.OUT_OF_ROUND, "a level's window is still open by this clock")
        region = task.region(self.server_link.server.name)
        prefixes = codec.unpack_paths(
            announce.prefixes, announce.level - 1, len(region), task.max_kept
        )
        candidates = Candidates(task, prefixes, region)
        if not 0 < len(candidates) <= MAX_CANDIDATES:
            raise PeerError(Fault.MALFORMED, "a level has no candidates, or too many")
        asked_before = joined.pending is not None and joined.pending[0].level == announce.level
        joined.pending = (announce, candidates)
        if not asked_before:
            self.events.append(
                PathWanted(announce.task, task, announce.level, announce.seconds_left)
            )

    def _answer(
        self, joined: _Joined, request: Groups | Envelopes | Recovery, now: float
    ) -> Message:
        choice, state = joined.state.choice, joined.state.round
        if request.level != joined.state.level or choice is None:
            raise PeerError(Fault.OUT_OF_ROUND)
        ahead = request.attempt - (state.reply.attempt if state else 0)
        match state, request:
            case Released(), _:
                # Two sums over different sets of workers would reveal their difference.
                if request != state.request:
                    raise PeerError(Fault.OUT_OF_ROUND, "this level's recovery has begun")
            case _, Groups() if ahead > 0:
                state = joined.rounds.exchange(choice, request, now)
            case Exchanging(), Envelopes() if ahead == 0:
                state = joined.rounds.report(choice, state, request, now)
            case Reported(), Recovery() if ahead == 0:
                state = joined.rounds.release(state, request)
            case (Exchanging(), Groups()) | (Reported(), Envelopes()) if ahead == 0:
                pass
            case _:
                raise PeerError(Fault.OUT_OF_ROUND)
        assert state is not None
        if state is not joined.state.round:
            self._save(joined, replace(joined.state, round=state))
        return state.reply

    def _joined(self, message: RoundMessage) -> _Joined:
        joined = self._tasks.get(message.task)
        if joined is None:
            raise PeerError(Fault.OUT_OF_ROUND, "this worker is not in that task")
        return joined

    def _save(self, joined: _Joined, state: WorkerLevel) -> None:
        joined.state = state
        self.store.put(f"level/{joined.assignment.id.hex()}", state)

    def _question(self, announce: Announce) -> bytes:
        return sha256(self.server_link.server.peer + announce.prefixes).digest()

    def _standings(self) -> dict[bytes, int]:
        return dict.fromkeys(self._declined, DECLINED) | {
            task_id: joined.state.level if joined.state.question else JOINED
            for task_id, joined in self._tasks.items()
        }
