"""One task at the cloud: the fog nodes' tallies, merged level by level."""

from collections import Counter
from collections.abc import Collection, Mapping

from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.counting.certainty import judged
from hushpath.protocol.counting.merge import merge_level
from hushpath.protocol.counting.tallies import tally_estimates, tally_paths
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Role
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import RESULT_FORMAT, Level, Result, State
from hushpath.protocol.task.sizing import Sizing
from hushpath.protocol.task.statement import privacy_statement
from hushpath.protocol.task.trips import DAY
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import CountShare, Offer, Progress, Tally, TallyReceipt
from hushpath.protocol.wire.signed_task import read_assignment
from hushpath.protocol.wire.status import FogStatus, TaskStatus

# How long after its submission, its last window or its last upload a task may take.
TASK_LIFETIME = 7 * DAY
_END_OF_TIME = 2.0**35


def uploads_close(task: Task, now: float) -> float:
    """For a task that is signed now. Without uploads, it is when the last window ends."""
    collecting = task.timing.collect if task.traits.has_teller else 0
    return min(max(now, task.window_end(task.length)) + collecting, _END_OF_TIME)


def expiry(task: Task, now: float) -> float:
    return min(uploads_close(task, now) + TASK_LIFETIME, _END_OF_TIME)


class Ledger(Struct, frozen=True):
    """All that the cloud must not forget about a running task."""

    requester: bytes
    submitted: float
    # Per fog node: the last level that it has delivered, and its counts that wait for others'.
    delivered: dict[str, int]
    unmerged: dict[str, tuple[Tally | CountShare, ...]]
    ceilings: dict[str, float]
    missing: dict[str, str] = {}
    levels: tuple[Level, ...] = ()
    sizings: tuple[tuple[Sizing, ...], ...] = ()
    # The survivors of the last merged level.
    prefixes: bytes = b""
    cancelled: bool = False
    # When uploads were closed ahead of time.
    closed: float | None = None
    # The servers that have taken the task. None of them is offered it a second time.
    holders: tuple[str, ...] = ()
    # Only in a named task.
    name: str | None = None
    run: int | None = None
    scheduled: float | None = None

    @classmethod
    def opened(cls, requester: bytes, fogs: tuple[str, ...], now: float) -> "Ledger":
        return cls(
            requester,
            now,
            dict.fromkeys(fogs, 0),
            dict.fromkeys(fogs, ()),
            dict.fromkeys(fogs, 0.0),
        )


