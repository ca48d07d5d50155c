"""One task at the cloud: the fog nodes' tallies, merged level by level."""

from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.counting.merge import merge_level
from hushpath.protocol.counting.tallies import tally_estimates, tally_paths
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.task.result import RESULT_FORMAT, Level, Result, State
from hushpath.protocol.task.sizing import Sizing
from hushpath.protocol.task.statement import privacy_statement
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Offer, Progress, Tally, TallyReceipt
from hushpath.protocol.wire.signed_task import read_assignment
from hushpath.protocol.wire.status import FogStatus, TaskStatus


class Ledger(Struct, frozen=True):
    """All that the cloud must not forget about a running task."""

    requester: bytes
    submitted: float
    # Per fog node: how many levels it has delivered, and its tallies that wait for other nodes'.
    delivered: dict[str, int]
    unmerged: dict[str, tuple[Tally, ...]]
    ceilings: dict[str, float]
    missing: dict[str, str] = {}
    levels: tuple[Level, ...] = ()
    sizings: tuple[tuple[Sizing, ...], ...] = ()
    # The survivors of the last merged level.
    prefixes: bytes = b""
    cancelled: bool = False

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
        assignment = read_assignment(offer)
        self.id, self.task = assignment.id, assignment.task
        self.fogs, self.expires = assignment.fogs, assignment.expires
        self.progress: dict[str, Progress] = {}

    @property
    def active_fogs(self) -> list[str]:
        return [fog for fog in self.fogs if fog not in self.ledger.missing]

    @property
    def state(self) -> State:
        if self.ledger.cancelled:
            return "cancelled"
        if not self.active_fogs:
            return "failed"
        if len(self.ledger.levels) < self.task.length:
            return "running"
        return "partial" if self.ledger.missing else "done"

    def owed_since(self, fog: str) -> float | None:
        """From when this fog node's silence holds the task up. None if it owes nothing."""
        done = self.ledger.delivered[fog]
        if done >= self.task.length:
            return None
        return max(self.ledger.submitted, self.task.window_end(done + 1))

    def take_tally(self, fog: str, tally: Tally) -> None:
        """A repeat changes nothing."""
        done = self.ledger.delivered[fog]
        if not 1 <= tally.level <= min(done + 1, self.task.length):
            raise PeerError(Fault.OUT_OF_ROUND)
        if tally.level > done:
            tally_paths(self.task, tally)
            tally_estimates(tally)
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
        if level == len(self.ledger.levels):
            return TallyReceipt(self.id, level, self.ledger.prefixes)
        return None

    def give_up_on(self, fog: str, reason: str) -> None:
        self.ledger = replace(self.ledger, missing=self.ledger.missing | {fog: reason})
        self._merge()

    def result(self) -> Result:
        levels = self.ledger.levels
        return Result(
            format=RESULT_FORMAT,
            state=self.state,
            workers=max((level.workers for level in levels), default=0),
            paths=levels[-1].paths[: self.task.top] if len(levels) == self.task.length else (),
            privacy=privacy_statement(self.task, self.ledger.sizings),
            levels=levels,
            missing=self.ledger.missing,
            task=self.task,
        )

    def status(self, connected: set[str]) -> TaskStatus:
        done, windows = len(self.ledger.levels), self.task.steps.windows
        return TaskStatus(
            id=self.id.hex(),
            state=self.state,
            submitted=self.ledger.submitted,
            length=self.task.length,
            levels_done=done,
            next_window=windows[done + 1] if windows and self.state == "running" else None,
            fogs=tuple(self._fog_status(fog, fog in connected) for fog in self.fogs),
        )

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

    def _merge(self) -> None:
        """Merge each level that no active fog node still owes. A missing one's tallies count."""
        while True:
            ledger = self.ledger
            tallies = {fog: queue[0] for fog, queue in ledger.unmerged.items() if queue}
            if not tallies or any(fog not in tallies for fog in self.active_fogs):
                return
            ceilings = ledger.ceilings | {
                fog: max(ledger.ceilings[fog], tally.ceiling) for fog, tally in tallies.items()
            }
            prefixes = codec.unpack_paths(
                ledger.prefixes, len(ledger.levels), len(self.task.places.names), 2**31
            )
            level, kept = merge_level(self.task, prefixes, tallies, ceilings)
            sizings = tuple(tally.sizing for tally in tallies.values() if tally.sizing)
            self.ledger = replace(
                ledger,
                unmerged={fog: queue[1:] for fog, queue in ledger.unmerged.items()},
                ceilings=ceilings,
                levels=(*ledger.levels, level),
                sizings=(*ledger.sizings, sizings),
                prefixes=codec.pack_paths(kept),
            )
