"""One task at a fog node: gathering workers, growing the trie, and informing the cloud."""

from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.counting.tallies import make_tally
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import NEVER, LevelFinished, Party
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT, ServerLink
from hushpath.protocol.peer_sum.attendance import Attendance
from hushpath.protocol.peer_sum.fog_level import FogLevel, Setting
from hushpath.protocol.peer_sum.masking.unmasking import LevelError
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    Failure,
    LevelEnded,
    Offer,
    Progress,
    Stage,
    Tally,
    TallyReceipt,
    TaskEnded,
    Turnout,
)
from hushpath.protocol.wire.signed_task import DECLINED, JOINED, Assignment

_PROGRESS_EVERY = 0.25
_FIRST_RESEND = 1.0
_LAST_RESEND = 30.0


class Growth(Struct, frozen=True):
    """How far the trie has grown."""

    level: int = 1
    # What that level extends. None until the cloud has pruned the level before it.
    prefixes: bytes | None = b""
    unacknowledged: tuple[Tally, ...] = ()
    failure: str | None = None


class FogTask:
    def __init__(
        self,
        party: Party,
        server_link: ServerLink,
        membership: Membership,
        offer: Offer,
        assignment: Assignment,
        entropy: Entropy,
        now: float,
    ) -> None:
        self.expires = assignment.expires
        self.running: FogLevel | None = None
        self._party, self._server_link, self._membership = party, server_link, membership
        self._id, self._task, self._name = assignment.id, assignment.task, assignment.id.hex()
        # Encoded once, and shared by every worker's queue.
        self._offer = codec.encode(offer)
        self._region = self._task.region(party.identity.name)
        self._growth = party.store.get(f"growth/{self._name}", Growth) or Growth()
        joined = party.store.scan(f"joined/{self._name}/", bytes)
        self._attendance = Attendance(membership, (peer for _, peer in joined))
        self._joined = self._attendance.joined
        self._setting = Setting(party, self._id, self._task, entropy, self._attendance)
        self._declined: set[PeerId] = set()
        self._since = self._last_join = now
        self._next_look = now
        self._offer_gap = self._task.timing.grace / 4
        self._next_resend, self._resend_gap = now, _FIRST_RESEND
        self._progress: Progress | None = None
        self._progress_sent = 0.0
        self._offer_around(now)

    def deadline(self) -> float:
        return min(
            self.expires,
            self._next_look,
            self._next_resend,
            self.running.round.deadline() if self.running else NEVER,
        )

    def tick(self, now: float) -> None:
        if self.running or now >= self._next_look:
            try:
                self._advance(now)
            except LevelError as error:
                self._fail(f"level {self._growth.level} failed: {error}", now)
        if now >= self._next_resend:
            self._tell_cloud(now)
        if now >= self._next_look:
            self._look(now)

    def greet(self, peer: PeerId, standing: int | None, now: float) -> int:
        """Bring a worker that has said Hello up to date. Gives the bytes sent."""
        if standing == DECLINED:
            self._declined.add(peer)
            return 0
        if standing is None:
            if self._is_over:
                return 0
            self._party.outbox.append((peer, self._offer))
            return len(self._offer)
        if peer not in self._joined:
            self._joined[peer] = None
            self._party.store.put(f"joined/{self._name}/{peer.hex()}", peer)
            self._last_join = now
            self._next_look = min(self._next_look, now + _PROGRESS_EVERY)
        if standing != JOINED and (standing < self._growth.level or self._is_over):
            self._party.send(peer, LevelEnded(self._id, standing))
        return self.running.catch_up(peer, now) if self.running else 0

    def take_receipt(self, receipt: TallyReceipt, now: float) -> None:
        growth, task = self._growth, self._task
        if not growth.unacknowledged or growth.unacknowledged[0].level != receipt.level:
            raise PeerError(Fault.REPEATED)
        growth = replace(growth, unacknowledged=growth.unacknowledged[1:])
        if task.pruning == "global":
            if receipt.prefixes is None:
                raise PeerError(Fault.MALFORMED, "global pruning needs the survivors")
            kept = codec.unpack_paths(
                receipt.prefixes, receipt.level, len(self._region), task.max_kept
            )
            growth = replace(
                growth, prefixes=codec.pack_paths(kept[self._region[kept].all(axis=1)])
            )
        self._save(growth, now)

    def tell_cloud_soon(self, now: float) -> None:
        self._next_look = self._next_resend = now
        self._resend_gap = _FIRST_RESEND
        self._progress = None

    def end(self) -> None:
        for peer in (*self._joined, *self._declined):
            self._party.send(peer, TaskEnded(self._id))
        for kind in ("offer", "growth", "joined", "level"):
            self._party.store.delete(f"{kind}/{self._name}")
        self._party.note("task_ended", task=self._name)

    @property
    def _is_over(self) -> bool:
        return self._growth.level > self._task.length or self._growth.failure is not None

    def _window_closes(self) -> float:
        windows = self._task.steps.windows
        return windows[self._growth.level] if windows else 0.0

    def _advance(self, now: float) -> None:
        if self.running:
            self.running.tick(now)
            if self.running.tally:
                for peer in self.running.intentions:
                    self._party.send(peer, LevelEnded(self._id, self.running.level))
                self._finish(self.running.tally, now)
        while not self.running and not self._is_over and self._growth.prefixes is not None:
            prefixes = codec.unpack_paths(
                self._growth.prefixes,
                self._growth.level - 1,
                len(self._region),
                self._task.max_kept,
            )
            candidates = Candidates(self._task, prefixes, self._region)
            if not len(candidates):
                self._finish(
                    make_tally(self._id, self._task, candidates, None, Turnout(), None), now
                )
            elif now >= self._window_closes() and self._has_gathered(now):
                self.running = FogLevel(self._setting, candidates, now)
                self._party.note("level_started", task=self._name, level=self._growth.level)
            else:
                break

    def _has_gathered(self, now: float) -> bool:
        timing, least = self._task.timing, self._task.least_workers
        attempt = self._party.store.get(f"level/{self._name}/attempt", int)
        if self._growth.level > 1 or attempt is not None:
            return True
        present, quiet = len(self._attendance.present(now)), now - self._last_join
        out_of_patience = now >= max(self._since, self._window_closes()) + timing.patience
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
        return [peer for peer in members if peer not in self._joined and peer not in self._declined]

    def _offer_around(self, now: float) -> None:
        self._offered = now
        self._party.outbox += [(peer, self._offer) for peer in self._undecided()]

    def _finish(self, tally: Tally, now: float) -> None:
        self.running = None
        self._party.events.append(LevelFinished(self._id, tally.level, tally.turnout))
        prefixes = tally.paths if self._task.pruning == "local" else None
        self._save(Growth(tally.level + 1, prefixes, (*self._growth.unacknowledged, tally)), now)

    def _fail(self, reason: str, now: float) -> None:
        self.running = None
        for peer in self._joined:
            self._party.send(peer, LevelEnded(self._id, self._growth.level))
        self._party.store.delete(f"level/{self._name}/")
        self._party.warn("task_failed", task=self._name, reason=reason)
        self._save(replace(self._growth, failure=reason), now)

    def _save(self, growth: Growth, now: float) -> None:
        self._growth = growth
        self._party.store.put(f"growth/{self._name}", growth)
        self.tell_cloud_soon(now)

    def _tell_cloud(self, now: float) -> None:
        """Tallies go one at a time and in order, so that a failure cannot overtake them."""
        growth = self._growth
        self._next_resend = now + self._resend_gap
        self._resend_gap = min(2 * self._resend_gap, _LAST_RESEND)
        if growth.unacknowledged:
            self._server_link.send(growth.unacknowledged[0], now)
        elif growth.failure is not None:
            self._server_link.send(Failure(self._id, growth.failure), now)
        else:
            self._next_resend = NEVER

    def _look(self, now: float) -> None:
        """Repeat lost offers before level 1, and tell the cloud what is being waited for."""
        level, stage = min(self._growth.level, self._task.length), self._stage(now)
        if stage == "gathering" and now >= max(self._offered, self._last_join) + self._offer_gap:
            self._offer_around(now)
        if self.running:
            answered, expected = len(self.running.round.answered), self.running.round.expected
        else:
            answered, expected = len(self._attendance.present(now)), self._task.least_workers
        progress = Progress(self._id, level, stage, answered, expected)
        if progress != self._progress or now - self._progress_sent >= FOG_HEARTBEAT:
            self._progress, self._progress_sent = progress, now
            self._party.send(self._server_link.server.peer, progress)
        self._next_look = now + (FOG_HEARTBEAT if stage in ("window", "cloud") else _PROGRESS_EVERY)
        if stage == "window":
            self._next_look = min(self._next_look, self._window_closes())

    def _stage(self, now: float) -> Stage:
        if self.running:
            return self.running.round.stage
        if self._is_over or self._growth.prefixes is None:
            return "cloud"
        return "window" if now < self._window_closes() else "gathering"
