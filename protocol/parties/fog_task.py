"""One task at a fog node: growing the trie with a sum's counts, and informing the cloud."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.counting.tallies import make_tally, pruned
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, LevelError, PeerError
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.dialler import Dialler
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import NEVER, Counted, LevelFinished
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT
from hushpath.protocol.parties.fog_declines import DeclineBook
from hushpath.protocol.parties.sums import SUMS
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    CountShare,
    Failure,
    Progress,
    Tally,
    TallyReceipt,
    Turnout,
)

_PROGRESS_EVERY = 0.25
_FIRST_RESEND = 1.0
_LAST_RESEND = 30.0


class Growth(Struct, frozen=True):
    """How far the trie has grown."""

    level: int = 1
    # What that level extends. None until the cloud has pruned the level before it.
    prefixes: bytes | None = b""
    unacknowledged: tuple[Tally | CountShare, ...] = ()
    failure: str | None = None
    # With local pruning, the count of each of `prefixes`.
    counts: tuple[float, ...] = ()


class FogTask:
    def __init__(self, setting: Setting, membership: Membership, dialler: Dialler, now: float):
        self.expires = setting.assignment.expires
        self.teller = setting.teller.peer if setting.teller else None
        self.sum = SUMS[setting.task.traits.sum].fog(setting, membership, dialler, now)
        self._setting, self._party, self._cloud = setting, setting.party, setting.server_link
        self._id, self._task = setting.task_id, setting.task
        self._region = self._task.region(self._party.identity.name)
        self._declines = DeclineBook(setting)
        stored = self._party.store.get(setting.key("growth"), Growth)
        self._growth = stored or Growth(self._task.level_after(0))
        # Of the next level, while it waits to begin.
        self._candidates: Candidates | None = None
        self._is_counting = False
        self._progress_sent = self._next_look = now
        self.tell_cloud_soon(now)

    def deadline(self) -> float:
        return min(self.expires, self._next_look, self._next_resend, self.sum.deadline())

    def tick(self, now: float) -> None:
        try:
            if tally := self.sum.tick(now):
                self._finish(tally, now)
            if now >= self._next_look:
                self._start_level(now)
        except LevelError as error:
            self._fail(f"level {self._growth.level} failed: {error}", now)
        if now >= self._next_resend:
            self._tell_cloud(now)
        if now >= self._next_look:
            self._report_progress(now)

    def greet(self, peer: PeerId, standing: int | None, now: float) -> int:
        """Bring a worker that has said Hello up to date. Gives the bytes sent."""
        joined, standing = len(self.sum.joined), self._declines.note(peer, standing)
        sent = self.sum.greet(peer, standing, None if self._is_over else self._growth.level, now)
        if len(self.sum.joined) > joined or self._declines.has_news:
            self._next_look = min(self._next_look, now + _PROGRESS_EVERY)
        return sent

    def take_receipt(self, receipt: TallyReceipt, now: float) -> None:
        growth, task = self._growth, self._task
        if not growth.unacknowledged or growth.unacknowledged[0].level != receipt.level:
            raise PeerError(Fault.REPEATED)
        growth = replace(growth, unacknowledged=growth.unacknowledged[1:])
        if task.pruning == "global":
            if receipt.prefixes is None:
                raise PeerError(Fault.MALFORMED, "global pruning needs the survivors")
            kept = codec.unpack_paths(
                receipt.prefixes, receipt.level, len(self._region), task.kept_at(receipt.level)
            )
            growth = replace(
                growth, prefixes=codec.pack_paths(kept[self._region[kept].all(axis=1)])
            )
        self._save(growth, now)

    def tell_cloud_soon(self, now: float) -> None:
        self._next_look = self._next_resend = now
        self._resend_gap = _FIRST_RESEND
        self._progress: Progress | None = None

    def end(self) -> None:
        self.sum.end()
        for kind in ("offer", "growth", "declined"):
            self._party.store.delete(self._setting.key(kind))
        self._party.note("task_ended", task=self._id.hex())

    @property
    def _is_over(self) -> bool:
        return self._growth.level > self._task.length or self._growth.failure is not None

    def _start_level(self, now: float) -> None:
        while not self._is_counting and not self._is_over and self._growth.prefixes is not None:
            task, level = self._task, self._growth.level
            candidates = self._level_candidates()
            if not len(candidates):
                self._finish(make_tally(self._id, task, candidates, None, Turnout(), None), now)
            elif now >= task.window_end(level) and self.sum.start(candidates, now):
                self._is_counting = True
                self._party.note("level_started", task=self._id.hex(), level=level)
            else:
                break

    def _level_candidates(self) -> Candidates:
        if self._candidates is None:
            level, prefixes = self._growth.level, self._growth.prefixes
            assert prefixes is not None
            self._candidates = Candidates.unpack(self._task, level, prefixes, self._region)
        return self._candidates

    def _finish(self, tally: Tally | CountShare, now: float) -> None:
        self._is_counting = False
        self._party.events.append(LevelFinished(self._id, tally.level, tally.turnout))
        growth = Growth(self._task.level_after(tally.level), None)
        if isinstance(tally, Tally) and self._task.pruning == "local":
            before = np.array(self._growth.counts) if self._growth.counts else None
            tally, counts = pruned(self._task, self._level_candidates(), tally, before)
            growth = replace(growth, prefixes=tally.paths, counts=tuple(counts.tolist()))
        self._save(replace(growth, unacknowledged=(*self._growth.unacknowledged, tally)), now)

    def _fail(self, reason: str, now: float) -> None:
        self._is_counting = False
        self.sum.abandon(self._growth.level)
        self._party.warn("task_failed", task=self._id.hex(), reason=reason)
        self._party.events.append(Counted("tasks_ended", "failed"))
        self._save(replace(self._growth, failure=reason), now)

    def _save(self, growth: Growth, now: float) -> None:
        self._growth, self._candidates = growth, None
        self._party.store.put(self._setting.key("growth"), growth)
        self.tell_cloud_soon(now)

    def _tell_cloud(self, now: float) -> None:
        """Tallies go one at a time and in order, so that a failure cannot overtake them."""
        growth = self._growth
        self._next_resend = now + self._resend_gap
        self._resend_gap = min(2 * self._resend_gap, _LAST_RESEND)
        # Ahead of what may end the task.
        self._declines.tell_cloud()
        if growth.unacknowledged:
            self._cloud.send(growth.unacknowledged[0], now)
        elif growth.failure is not None:
            self._cloud.send(Failure(self._id, growth.failure), now)
        else:
            self._next_resend = NEVER

    def _report_progress(self, now: float) -> None:
        level = min(self._growth.level, self._task.length)
        stage, answered, expected = self.sum.progress(now)
        self._next_look = now + _PROGRESS_EVERY
        if self._is_over or self._growth.prefixes is None:
            stage, self._next_look = "cloud", now + FOG_HEARTBEAT
        elif not self._is_counting and now < self._task.window_end(level):
            stage = "window"
            self._next_look = min(now + FOG_HEARTBEAT, self._task.window_end(level))
        progress = Progress(self._id, level, stage, answered, expected)
        is_news = progress != self._progress or self._declines.has_news
        if is_news or now - self._progress_sent >= FOG_HEARTBEAT:
            self._progress, self._progress_sent = progress, now
            self._party.send(self._cloud.server.peer, progress)
            self._declines.tell_cloud()
