"""A level at a fog node, with one class for each round that it can be waiting in.

    intentions -> shares -> reports -> releases -> the tally
        ^                      |
        +---- a new attempt ---+

Making a state sends its requests, and closing it gives the next state or the tally.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import compress
from typing import Any, ClassVar

import numpy as np
from msgspec.structs import replace

from hushpath.protocol.arrays import Ints, pack_flags, unpack_flags
from hushpath.protocol.errors import Fault, LevelError, PeerError
from hushpath.protocol.identity.certificates import Certificate
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.peer_sum import rounds
from hushpath.protocol.peer_sum.estimation import checked_estimates
from hushpath.protocol.peer_sum.fog_level import Checkpoint, FogLevel
from hushpath.protocol.peer_sum.fog_rounds import Exchange, Grouping, Recovering, unpack_intentions
from hushpath.protocol.peer_sum.masking.unmasking import FalseSecretError
from hushpath.protocol.peer_sum.round_timer import RoundTimer
from hushpath.protocol.randomness import subset
from hushpath.protocol.task.sampling import drawn_at_level_one
from hushpath.protocol.task.sizing import Sizing, after_dropouts, least_crowd, size_level
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    Announce,
    Intention,
    Message,
    Release,
    Report,
    Shares,
    Tally,
)

MAX_ATTEMPTS = 3
# With fewer reports than this share, scaling up for the missing would be guesswork.
LEAST_REPORTING = 0.5


class Awaiting(ABC):
    round: ClassVar[rounds.Round]

    def __init__(self, level: FogLevel, asked: Iterable[PeerId], now: float) -> None:
        self.level = level
        self.timer = RoundTimer(asked, level.task.timing, now)
        for peer in self.timer.waiting:
            self._ask(peer, now)

    def receive(self, sender: Certificate, answer: Message, size: int) -> None:
        self.timer.lapsed.discard(sender.peer)
        if not isinstance(answer, self.round.answer) or (
            (answer.task, answer.level, answer.attempt) != self.level.header
        ):
            raise PeerError(Fault.OUT_OF_ROUND)
        self.timer.check_sender(sender.peer)
        self._take(sender, answer)
        self.level.bytes += size
        self.timer.mark(sender.peer)

    def catch_up(self, peer: PeerId, now: float) -> int:
        """Repeat what a returning or new worker owes an answer to. Gives the bytes sent."""
        return self._ask(peer, now) if peer in self.timer.waiting else 0

    def is_over(self, now: float) -> bool:
        """Until it is, the silent are asked again."""
        timer = self.timer
        resend = timer.should_resend(now)
        due = timer.must_close(now) or (timer.is_quiet and self._has_enough())
        # An outage should cost time, not the task.
        if due and not (self._would_fail() and timer.prolong(now)):
            return True
        for peer in timer.waiting if resend else ():
            self._ask(peer, now)
        return False

    @abstractmethod
    def close(self, now: float) -> "Awaiting | Tally":
        """Raises `LevelError` if the level has failed."""

    @abstractmethod
    def _request(self, peer: PeerId, now: float) -> Message: ...

    @abstractmethod
    def _take(self, sender: Certificate, answer: Any) -> None: ...

    def _has_enough(self) -> bool:
        return self.timer.has_quorum

    def _would_fail(self) -> bool:
        return False

    def _ask(self, peer: PeerId, now: float) -> int:
        size = self.level.party.send(peer, self._request(peer, now))
        self.level.bytes += size
        return size


def first_state(level: FogLevel, now: float) -> Awaiting:
    """After a restart, a recovery that had begun is resumed. Anything earlier starts again."""
    checkpoint = level.party.store.get(level.key + "checkpoint", Checkpoint)
    if checkpoint is None:
        return AwaitingIntentions(level, now)
    grouping = checkpoint.grouping
    recovering = Recovering(grouping, grouping.graph(), checkpoint.collected)
    return AwaitingReleases(level, checkpoint, recovering, now)


class AwaitingIntentions(Awaiting):
    round = rounds.INTENTION

    def __init__(self, level: FogLevel, now: float) -> None:
        level.attempt += 1
        level.party.store.put(level.key + "attempt", level.attempt)
        super().__init__(level, level.attendance.present(now), now)
        self.timer.lapsed = level.attendance.lapsed() & self.timer.waiting.keys()

    def catch_up(self, peer: PeerId, now: float) -> int:
        if peer not in self.timer.answered:
            self.timer.waiting[peer] = None
            self.timer.lapsed.discard(peer)
        return super().catch_up(peer, now)

    def close(self, now: float) -> Awaiting | Tally:
        level, task, rule = self.level, self.level.task, self.level.rule
        level.attendance.record_silence(self.timer.waiting, self.timer.opened)
        if shortage := self._shortage():
            raise LevelError(shortage)
        level.silent.update(level.attendance.joined.keys() - self.timer.answered)
        workers = level.in_order(self.timer.answered & level.intentions.keys())
        if rule.halved:
            drawn = subset(level.setting.entropy, len(workers), drawn_at_level_one(len(workers)))
            workers = list(compress(workers, drawn.tolist()))
        level.grouped.update(workers)
        if len(workers) < task.least_group:
            return level.finish(level.turnout(0, now))

        everywhere = rule.size == rule.candidates
        intentions = () if everywhere else tuple(level.intentions[peer] for peer in workers)
        sizing = size_level(task, len(workers))
        grouping = Grouping(
            *level.header, tuple(workers), intentions, rule.candidates, task.least_group, sizing
        )
        graph = grouping.graph()
        sizes = graph.rings.sizes
        if not sizes.any():
            return level.finish(level.turnout(0, now))
        groups, rings = np.unique(sizes[sizes > 0]).tolist(), 1 if everywhere else rule.size
        sizing = level.add_attempt(size_level(task, len(workers), *groups, rings=rings))
        certificates = [level.certificates[peer] for peer in workers]
        exchange = Exchange(task, replace(grouping, sizing=sizing), graph, certificates)
        level.sitting_out = len(self.timer.answered) - len(workers)
        return AwaitingShares(level, exchange, workers, now)

    def _request(self, peer: PeerId, now: float) -> Message:
        prefixes = codec.pack_paths(self.level.candidates.prefixes)
        return Announce(*self.level.header, prefixes, max(0.0, self.timer.closes - now))

    def _take(self, sender: Certificate, answer: Intention) -> None:
        level = self.level
        if answer.nodes is not None:
            chosen = unpack_flags(answer.nodes, len(level.candidates))
            if np.count_nonzero(chosen) != level.rule.size:
                raise PeerError(Fault.MALFORMED, "an intention has the wrong number of nodes")
            level.intentions.setdefault(sender.peer, pack_flags(chosen))
        level.certificates[sender.peer] = sender.encoded

    def _would_fail(self) -> bool:
        return self._shortage() is not None

    def _shortage(self) -> str | None:
        """Why too few have answered the announcement, if they have."""
        level, answered = self.level, self.timer.answered
        groupable = level.task.least_group * (2 if level.rule.halved else 1)
        if len(answered) < (needed := max(groupable, least_crowd(level.task))):
            return f"only {len(answered)} workers answered, and the level needs {needed}"
        left = len(answered & level.intentions.keys())
        if left < LEAST_REPORTING * len(level.intentions):
            return f"only {left} of {len(level.intentions)} participants were left"
        return None


class _AwaitingExchange(Awaiting):
    def __init__(self, level: FogLevel, exchange: Exchange, asked: list[PeerId], now: float):
        self._exchange = exchange
        self._positions = exchange.grouping.positions()
        super().__init__(level, asked, now)


class AwaitingShares(_AwaitingExchange):
    round = rounds.SHARES

    def close(self, now: float) -> Awaiting:
        self.level.silent.update(self.timer.waiting)
        left = [peer for peer in self._positions if peer in self.timer.answered]
        return AwaitingReports(self.level, self._exchange, left, now)

    def _request(self, peer: PeerId, now: float) -> Message:
        return self._exchange.groups(self._positions[peer])

    def _take(self, sender: Certificate, answer: Shares) -> None:
        self._exchange.take_shares(self._positions[sender.peer], answer)


class AwaitingReports(_AwaitingExchange):
    round = rounds.REPORT

    def close(self, now: float) -> Awaiting:
        level, grouping = self.level, self._exchange.grouping
        level.silent.update(self.timer.waiting)
        collected = self._exchange.close()
        recovering = Recovering(grouping, self._exchange.graph, collected)
        if obstacle := self._obstacle(recovering):
            return self._try_again(obstacle, now)
        turnout = level.turnout(int(recovering.counted.sum()), now)
        intended = self._intended().astype("<i8").tobytes()
        grouping = replace(grouping, sizing=self._sizing_after_losses(recovering))
        checkpoint = Checkpoint(grouping, collected, intended, turnout)
        level.party.store.put(level.key + "checkpoint", checkpoint)
        return AwaitingReleases(level, checkpoint, recovering, now)

    def _request(self, peer: PeerId, now: float) -> Message:
        return self._exchange.envelopes(self._positions[peer])

    def _take(self, sender: Certificate, answer: Report) -> None:
        self._exchange.take_report(self._positions[sender.peer], answer)

    def _obstacle(self, recovering: Recovering) -> str | None:
        """Why these reports must not be unmasked, if there is a reason."""
        task, graph = self.level.task, recovering.graph
        reporters = int(recovering.reporters.sum())
        if reporters < LEAST_REPORTING * graph.workers:
            return f"only {reporters} of {graph.workers} participants reported"
        counted = int(recovering.counted.sum())
        if counted < LEAST_REPORTING * graph.workers:
            return f"only {counted} of {graph.workers} participants kept enough neighbours"
        if (left := counted + self.level.sitting_out) < (needed := least_crowd(task)):
            return f"only {left} workers were left, and the level needs {needed}"
        if lost := recovering.beyond_reach():
            return f"dropouts left {lost} workers with too few guardians"
        if task.noise_epsilon is not None:
            # Seeds are released per worker, not per node, so one weak sum holds back all.
            rings = graph.rings
            least = [after_dropouts(task, size) for size in rings.sizes.tolist()]
            if (rings.headcounts(recovering.counted) < least).any():
                return "a group lost more workers than its noise can spare"
            if rings.any_split(recovering.counted):
                return "dropouts split a ring, which would divide its noise"
        return None

    def _sizing_after_losses(self, recovering: Recovering) -> Sizing:
        """Losses that fall side by side are worse than the scattered ones that sizing expects."""
        sizing, counted = self._exchange.grouping.sizing, recovering.counted
        if counted.all():
            return sizing
        surrounded, split = recovering.graph.rings.risks(counted, self.level.task.collusion)
        return replace(
            sizing,
            surrounded=min(1.0, sizing.surrounded + surrounded),
            split=min(1.0, sizing.split + split),
        )

    def _try_again(self, reason: str, now: float) -> Awaiting:
        """Safe only before recovery: nothing of this attempt can ever be unmasked."""
        level = self.level
        level.failures += 1
        if level.failures >= MAX_ATTEMPTS:
            raise LevelError(f"{reason}, in the last of {MAX_ATTEMPTS} attempts")
        task = level.setting.task_id.hex()
        level.party.warn("attempt_failed", task=task, level=level.number, reason=reason)
        return AwaitingIntentions(level, now)

    def _intended(self) -> Ints:
        """At level 1 it includes those not drawn, so intended / counted covers the draw too."""
        intentions, nodes = self.level.intentions, len(self.level.candidates)
        if not self._exchange.grouping.intentions:
            return np.full(nodes, len(intentions))
        intended: Ints = unpack_intentions(list(intentions.values()), nodes).sum(axis=0)
        return intended


class AwaitingReleases(Awaiting):
    round = rounds.RECOVERY

    def __init__(self, level: FogLevel, checkpoint: Checkpoint, recovering: Recovering, now: float):
        self._checkpoint, self._recovering = checkpoint, recovering
        self._positions = checkpoint.grouping.positions()
        level.started, level.bytes = now - checkpoint.turnout.seconds, checkpoint.turnout.bytes
        super().__init__(level, compress(self._positions, recovering.reporters.tolist()), now)

    def close(self, now: float) -> Tally:
        level, recovering, graph = self.level, self._recovering, self._recovering.graph
        if lost := recovering.still_missing():
            raise LevelError(f"too few guardians answered to unmask {lost} workers")
        try:
            sums = recovering.sums()
        except FalseSecretError as error:
            # The reason goes to the requester, who may not know who the workers are.
            liar = level.attendance.name(self._checkpoint.grouping.workers[error.worker])
            level.party.warn("false_secret", task=level.setting.task_id.hex(), worker=liar)
            raise
        turnout = self._checkpoint.turnout
        estimates = checked_estimates(
            level.task,
            level.number,
            sums,
            intended=np.frombuffer(self._checkpoint.intended, "<i8"),
            sizes=graph.per_node(graph.rings.sizes),
            counted=graph.per_node(graph.rings.headcounts(recovering.counted)),
            workers=turnout.counted,
        )
        turnout = replace(
            turnout,
            dropouts=min(len(level.attendance.joined), turnout.dropouts + len(self.timer.waiting)),
            seconds=max(0.0, now - level.started),
            bytes=level.bytes,
        )
        return level.finish(turnout, estimates, self._checkpoint.grouping.sizing)

    def _request(self, peer: PeerId, now: float) -> Message:
        return self._recovering.request(self._positions[peer])

    def _take(self, sender: Certificate, answer: Release) -> None:
        self._recovering.take_release(self._positions[sender.peer], answer)

    def _has_enough(self) -> bool:
        return not self._recovering.still_missing()

    def _would_fail(self) -> bool:
        return bool(self.timer.waiting and self._recovering.still_missing())
