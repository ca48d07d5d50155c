"""The peer sum at a worker: it draws one intention for each level, and answers each round."""

from collections.abc import Callable, Sequence
from hashlib import sha256

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.arrays import pack_flags
from hushpath.protocol.counting.sums import Setting, WorkerSum
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.machine.party import PathWanted
from hushpath.protocol.peer_sum.masking.envelopes import Channels
from hushpath.protocol.peer_sum.worker_rounds import Choice, Exchanging, Released, Reported, Rounds
from hushpath.protocol.task.levels import level_rule
from hushpath.protocol.task.parameters import MAX_CANDIDATES
from hushpath.protocol.task.sizing import MAX_DEALINGS
from hushpath.protocol.wire.messages import (
    Announce,
    Envelopes,
    Groups,
    Intention,
    LevelEnded,
    Message,
    Recovery,
)
from hushpath.protocol.wire.signed_task import JOINED

# How far a fog node's clock may run ahead when it announces a live level.
_CLOCK_SKEW = 300.0


class WorkerLevel(Struct, frozen=True):
    """The latest level that this worker has answered. It never goes back to an earlier one."""

    level: int = 0
    # A hash of what the intention was drawn for. Empty once the level has ended.
    question: bytes = b""
    choice: Choice | None = None
    round: Exchanging | Reported | Released | None = None
    # In how many attempts it has dealt shares of its secrets.
    dealings: int = 0


class PeerSumAtWorker(WorkerSum):
    def __init__(self, setting: Setting, charge: Callable[[], None]) -> None:
        super().__init__(setting, charge)
        party = setting.party
        self._task, self._fog = setting.task, setting.server_link
        self._rounds = Rounds(self._task, Channels(party.identity), setting.entropy, party.reject)
        self._state = party.store.get(setting.key("level"), WorkerLevel) or WorkerLevel()
        # An announcement that waits for the driver to look up the path.
        self._pending: tuple[Announce, Candidates] | None = None

    def standing(self) -> int:
        return self._state.level if self._state.question else JOINED

    def receive(self, message: Message, now: float) -> None:
        match message:
            case LevelEnded():
                if self._state.level == message.level:
                    self._save(WorkerLevel(message.level))
            case Announce():
                self._announced(message, now)
            case Groups() | Envelopes() | Recovery():
                self._fog.send(self._answer(message, now), now)
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def provide_routes(self, level: int, routes: Sequence[Sequence[int]], now: float) -> None:
        if self._pending is None or self._pending[0].level != level:
            return
        (announce, candidates), self._pending = self._pending, None
        held = [node for route in routes if (node := candidates.held_by(route)) is not None]
        # A rule that depends on what is held belongs to a method that takes one route.
        rule = level_rule(self._task, level, len(candidates))
        chosen = rule.choose(held[0] if held else None, self._setting.entropy)
        choice = None
        if chosen is not None:
            own = [int(np.count_nonzero(chosen[:node])) for node in held if chosen[node]]
            first, others = (own[0] if own else None), tuple(own[1:])
            choice = Choice(pack_flags(chosen), int(np.count_nonzero(chosen)), first, others)
        self._charge()
        self._save(WorkerLevel(level, self._question(announce), choice))
        self._announced(announce, now)

    def _announced(self, announce: Announce, now: float) -> None:
        state, task, level = self._state, self._task, announce.level
        if level == state.level and state.question:
            if self._question(announce) != state.question:
                raise PeerError(Fault.UNSAFE, "a level was announced with two sets of candidates")
            nodes = state.choice.nodes if state.choice else None
            self._fog.send(Intention(announce.task, level, announce.attempt, nodes), now)
            return
        if not state.level < level <= task.length:
            raise PeerError(Fault.OUT_OF_ROUND)
        if now < task.window_end(level) - _CLOCK_SKEW:
            raise PeerError(Fault.OUT_OF_ROUND, "a level's window is still open by this clock")
        region = task.region(self._fog.server.name)
        candidates = Candidates.unpack(task, level, announce.prefixes, region)
        if not 0 < len(candidates) <= MAX_CANDIDATES:
            raise PeerError(Fault.MALFORMED, "a level has no candidates, or too many")
        if self._pending is None or self._pending[0].level != level:
            wanted = PathWanted(announce.task, task, level, announce.seconds_left)
            self._setting.party.events.append(wanted)
        self._pending = announce, candidates

    def _answer(self, request: Groups | Envelopes | Recovery, now: float) -> Message:
        choice, state, dealings = self._state.choice, self._state.round, self._state.dealings
        if request.level != self._state.level or choice is None:
            raise PeerError(Fault.OUT_OF_ROUND)
        ahead = request.attempt - (state.reply.attempt if state else 0)
        match state, request:
            case Released(), _:
                # Two sums over different sets of workers would reveal their difference.
                if request != state.request:
                    raise PeerError(Fault.OUT_OF_ROUND, "this level's recovery has begun")
            case _, Groups() if ahead > 0:
                if dealings >= MAX_DEALINGS:
                    raise PeerError(Fault.UNSAFE, "a level has had too many attempts")
                state, dealings = self._rounds.exchange(choice, request, now), dealings + 1
            case Exchanging(), Envelopes() if ahead == 0:
                state = self._rounds.report(choice, state, request, now)
            case Reported(), Recovery() if ahead == 0:
                state = self._rounds.release(state, request)
            case (Exchanging(), Groups()) | (Reported(), Envelopes()) if ahead == 0:
                pass
            case _:
                raise PeerError(Fault.OUT_OF_ROUND)
        assert state is not None
        if state is not self._state.round:
            self._save(replace(self._state, round=state, dealings=dealings))
        return state.reply

    def _save(self, state: WorkerLevel) -> None:
        self._state = state
        self._setting.party.store.put(self._setting.key("level"), state)

    def _question(self, announce: Announce) -> bytes:
        return sha256(self._fog.server.peer + announce.prefixes).digest()
