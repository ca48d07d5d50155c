"""When a round asks again, and when it closes."""

from collections.abc import Iterable

from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import NEVER
from hushpath.protocol.task.parameters import Timing

QUORUM = 0.6
# The grace time is this many checks that found nothing new. Counting checks, not seconds, keeps
# a fog node's own busy spell from looking like the workers' silence.
_CHECKS_PER_GRACE = 4
_SLOW_RESEND = 8
# The share of the grace time for which a round stays open for lapsed workers alone.
_LAPSED_GRACE = 0.1


class RoundTimer:
    def __init__(self, asked: Iterable[PeerId], timing: Timing, now: float) -> None:
        self.opened = now
        self.closes = now + timing.round
        # A dict keeps the order, so that a seeded run repeats exactly.
        self.waiting = dict.fromkeys(asked)
        self.answered: set[PeerId] = set()
        # Those of `waiting` that have given no sign of life since they missed an earlier round.
        self.lapsed: set[PeerId] = set()
        self._interval = timing.grace / _CHECKS_PER_GRACE
        self._next_check = now + self._interval
        self._quiet_checks = 0
        self._answered_at_check = 0
        self._timing = timing
        self._prolonged = False

    @property
    def expected(self) -> int:
        return len(self.waiting) + len(self.answered)

    @property
    def has_quorum(self) -> bool:
        return len(self.answered) >= QUORUM * self.expected

    def deadline(self) -> float:
        return min(self._next_check, max(self.opened, self._ends))

    def check_sender(self, peer: PeerId) -> None:
        if peer not in self.waiting:
            raise PeerError(Fault.REPEATED if peer in self.answered else Fault.WRONG_SENDER)

    def mark(self, peer: PeerId) -> None:
        del self.waiting[peer]
        self.lapsed.discard(peer)
        self.answered.add(peer)

    def should_resend(self, now: float) -> bool:
        """Run the periodic check, if it is due."""
        if now < self._next_check:
            return False
        self._next_check = now + self._interval
        quiet = len(self.answered) == self._answered_at_check
        self._quiet_checks = self._quiet_checks + 1 if quiet else 0
        self._answered_at_check = len(self.answered)
        return quiet and (
            self._quiet_checks < _CHECKS_PER_GRACE or self._quiet_checks % _SLOW_RESEND == 0
        )

    def must_close(self, now: float) -> bool:
        return now >= self._ends

    def prolong(self, now: float) -> bool:
        """Stay open for latecomers, unless the task's patience has run out."""
        last = self.opened + max(self._timing.patience, self._timing.round)
        self.closes = min(now + self._timing.round, last)
        self._prolonged = True
        return now < last

    @property
    def _ends(self) -> float:
        if self._prolonged or len(self.waiting) > len(self.lapsed) or not self.has_quorum:
            return self.closes
        if self.waiting:
            return min(self.closes, self.opened + _LAPSED_GRACE * self._timing.grace)
        return -NEVER

    @property
    def is_quiet(self) -> bool:
        """Nothing new has arrived for the grace time."""
        fresh = len(self.answered) != self._answered_at_check
        return self._quiet_checks >= _CHECKS_PER_GRACE and not fresh
