"""The two-server sum at a fog node: it takes the uploads, and leads the teller through each level.

fog node                          teller
   | Sketch: first shares   ->      |
   |   <-  SketchReply: both shares |
   | SketchEnd: second shares ->    |
   |   <-  BatchCounted             |
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, islice

from hushpath.protocol.arrays import Flags
from hushpath.protocol.counting.sums import FogSum, Setting
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, LevelError, PeerError
from hushpath.protocol.identity.certificates import Certificate
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.dialler import Dialler
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import NEVER
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT
from hushpath.protocol.poplar.holdings import FOG, MOST_OPEN_BATCHES, Holdings
from hushpath.protocol.poplar.inbox import Inbox
from hushpath.protocol.poplar.levels import Level
from hushpath.protocol.poplar.uploads import UploadFormat
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    AskKeys,
    BatchCounted,
    BatchOpened,
    CloseUploads,
    CountShare,
    Keys,
    Message,
    Sketch,
    SketchEnd,
    SketchReply,
    Stage,
    TellerAddress,
    TellerKey,
    Turnout,
    Upload,
    UploadReceipt,
    Welcome,
)
from hushpath.protocol.wire.signed_task import DECLINED
from hushpath.protocol.wire.visits import Opening

_FIRST_RESEND = 2.0
_LAST_RESEND = 16.0
_TELLER_SILENT_AFTER = _LAST_RESEND + 2 * FOG_HEARTBEAT
# Batches of sealed shares are large, so few are under way at once.
_MOST_UNOPENED = 4
_TOO_LATE = "the task takes no more uploads"


@dataclass(slots=True)
class _Counting:
    level: Level
    started: float
    # The batches that both servers have not yet counted, and those that the teller has.
    left: dict[int, None]
    confirmed: set[int] = field(default_factory=set)
    replies: dict[int, SketchReply] = field(default_factory=dict)


class PoplarAtFog(FogSum):
    def __init__(self, setting: Setting, membership: Membership, dialler: Dialler, now: float):
        super().__init__(setting, membership, dialler, now)
        assert setting.teller is not None
        self._teller, self._party, self._id = setting.teller, setting.party, setting.task_id
        self._format = UploadFormat(setting)
        self._inbox = Inbox(setting, self._format)
        self.joined = self._inbox.uploaded
        self._offer = codec.encode(setting.offer)
        self._closed = bool(self._party.store.get(setting.key("poplar", "/closed"), bool))
        self._counting: _Counting | None = None
        # What has gone to the teller since the last silence, and need not go again yet.
        self._sent: set[Hashable] = set()
        self._bytes = 0
        self._heard = -NEVER
        self._due = self._resend_at = now
        self._resend_gap = _FIRST_RESEND
        self._keys = self._party.store.get(setting.key("poplar", "/keys"), Keys)
        if self._keys is not None:
            self._hold(self._keys, now)

    def opening(self, peer: PeerId, now: float) -> Opening:
        if peer in self._inbox.uploaded:
            return Opening.UPLOADED
        if self._is_closed(now):
            return Opening.CLOSED
        return Opening.OPEN if self._keys else Opening.NOT_YET

    def greet(self, peer: PeerId, standing: int | None, level: int | None, now: float) -> int:
        opening = self.opening(peer, now)
        if standing == DECLINED or self._keys is None:
            return 0
        if standing is None:
            if opening is not Opening.OPEN:
                return 0
            self._party.outbox.append((peer, self._offer))
            return len(self._offer)
        if opening is Opening.OPEN:
            return self._party.send(
                peer, TellerKey(self._id, self._keys.sealing_key, self._keys.signature)
            )
        refusal = None if opening is Opening.UPLOADED else _TOO_LATE
        return self._party.send(peer, UploadReceipt(self._id, refusal))

    def receive(self, sender: Certificate, message: Message, size: int, now: float) -> None:
        if not isinstance(message, Upload):
            raise PeerError(Fault.OUT_OF_ROUND)
        try:
            if self.opening(sender.peer, now) in (Opening.CLOSED, Opening.NOT_YET):
                raise PeerError(Fault.OUT_OF_ROUND, _TOO_LATE)
            self._inbox.take(sender, message)
            self._bytes += size
        except PeerError as error:
            # A worker that missed its receipt sends the same bytes, and gets the same receipt.
            is_held = self._inbox.uploaded.get(sender.peer) == message.nonces
            self._party.send(sender.peer, UploadReceipt(self._id, None if is_held else str(error)))
            raise
        self._party.send(sender.peer, UploadReceipt(self._id, None))

    def from_cloud(self, message: Message, now: float) -> None:
        match message:
            case TellerAddress():
                self._dialler.dial(self._teller, message.address)
            case CloseUploads():
                self._close()
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def from_teller(self, message: Message, now: float) -> None:
        was_silent, self._heard, counting = self._is_silent(now), now, self._counting
        match message:
            case Welcome():
                if not was_silent:
                    return
                self._sent.clear()
            case Keys() if self._keys is None:
                self._format.check_key(self._teller, message.sealing_key, message.signature)
                # Before any report exists, so that the verification key cannot depend on one.
                self._party.store.put(self._setting.key("poplar", "/keys"), message)
                self._hold(message, now)
            case BatchOpened() if message.batch in self._unopened():
                self._holdings.add(
                    message.batch, self._inbox.hand_over(message.batch, message.opened)
                )
                self._name_the_rejected(message.batch, None)
            case SketchReply() | BatchCounted() if (
                counting
                and message.level == counting.level.number
                and message.batch in counting.left
            ):
                if isinstance(message, SketchReply):
                    counting.replies[message.batch] = message
                elif self._holdings.checks[message.batch].level == message.level:
                    counting.confirmed.add(message.batch)
            case _:
                raise PeerError(Fault.REPEATED)
        self._wake(now)

    def start(self, candidates: Candidates, now: float) -> bool:
        if not self._is_closed(now):
            return False
        self._close()
        uploads, least = len(self._inbox.uploaded), self._setting.task.least_workers
        if self._keys is None:
            raise LevelError(f"no key came from the teller {self._teller.name} in time for uploads")
        if uploads < least:
            raise LevelError(
                f"only {uploads} workers uploaded, and the task needs {least} at each fog node"
            )
        if self._unopened():
            return False
        level = Level(self._setting, self._format, candidates)
        self._counting = _Counting(level, now, dict.fromkeys(sorted(self._holdings.checks)))
        self._wake(now)
        return True

    def tick(self, now: float) -> CountShare | None:
        self._due = NEVER
        if now >= self._resend_at:
            self._sent.clear()
            self._resend_gap = min(2 * self._resend_gap, _LAST_RESEND)
            self._resend_at = now + self._resend_gap
        if self._keys is None:
            self._ask("keys", partial(AskKeys, self._id), now)
        for batch in self._unopened()[:_MOST_UNOPENED]:
            self._ask(batch, partial(self._inbox.for_teller, batch), now)
        if (counting := self._counting) is None:
            return None
        for batch in list(islice(counting.left, MOST_OPEN_BATCHES)):
            try:
                self._advance(counting, batch, now)
            except PeerError as error:
                self._party.reject(error)
                del counting.replies[batch]
        return None if counting.left else self._finish(counting, now)

    def deadline(self) -> float:
        """Slower matters need none, since a task is looked at every few seconds anyway."""
        return self._due

    def progress(self, now: float) -> tuple[Stage, int, int]:
        uploads = len(self._inbox.uploaded)
        if self._keys is not None and not self._closed:
            return "uploads", uploads, 0
        left = len(self._counting.left if self._counting else self._unopened())
        stage: Stage = "teller" if self._keys is None or self._is_silent(now) else "counting"
        return stage, max(0, uploads - left * self._format.per_batch), uploads

    def abandon(self, level: int) -> None:
        self._counting = None

    def end(self) -> None:
        """Workers are not told: each has left, or hears of it at its next Hello."""
        self._party.store.delete(self._setting.key("poplar"))

    def _hold(self, keys: Keys, now: float) -> None:
        self._keys = keys
        name = self._party.identity.name
        self._holdings = Holdings(
            self._setting, self._format, FOG, name, keys.verify_key, self._wake
        )
        self._inbox.recall(self._holdings.all_reports())
        for peer in self._membership.members:
            self.greet(peer, None, None, now)

    def _is_closed(self, now: float) -> bool:
        return self._closed or now >= (self._setting.assignment.closes or 0)

    def _close(self) -> None:
        if not self._closed:
            self._closed = True
            self._party.store.put(self._setting.key("poplar", "/closed"), True)

    def _unopened(self) -> list[int]:
        batches = range(self._inbox.batches(closed=self._closed))
        return [batch for batch in batches if batch not in self._holdings.checks]

    def _is_silent(self, now: float) -> bool:
        return now - self._heard > _TELLER_SILENT_AFTER

    def _wake(self, now: float) -> None:
        """Something has moved, so nothing is taken for lost just yet."""
        self._due, self._resend_gap = now, _FIRST_RESEND
        self._resend_at = now + _FIRST_RESEND

    def _ask(self, what: Hashable, request: Callable[[], Message], now: float) -> None:
        link = self._dialler.links.get(self._teller.peer)
        if link and link.enrolled and what not in self._sent:
            self._sent.add(what)
            self._bytes += link.send(request(), now)

    def _advance(self, counting: _Counting, batch: int, now: float) -> None:
        level, holdings = counting.level, self._holdings
        header, before = (self._id, level.number, batch), holdings.checks[batch]
        if before.level != level.number or before.their_second is None:
            if (reply := counting.replies.get(batch)) is None:
                if (first := holdings.first_share(level, batch)) is not None:
                    self._ask((*header, 1), partial(Sketch, *header, level.digest, first), now)
                return
            if holdings.answer(level, batch, reply.first) is None:
                return
            holdings.take_second(batch, reply.second)
        if batch not in counting.confirmed:
            self._ask((*header, 2), partial(SketchEnd, *header, holdings.checks[batch].second), now)
        is_counted = holdings.count(level, batch)
        if holdings.checks[batch].alive != before.alive:
            self._name_the_rejected(batch, before.living())
        if is_counted and batch in counting.confirmed:
            del counting.left[batch]
            counting.replies.pop(batch, None)
            self._due = now

    def _name_the_rejected(self, batch: int, living_before: Flags | None) -> None:
        lost = ~self._holdings.checks[batch].living()
        if living_before is not None:
            lost &= living_before
        if lost.any():
            names = self._holdings.reports(batch).names
            reason = "the teller refused it" if living_before is None else "it is not one vote"
            for name in compress(names, lost.reshape(len(names), -1).any(axis=1).flat):
                self._party.warn("report_rejected", task=self._id.hex(), worker=name, reason=reason)

    def _finish(self, counting: _Counting, now: float) -> CountShare:
        level, uploads, routes = counting.level, len(self._inbox.uploaded), self._format.routes
        living = [check.living().reshape(-1, routes) for check in self._holdings.checks.values()]
        counted = sum(int(each.any(axis=1).sum()) for each in living)
        rejected = sum(int((~each).sum()) for each in living)
        seconds = max(0.0, now - counting.started)
        turnout = Turnout(uploads, uploads, 0, counted, seconds, self._bytes)
        self._counting, self._bytes = None, 0
        values = level.noisy_share(self._holdings.total(level))
        return CountShare(self._id, level.number, values, turnout, rejected)
