"""One level at a fog node: its rounds, in as many attempts as it takes."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from hushpath.protocol.arrays import Ints, pack_flags, unpack_flags
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.tallies import checked_estimates, make_tally
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import Party, RoundClosed
from hushpath.protocol.peer_sum.attendance import Attendance
from hushpath.protocol.peer_sum.fog_rounds import (
    Collected,
    Exchange,
    Grouping,
    Recovering,
    unpack_intentions,
)
from hushpath.protocol.peer_sum.masking.graph import Graph
from hushpath.protocol.peer_sum.masking.rings import order_key
from hushpath.protocol.peer_sum.masking.unmasking import LevelError
from hushpath.protocol.peer_sum.round_timer import Round
from hushpath.protocol.randomness import Entropy, subset
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sampling import drawn_at_level_one, level_rule
from hushpath.protocol.task.sizing import size_level
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    Announce,
    Intention,
    Message,
    Release,
    Report,
    RoundMessage,
    Shares,
    Stage,
    Tally,
    Turnout,
)

MAX_ATTEMPTS = 3
# With fewer reports than this share, scaling up for the missing would be guesswork.
LEAST_REPORTING = 0.5
_STAGE_OF: dict[type[RoundMessage], Stage] = {
    Intention: "intention",
    Shares: "shares",
    Report: "report",
    Release: "recovery",
}


class Checkpoint(Struct, frozen=True):
    """Stored before the first recovery request, after which no other may ever be made."""

    grouping: Grouping = field(name="seating")
    collected: Collected
    intended: bytes
    turnout: Turnout


@dataclass(frozen=True, slots=True)
class Setting:
    """What a level needs from the task that it belongs to."""

    party: Party
    task_id: bytes
    task: Task
    entropy: Entropy
    attendance: Attendance


class FogLevel:
    """Raises `LevelError` when the level fails, and sets `tally` when it is done."""

    round: Round
    # Of the current attempt, from the round that makes each.
    _grouping: Grouping
    _graph: Graph
    _exchange: Exchange
    _recovering: Recovering

    def __init__(self, setting: Setting, candidates: Candidates, now: float) -> None:
        self.level = candidates.prefixes.shape[1] + 1
        self.tally: Tally | None = None
        # Everyone who has intended to take part, in any attempt.
        self.intentions: dict[PeerId, bytes] = {}
        self._setting = setting
        self._party = setting.party
        self._task = setting.task
        self._candidates = candidates
        self._rule = level_rule(setting.task, self.level, len(candidates))
        self._key = f"level/{setting.task_id.hex()}/"
        self._started = now
        self._bytes = 0
        self._failures = 0
        self._certificates: dict[PeerId, bytes] = {}
        self._grouped: set[PeerId] = set()
        self._silent: set[PeerId] = set()
        self._attempt = self._party.store.get(self._key + "attempt", int) or 0
        checkpoint = self._party.store.get(self._key + "checkpoint", Checkpoint)
        if checkpoint is None:
            self._announce(now)
        else:
            self._group(checkpoint.grouping)
            self._recover(
                checkpoint, Recovering(self._grouping, self._graph, checkpoint.collected), now
            )

    def receive(self, peer: PeerId, certificate: bytes, answer: RoundMessage, size: int) -> None:
        self.round.lapsed.discard(peer)
        if (answer.level, answer.attempt) != (self.level, self._attempt):
            raise PeerError(Fault.OUT_OF_ROUND)
        if _STAGE_OF.get(type(answer)) != self.round.stage:
            raise PeerError(Fault.OUT_OF_ROUND)
        self.round.check_sender(peer)
        match answer:
            case Intention():
                self._take_intention(peer, answer)
                self._certificates[peer] = certificate
            case Shares():
                self._exchange.take_shares(self._positions[peer], answer)
            case Report():
                self._exchange.take_report(self._positions[peer], answer)
            case Release():
                self._recovering.take_release(self._positions[peer], answer)
        self._bytes += size
        self.round.mark(peer)

    def catch_up(self, peer: PeerId, now: float) -> int:
        """Repeat what a returning or new worker owes an answer to. Gives the bytes sent."""
        if self.round.stage == "intention" and peer not in self.round.answered:
            self.round.waiting[peer] = None
            self.round.lapsed.discard(peer)
        return self._ask(peer, now) if peer in self.round.waiting else 0

    def tick(self, now: float) -> None:
        resend = self.round.should_resend(now)
        due = self.round.must_close(now) or (self.round.is_quiet and self._has_enough())
        # An outage should cost time, not the task.
        if due and not (self._closing_would_fail() and self.round.prolong(now)):
            self._close(now)
        elif resend:
            for peer in self.round.waiting:
                self._ask(peer, now)

    def _closing_would_fail(self) -> bool:
        if self.round.stage == "recovery":
            return bool(self.round.waiting and self._recovering.still_missing())
        return self.round.stage == "intention" and self._shortage() is not None

    def _shortage(self) -> str | None:
        """Why too few have answered the announcement, if they have."""
        answered = self.round.answered
        if len(answered) < self._task.least_group * (2 if self._rule.halved else 1):
            return f"only {len(answered)} workers answered"
        left = len(answered & self.intentions.keys())
        if left < LEAST_REPORTING * len(self.intentions):
            return f"only {left} of {len(self.intentions)} participants were left"
        return None

    def _has_enough(self) -> bool:
        if self.round.stage == "recovery":
            return not self._recovering.still_missing()
        return self.round.has_quorum

    def _open(self, stage: Stage, asked: list[PeerId], now: float) -> None:
        self.round = Round(stage, asked, self._task.timing, now)
        for peer in asked:
            self._ask(peer, now)

    def _ask(self, peer: PeerId, now: float) -> int:
        request: Message
        match self.round.stage:
            case "intention":
                prefixes = codec.pack_paths(self._candidates.prefixes)
                left = max(0.0, self.round.closes - now)
                request = Announce(self._setting.task_id, self.level, self._attempt, prefixes, left)
            case "shares":
                request = self._exchange.groups(self._positions[peer])
            case "report":
                request = self._exchange.envelopes(self._positions[peer])
            case _:
                request = self._recovering.request(self._positions[peer])
        size = self._party.send(peer, request)
        self._bytes += size
        return size

    def _close(self, now: float) -> None:
        closed = self.round
        self._party.events.append(RoundClosed(closed.stage, max(0.0, now - closed.opened)))
        if closed.stage != "intention":
            self._silent.update(closed.waiting)
        match closed.stage:
            case "intention":
                self._setting.attendance.record_silence(closed.waiting, closed.opened)
                self._form_groups(now)
            case "shares":
                self._open(
                    "report", [peer for peer in self._positions if peer in closed.answered], now
                )
            case "report":
                self._close_reports(now)
            case _:
                self._open_sums(now)

    def _announce(self, now: float) -> None:
        self._attempt += 1
        self._party.store.put(self._key + "attempt", self._attempt)
        attendance = self._setting.attendance
        self._open("intention", attendance.present(now), now)
        self.round.lapsed = attendance.lapsed() & self.round.waiting.keys()

    def _try_again(self, reason: str, now: float) -> None:
        """Safe only before recovery: nothing of this attempt can ever be unmasked."""
        self._failures += 1
        if self._failures >= MAX_ATTEMPTS:
            raise LevelError(f"{reason}, in the last of {MAX_ATTEMPTS} attempts")
        task = self._setting.task_id.hex()
        self._party.warn("attempt_failed", task=task, level=self.level, reason=reason)
        self._announce(now)

    def _take_intention(self, peer: PeerId, intention: Intention) -> None:
        nodes = intention.nodes
        if nodes is not None:
            chosen = unpack_flags(nodes, len(self._candidates))
            if np.count_nonzero(chosen) != self._rule.size:
                raise PeerError(Fault.MALFORMED, "an intention has the wrong number of nodes")
            self.intentions.setdefault(peer, pack_flags(chosen))

    def _form_groups(self, now: float) -> None:
        task, task_id, rule = self._task, self._setting.task_id, self._rule
        if shortage := self._shortage():
            raise LevelError(shortage)
        willing = self.round.answered & self.intentions.keys()
        workers = sorted(willing, key=lambda worker: order_key(task_id, worker))
        if rule.halved:
            drawn = subset(self._setting.entropy, len(workers), drawn_at_level_one(len(workers)))
            workers = list(compress(workers, drawn.tolist()))
        self._grouped.update(workers)
        if len(workers) < task.least_group:
            return self._finish(None, self._turnout(0), now)

        everywhere = rule.size == rule.candidates
        intentions = () if everywhere else tuple(self.intentions[peer] for peer in workers)
        sizing = size_level(task, len(workers))
        header = task_id, self.level, self._attempt
        self._group(
            Grouping(*header, tuple(workers), intentions, rule.candidates, task.least_group, sizing)
        )
        sizes = self._graph.rings.sizes
        if not sizes.any():
            return self._finish(None, self._turnout(0), now)
        sizing = size_level(task, len(workers), int(sizes[sizes > 0].min()))
        self._grouping = replace(self._grouping, sizing=sizing)
        certificates = [self._certificates[peer] for peer in workers]
        self._exchange = Exchange(self._grouping, self._graph, certificates)
        return self._open("shares", workers, now)

    def _group(self, grouping: Grouping) -> None:
        self._grouping = grouping
        self._graph = grouping.graph()
        self._positions = {peer: position for position, peer in enumerate(grouping.workers)}

    def _close_reports(self, now: float) -> None:
        collected = self._exchange.close()
        recovering = Recovering(self._grouping, self._graph, collected)
        if obstacle := self._obstacle(recovering):
            return self._try_again(obstacle, now)
        turnout = self._turnout(int(recovering.counted.sum()))
        turnout = replace(turnout, seconds=max(0.0, now - self._started), bytes=self._bytes)
        intended = self._intended().astype("<i8").tobytes()
        checkpoint = Checkpoint(self._grouping, collected, intended, turnout)
        self._party.store.put(self._key + "checkpoint", checkpoint)
        return self._recover(checkpoint, recovering, now)

    def _obstacle(self, recovering: Recovering) -> str | None:
        """Why these reports must not be unmasked, if there is a reason."""
        reporters, grouped = int(recovering.reporters.sum()), self._graph.workers
        if reporters < LEAST_REPORTING * grouped:
            return f"only {reporters} of {grouped} participants reported"
        if lost := recovering.beyond_reach():
            return f"dropouts left {lost} workers with too few guardians"
        if self._task.noise_epsilon is not None:
            # Seeds are released per worker, not per node, so one weak sum holds back all.
            rings, counted = self._graph.rings, recovering.counted
            if (rings.sizes - rings.headcounts(counted) > self._task.dropout * rings.sizes).any():
                return "a group lost more workers than its noise can spare"
            if rings.any_split(counted):
                return "dropouts split a ring, which would divide its noise"
        return None

    def _intended(self) -> Ints:
        """At level 1 it includes those not drawn, so intended / counted covers the draw too."""
        if not self._grouping.intentions:
            return np.full(len(self._candidates), len(self.intentions))
        chosen = unpack_intentions(list(self.intentions.values()), len(self._candidates))
        intended: Ints = chosen.sum(axis=0)
        return intended

    def _recover(self, checkpoint: Checkpoint, recovering: Recovering, now: float) -> None:
        self._checkpoint, self._recovering = checkpoint, recovering
        self._started, self._bytes = now - checkpoint.turnout.seconds, checkpoint.turnout.bytes
        self._open("recovery", list(compress(self._positions, recovering.reporters.tolist())), now)

    def _open_sums(self, now: float) -> None:
        recovering, graph, turnout = self._recovering, self._graph, self._checkpoint.turnout
        if lost := recovering.still_missing():
            raise LevelError(f"too few guardians answered to unmask {lost} workers")
        estimates = checked_estimates(
            self._task,
            self.level,
            recovering.sums(),
            intended=np.frombuffer(self._checkpoint.intended, "<i8"),
            sizes=graph.per_node(graph.rings.sizes),
            counted=graph.per_node(graph.rings.headcounts(recovering.counted)),
            workers=turnout.counted,
        )
        dropouts = min(turnout.participants, turnout.dropouts + len(self.round.waiting))
        self._finish(estimates, replace(turnout, dropouts=dropouts), now)

    def _turnout(self, counted: int) -> Turnout:
        return Turnout(len(self._certificates), len(self._grouped), len(self._silent), counted)

    def _finish(self, estimates: Estimates | None, turnout: Turnout, now: float) -> None:
        turnout = replace(turnout, seconds=max(0.0, now - self._started), bytes=self._bytes)
        sizing = None if estimates is None else self._grouping.sizing
        self.tally = make_tally(
            self._setting.task_id, self._task, self._candidates, estimates, turnout, sizing
        )
        self._party.store.delete(self._key)