class CloudTask:
    def __init__(self, offer: Offer, ledger: Ledger) -> None:
        self.offer = offer
        self.ledger = ledger
        self.assignment = assignment = read_assignment(offer)
        self.id, self.task = assignment.id, assignment.task
        self.fogs, self.expires = assignment.fogs, assignment.expires
        self.progress: dict[str, Progress] = {}
        self.declines: dict[str, Counter[str]] = {}
        # Servers whose state does not fit the cloud's: what is wrong, and since when.
        self.astray: dict[str, tuple[str, float]] = {}

    @property
    def active_fogs(self) -> list[str]:
        return [fog for fog in self.fogs if fog not in self.ledger.missing]

    @property
    def levels_done(self) -> int:
        """The last level that has been merged, or 0."""
        return self.ledger.levels[-1].level if self.ledger.levels else 0

    @property
    def is_offered(self) -> bool:
        return True

    @property
    def has_failed(self) -> bool:
        return not self.active_fogs

    @property
    def state(self) -> State:
        if self.ledger.cancelled:
            return "cancelled"
        if self.has_failed:
            return "failed"
        if self.levels_done < self.task.length:
            return "running"
        return "partial" if self.ledger.missing else "done"

    def servers(self) -> list[tuple[Role, str]]:
        """Those that still take part."""
        return [(Role.FOG, fog) for fog in self.active_fogs]

    def involves(self, server: Certificate) -> bool:
        return (server.role, server.name) in self.servers()

    def was_taken_by(self, server: str) -> bool:
        return server in self.ledger.holders or self.ledger.delivered.get(server, 0) > 0

    def skips_a_level(self, fog: str, tally: Tally | CountShare) -> bool:
        """A fog node sends a level only when the one before has been acknowledged."""
        return self.task.length >= tally.level > self.task.level_after(self.ledger.delivered[fog])

    def reason_to_give_up(
        self, server: str, revoked: bool, heard: float, tellers: Collection[str], now: float
    ) -> str | None:
        """`heard` is when the server last spoke, and `tellers` are those that are connected."""
        done, patience = self.ledger.delivered.get(server, 0), self.task.timing.patience
        if done >= self.task.length:
            return None
        if revoked:
            return "its certificate was revoked"
        if now >= self.expires:
            return "the task expired before it finished"
        if now - max(heard, self._owed_since(done)) > patience + FOG_HEARTBEAT:
            return f"it was silent for over {patience:g} seconds"
        return None

    def take_tally(self, fog: str, tally: Tally | CountShare) -> None:
        """A repeat changes nothing."""
        done = self.ledger.delivered[fog]
        if tally.level not in self.task.counted_levels or tally.level > self.task.level_after(done):
            raise PeerError(Fault.OUT_OF_ROUND)
        if tally.level > done:
            self._check(tally)
            unmerged = self.ledger.unmerged
            self.ledger = replace(
                self.ledger,
                delivered=self.ledger.delivered | {fog: tally.level},
                unmerged=unmerged | {fog: (*unmerged[fog], tally)},
            )
            self._merge()

    def receipt(self, level: int) -> TallyReceipt | None:
        if self.task.pruning == "local":
            return TallyReceipt(self.id, level, None)
        if level == self.levels_done:
            return TallyReceipt(self.id, level, self.ledger.prefixes)
        return None

    def give_up_on(self, fog: str, reason: str) -> None:
        self.ledger = replace(self.ledger, missing=self.ledger.missing | {fog: reason})
        self._merge()

    def result(self) -> Result:
        levels = self.ledger.levels
        result = Result(
            format=RESULT_FORMAT,
            state=self.state,
            workers=max((level.workers for level in levels), default=0),
            paths=levels[-1].paths[: self.task.top] if self.levels_done == self.task.length else (),
            privacy=privacy_statement(self.task, self.ledger.sizings, self._broken_off()),
            levels=levels,
            missing=self.ledger.missing,
            declined=self._declined(),
            name=self.ledger.name,
            run=self.ledger.run,
            scheduled=self.ledger.scheduled,
            task=self.task,
        )
        return judged(result, self.ledger.ceilings)

    def status(self, connected: Collection[str]) -> TaskStatus:
        waits = self.task.steps.windows and self.state == "running"
        return TaskStatus(
            id=self.id.hex(),
            state=self.state,
            submitted=self.ledger.submitted,
            length=self.task.length,
            levels_done=self.levels_done,
            next_window=self.task.window_end(self.task.level_after(self.levels_done))
            if waits
            else None,
            fogs=tuple(self._fog_status(fog, fog in connected) for fog in self.fogs),
            name=self.ledger.name,
            run=self.ledger.run,
            scheduled=self.ledger.scheduled,
            declined=self._declined(),
        )

    def _declined(self) -> dict[str, int]:
        return dict(sum(self.declines.values(), Counter[str]()).most_common())

    def _fog_status(self, fog: str, connected: bool) -> FogStatus:
        failure, progress = self.ledger.missing.get(fog), self.progress.get(fog)
        done = self.ledger.delivered[fog]
        status = FogStatus(name=fog, connected=connected, levels_done=done, failure=failure)
        if progress is None or failure is not None or self.state != "running":
            return status
        return replace(
            status,
            level=progress.level,
            stage=progress.stage,
            answered=progress.answered,
            expected=progress.expected,
        )

    def _broken_off(self) -> int:
        """How many levels some fog node may have begun, which will never be merged."""
        ledger = self.ledger
        ended = self.fogs if ledger.cancelled or self.has_failed else ledger.missing
        fewest = min((ledger.delivered[fog] for fog in ended), default=None)
        if fewest is None:
            return 0
        return sum(level > min(fewest, self.levels_done) for level in self.task.counted_levels)

    def _owed_since(self, done: int) -> float:
        """From when the silence of a fog node that has delivered this level holds the task up."""
        return max(self.ledger.submitted, self.task.window_end(self.task.level_after(done)))

    def _check(self, counts: Tally | CountShare) -> None:
        if not isinstance(counts, Tally):
            raise PeerError(Fault.WRONG_SENDER)
        tally_paths(self.task, counts)
        tally_estimates(counts)

    def _next_level(self) -> dict[str, Tally | CountShare] | None:
        """Its counts, once no active fog node still owes them. A missing one's are included."""
        counts = {fog: queue[0] for fog, queue in self.ledger.unmerged.items() if queue}
        return counts if counts and all(fog in counts for fog in self.active_fogs) else None

    def _as_tallies(
        self, counts: Mapping[str, Tally | CountShare]
    ) -> tuple[dict[str, Tally], int] | None:
        """With the number of rejected reports. None while more is needed to read them."""
        return {fog: each for fog, each in counts.items() if isinstance(each, Tally)}, 0

    def _merge(self) -> None:
        while (counts := self._next_level()) and (readable := self._as_tallies(counts)):
            ledger, (tallies, rejected) = self.ledger, readable
            ceilings = ledger.ceilings | {
                fog: max(ledger.ceilings[fog], tally.ceiling) for fog, tally in tallies.items()
            }
            before = ledger.levels[-1] if ledger.levels else None
            level, kept = merge_level(self.task, before, tallies, ceilings)
            sizings = tuple(tally.sizing for tally in tallies.values() if tally.sizing)
            self.ledger = replace(
                ledger,
                unmerged={fog: queue[1:] for fog, queue in ledger.unmerged.items()},
                ceilings=ceilings,
                levels=(*ledger.levels, replace(level, rejected=rejected)),
                sizings=(*ledger.sizings, sizings),
                prefixes=codec.pack_paths(kept),
            )
