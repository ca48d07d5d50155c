"""The peer sum at a fog node: gathering a task's workers, and running each level with them."""

from hushpath.protocol.counting.sums import FogSum, Setting
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, LevelError, PeerError
from hushpath.protocol.identity.certificates import Certificate
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.dialler import Dialler
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import NEVER, RoundClosed
from hushpath.protocol.peer_sum.attendance import Attendance
from hushpath.protocol.peer_sum.fog_level import FogLevel
from hushpath.protocol.peer_sum.fog_states import Awaiting, first_state
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import LevelEnded, Message, Stage, Tally, TaskEnded
from hushpath.protocol.wire.signed_task import DECLINED, JOINED


class PeerSumAtFog(FogSum):
    joined: dict[PeerId, None]

    def __init__(self, setting: Setting, membership: Membership, dialler: Dialler, now: float):
        super().__init__(setting, membership, dialler, now)
        self.state: Awaiting | None = None
        self._party, self._task = setting.party, setting.task
        # Encoded once, and shared by every worker's queue.
        self._offer = codec.encode(setting.offer)
        stored = self._party.store.scan(setting.key("joined", "/"), bytes)
        self._attendance = Attendance(membership, (peer for _, peer in stored))
        self.joined = self._attendance.joined
        self._declined: set[PeerId] = set()
        self._since = self._last_join = now
        self._offer_around(now)

    def greet(self, peer: PeerId, standing: int | None, level: int | None, now: float) -> int:
        if standing == DECLINED:
            self._declined.add(peer)
            return 0
        if standing is None:
            if level is None:
                return 0
            self._party.outbox.append((peer, self._offer))
            return len(self._offer)
        if peer not in self.joined:
            self.joined[peer] = None
            self._party.store.put(self._setting.key("joined", f"/{peer.hex()}"), peer)
            self._last_join = now
        if standing != JOINED and (level is None or standing < level):
            self._party.send(peer, LevelEnded(self._setting.task_id, standing))
        return self.state.catch_up(peer, now) if self.state else 0

    def receive(self, sender: Certificate, message: Message, size: int, now: float) -> None:
        if self.state is None:
            raise PeerError(Fault.OUT_OF_ROUND)
        self.state.receive(sender, message, size)

    def start(self, candidates: Candidates, now: float) -> bool:
        level = FogLevel(self._setting, self._attendance, candidates, now)
        if self._task.level_before(level.number) or level.attempt or self._has_gathered(now):
            self.state = first_state(level, now)
        elif now >= max(self._offered, self._last_join) + self._task.timing.grace / 4:
            self._offer_around(now)
        return self.state is not None

    def tick(self, now: float) -> Tally | None:
        state = self.state
        if state is None or not state.is_over(now):
            return None
        self._party.events.append(
            RoundClosed(state.round.stage, max(0.0, now - state.timer.opened))
        )
        outcome = state.close(now)
        if isinstance(outcome, Awaiting):
            self.state = outcome
            return None
        self.state = None
        for peer in state.level.intentions:
            self._party.send(peer, LevelEnded(outcome.task, outcome.level))
        return outcome

    def deadline(self) -> float:
        return self.state.timer.deadline() if self.state else NEVER

    def progress(self, now: float) -> tuple[Stage, int, int]:
        if self.state:
            timer = self.state.timer
            return self.state.round.stage, len(timer.answered), timer.expected
        return "gathering", len(self._attendance.present(now)), self._task.least_workers

    def abandon(self, level: int) -> None:
        self.state = None
        for peer in self.joined:
            self._party.send(peer, LevelEnded(self._setting.task_id, level))
        self._party.store.delete(self._setting.key("level"))

    def end(self) -> None:
        for peer in (*self.joined, *self._declined):
            self._party.send(peer, TaskEnded(self._setting.task_id))
        for kind in ("joined", "level", "salt"):
            self._party.store.delete(self._setting.key(kind))

    def _has_gathered(self, now: float) -> bool:
        timing, least = self._task.timing, self._task.least_workers
        present, quiet = len(self._attendance.present(now)), now - self._last_join
        due = self._task.window_end(self._task.level_after(0))
        out_of_patience = now >= max(self._since, due) + timing.patience
        if present < least:
            if out_of_patience:
                raise LevelError(
                    f"only {present} workers joined, {len(self._declined)} declined, "
                    f"and the task needs {least} at each fog node"
                )
            return False
        return out_of_patience or quiet >= max(timing.settle, timing.grace * any(self._undecided()))

    def _undecided(self) -> list[PeerId]:
        members = self._membership.members
        return [peer for peer in members if peer not in self.joined and peer not in self._declined]

    def _offer_around(self, now: float) -> None:
        self._offered = now
        self._party.outbox += [(peer, self._offer) for peer in self._undecided()]
