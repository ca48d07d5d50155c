"""One server's shares of one fog node's uploads, checked and added up batch by batch.

At each level a batch goes through three steps, at the fog node and the teller alike:
`first_share`, `answer` and `count`. A step gives nothing while its evaluation is under way, and
is simply called again. What a step has sent is stored, so a restart repeats it exactly.
"""

from collections.abc import Callable, Iterator
from functools import partial
from hashlib import sha256

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.arrays import Flags, pack_flags, unpack_flags
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.machine.party import Job
from hushpath.protocol.poplar import evaluation, vdaf
from hushpath.protocol.poplar.evaluation import Evaluated
from hushpath.protocol.poplar.levels import Level
from hushpath.protocol.poplar.uploads import UploadFormat

# The draft's Leader and Helper.
FOG, TELLER = 0, 1
# How many batches may be under way at once, which bounds the memory and feeds a cluster.
MOST_OPEN_BATCHES = 32
_SKETCH_ELEMENTS = 3


class Reports(Struct, frozen=True):
    """One batch. It never changes."""

    workers: tuple[bytes, ...]
    names: tuple[str, ...]
    # Per worker: the teller could open its shares.
    opened: bytes
    nonces: bytes
    public_shares: bytes
    input_shares: bytes


class Check(Struct, frozen=True):
    """How far one batch has come."""

    reports: int
    # Per report: it has passed every check so far.
    alive: bytes
    # The last level at which this server has answered, and the hash of what it answered to.
    level: int = 0
    answered: bytes = b""
    first: bytes = b""
    second: bytes = b""
    their_second: bytes | None = None
    counted: bool = False

    def living(self) -> Flags:
        return unpack_flags(self.alive, self.reports)


class _Total(Struct, frozen=True):
    level: int
    sums: bytes


class Holdings:
    def __init__(
        self,
        setting: Setting,
        format: UploadFormat,
        server: int,
        fog: str,
        verify_key: bytes,
        on_evaluated: Callable[[float], None],
    ) -> None:
        self._party, self._store = setting.party, setting.party.store
        self._format, self._server, self._verify_key = format, server, verify_key
        self._key = setting.key("poplar", f"/of/{fog}/")
        self._on_evaluated = on_evaluated
        stored = self._store.scan(self._key + "check/", Check)
        self.checks = {int(batch): check for batch, check in stored}
        # By batch: the evaluations of sets of its reports, with None for one under way.
        self._evaluated: dict[int, dict[tuple[int, bytes], Evaluated | None]] = {}

    def add(self, batch: int, reports: Reports) -> None:
        alive = np.repeat(unpack_flags(reports.opened, len(reports.workers)), self._format.routes)
        self._store.put(f"{self._key}reports/{batch}", reports)
        self._save(batch, Check(len(alive), pack_flags(alive)))

    def reports(self, batch: int) -> Reports:
        reports = self._store.get(f"{self._key}reports/{batch}", Reports)
        assert reports is not None
        return reports

    def all_reports(self) -> Iterator[Reports]:
        return map(self.reports, self.checks)

    def first_share(self, level: Level, batch: int) -> bytes | None:
        evaluated = self._evaluate(level, batch, self.checks[batch].living())
        return evaluated.sketch if evaluated else None

    def answer(self, level: Level, batch: int, their_first: bytes) -> Check | None:
        """Works out the second share. Answers to two different sketches would give a vote away."""
        check, digest = self.checks[batch], sha256(their_first).digest()
        if check.level == level.number:
            if check.answered != digest:
                raise PeerError(Fault.UNSAFE, "a batch was sketched twice at one level")
            return check
        reports = int(check.living().sum())
        theirs = vdaf.decode(their_first, _SKETCH_ELEMENTS * reports)
        evaluated = self._evaluate(level, batch, check.living())
        if evaluated is None:
            return None
        sketch = vdaf.add(vdaf.decode(evaluated.sketch, len(theirs)), theirs)
        correlation = vdaf.decode(evaluated.correlation, 2 * reports).reshape(-1, 2)
        second = vdaf.second_share(self._server, correlation, sketch.reshape(-1, _SKETCH_ELEMENTS))
        shares = evaluated.sketch, vdaf.encode(second)
        return self._save(batch, Check(check.reports, check.alive, level.number, digest, *shares))

    def take_second(self, batch: int, their_second: bytes) -> None:
        check = self.checks[batch]
        if check.their_second is None:
            vdaf.decode(their_second, int(check.living().sum()))
            self._save(batch, replace(check, their_second=their_second))

    def count(self, level: Level, batch: int) -> bool:
        """Adds the reports that passed to the level's total, and drops the others for good."""
        check = self.checks[batch]
        if check.level != level.number or check.their_second is None or check.counted:
            return check.level == level.number and check.counted
        living = check.living()
        failed = np.zeros_like(living)
        seconds = (
            vdaf.decode(each, int(living.sum())) for each in (check.second, check.their_second)
        )
        failed[living] = vdaf.add(*seconds) != 0
        # Taking the few failures out again saves keeping every report's share of every candidate.
        everyone, liars = (self._evaluate(level, batch, each) for each in (living, failed))
        if everyone is None or liars is None:
            return False
        sums = vdaf.subtract(*(vdaf.decode(each.sums, level.size) for each in (everyone, liars)))
        total = vdaf.encode(vdaf.add(self.total(level), sums))
        self._store.put(self._key + "total", _Total(level.number, total))
        self._save(batch, replace(check, alive=pack_flags(living & ~failed), counted=True))
        del self._evaluated[batch]
        return True

    def total(self, level: Level) -> vdaf.Elements:
        total = self._store.get(self._key + "total", _Total)
        if total is None or total.level != level.number:
            return np.zeros(level.size, np.uint64)
        return vdaf.decode(total.sums, level.size)

    def _save(self, batch: int, check: Check) -> Check:
        self.checks[batch] = check
        self._store.put(f"{self._key}check/{batch}", check)
        return check

    def _evaluate(self, level: Level, batch: int, rows: Flags) -> Evaluated | None:
        if not rows.any():
            self._evaluated.setdefault(batch, {})
            return Evaluated(b"", b"", vdaf.encode(np.zeros(level.size, np.uint64)))
        known, key = self._evaluated.setdefault(batch, {}), (level.number, pack_flags(rows))
        if key not in known:
            known[key] = None
            reports = self.reports(batch)
            request = evaluation.Request(
                *(self._server, self._format.context, self._verify_key, self._format.bits),
                *(level.size, level.depth, level.prefix_bits),
                *(
                    np.frombuffer(part, "u1").reshape(len(rows), -1)[rows].tobytes()
                    for part in (reports.nonces, reports.public_shares, reports.input_shares)
                ),
            )
            done = partial(self._take_evaluation, known, key)
            self._party.events.append(
                Job(evaluation.evaluate, msgspec.msgpack.encode(request), done)
            )
        return known[key]

    def _take_evaluation(
        self,
        known: dict[tuple[int, bytes], Evaluated | None],
        key: tuple[int, bytes],
        outcome: bytes,
        now: float,
    ) -> None:
        known[key] = msgspec.msgpack.decode(outcome, type=Evaluated)
        self._on_evaluated(now)
