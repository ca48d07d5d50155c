"""One task at a teller. It trusts neither the fog nodes nor the cloud."""

from functools import reduce

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from msgspec import Struct

from hushpath.protocol.arrays import pack_flags, unpack_array, unpack_flags
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, InputError, LevelError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Role
from hushpath.protocol.identity.keys import KEY_BYTES, PeerId, derive
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import NEVER, LevelFinished
from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.holdings import MOST_OPEN_BATCHES, TELLER, Holdings, Reports
from hushpath.protocol.poplar.levels import Level
from hushpath.protocol.poplar.uploads import UploadFormat, nonces_in, split
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    AskKeys,
    AskShare,
    Batch,
    BatchCounted,
    BatchOpened,
    CountShare,
    Failure,
    Keys,
    Message,
    Sketch,
    SketchEnd,
    SketchReply,
    TallyReceipt,
    Turnout,
)


class _Standing(Struct, frozen=True):
    level: int
    prefixes: bytes = b""
    # The level's one answer, and the fog nodes whose reports it adds up.
    share: CountShare | None = None
    fogs: bytes = b""
    failure: str | None = None


class TellerTask:
    def __init__(self, setting: Setting, membership: Membership, now: float) -> None:
        self.expires = setting.assignment.expires
        self.deadline = NEVER
        self._setting, self._party, self._id = setting, setting.party, setting.task_id
        self._membership = membership
        self._format = UploadFormat(setting)
        store, key = self._party.store, setting.key("poplar", "/secret")
        # Fresh for this task, so that erasing it makes every recorded upload useless.
        self._secret = store.get(key, bytes) or setting.entropy(KEY_BYTES)
        store.put(key, self._secret)
        self._sealing = X25519PrivateKey.from_private_bytes(derive(self._secret, "sealing key"))
        self._holdings = {
            fog: Holdings(setting, self._format, TELLER, fog, self._verify_key(fog), self._wake)
            for fog in setting.assignment.fogs
        }
        # The ids of workers and the nonces of reports, over all fog nodes. Each counts once.
        self._seen: set[bytes] = set()
        for holdings in self._holdings.values():
            for reports in holdings.all_reports():
                self._recall(reports)
        # By fog node and batch: the request that waits for an evaluation, and who sent it.
        self._pending: dict[str, dict[int, tuple[PeerId, Sketch | SketchEnd]]] = {
            fog: {} for fog in self._holdings
        }
        self._level: Level | None = None
        stored = store.get(setting.key("poplar", "/standing"), _Standing)
        self._begin(stored or _Standing(setting.task.level_after(0)))

    def owed_to_cloud(self) -> Message | None:
        """What is repeated until the cloud has acted on it."""
        failure = self._standing.failure
        return self._standing.share if failure is None else Failure(self._id, failure)

    def from_cloud(self, message: AskShare | TallyReceipt, now: float) -> None:
        standing, task = self._standing, self._setting.task
        if message.level != standing.level or self._level is None:
            raise PeerError(Fault.OUT_OF_ROUND)
        if isinstance(message, AskShare):
            self._answer(self._level, message.fogs)
        elif standing.share is None or message.prefixes is None or standing.level == task.length:
            raise PeerError(Fault.OUT_OF_ROUND)
        else:
            self._begin(_Standing(task.level_after(standing.level), message.prefixes))
            self._wake(now)
        if owed := self.owed_to_cloud():
            self._setting.server_link.send(owed, now)

    def from_fog(self, fog: Certificate, message: Message, now: float) -> None:
        if fog.name not in self._holdings:
            raise PeerError(Fault.WRONG_SENDER, "the task does not name this fog node")
        match message:
            case AskKeys():
                public = self._sealing.public_key().public_bytes_raw()
                signature = self._format.sign_key(self._party.identity, public)
                self._party.send(
                    fog.peer, Keys(self._id, public, signature, self._verify_key(fog.name))
                )
            case Batch():
                opened = self._admit(fog, message).opened
                self._party.send(fog.peer, BatchOpened(self._id, message.batch, opened))
            case Sketch() | SketchEnd():
                pending = self._pending[fog.name]
                if message.batch not in self._holdings[fog.name].checks:
                    raise PeerError(Fault.OUT_OF_ROUND, "this teller does not hold that batch")
                if message.batch not in pending and len(pending) >= MOST_OPEN_BATCHES:
                    raise PeerError(Fault.TOO_FAST, "too many batches at once")
                pending[message.batch] = fog.peer, message
                self._wake(now)
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def tick(self, now: float) -> None:
        self.deadline = NEVER
        for fog, pending in self._pending.items():
            for batch, (peer, request) in list(pending.items()):
                try:
                    if (reply := self._reply(self._holdings[fog], request)) is None:
                        continue
                    self._party.send(peer, reply)
                except PeerError as error:
                    self._party.reject(error)
                del pending[batch]

    def end(self) -> None:
        self._party.store.delete(self._setting.key("poplar"))

    def _verify_key(self, fog: str) -> bytes:
        return derive(self._secret, "verification key", fog.encode())

    def _wake(self, now: float) -> None:
        self.deadline = now

    def _save(self, standing: _Standing) -> None:
        self._standing = standing
        self._party.store.put(self._setting.key("poplar", "/standing"), standing)

    def _begin(self, standing: _Standing) -> None:
        task = self._setting.task
        everywhere = np.ones(len(task.places.names), np.bool_)
        candidates = Candidates.unpack(task, standing.level, standing.prefixes, everywhere)
        self._level = None
        try:
            if len(candidates) and standing.failure is None:
                self._level = Level(self._setting, self._format, candidates)
        except LevelError as error:
            self._party.warn("task_failed", task=self._id.hex(), reason=str(error))
            standing = _Standing(standing.level, failure=str(error))
        self._save(standing)

    def _admit(self, fog: Certificate, batch: Batch) -> Reports:
        holdings, sizes = self._holdings[fog.name], self._format.sizes
        if batch.batch in holdings.checks:
            return holdings.reports(batch.batch)
        if any(check.level for check in holdings.checks.values()):
            raise PeerError(Fault.UNSAFE, "uploads were added after the counting had begun")
        certificates = codec.unpack_list(batch.certificates)
        if not 0 < len(certificates) <= self._format.per_batch:
            raise PeerError(Fault.MALFORMED, "a batch is empty or too large")
        columns = [
            unpack_array(packed, f"V{size}", len(certificates)).tolist()
            for packed, size in (
                (batch.nonces, sizes.nonces),
                (batch.public_shares, sizes.public_shares),
                (batch.sealed, sizes.sealed),
            )
        ]
        workers, shares = [], []
        for upload in zip(certificates, *columns, strict=True):
            try:
                worker, own = self._open(fog, *upload)
            except PeerError as error:
                self._party.reject(error)
                worker, own = b"", bytes(sizes.input_shares)
            workers.append(worker)
            shares.append(own)
        opened = pack_flags(np.array([bool(worker) for worker in workers]))
        reports = Reports(
            tuple(workers), (), opened, batch.nonces, batch.public_shares, b"".join(shares)
        )
        holdings.add(batch.batch, reports)
        return reports

    def _open(
        self, fog: Certificate, certificate: bytes, nonces: bytes, public: bytes, sealed: bytes
    ) -> tuple[PeerId, bytes]:
        # A certificate may have run out between the upload and now.
        opened = (self._setting.assignment.closes or 0) - self._setting.task.timing.collect
        try:
            worker = Certificate.verify(certificate, self._party.identity.authority)
            worker.require(opened, Role.WORKER)
        except InputError as error:
            raise PeerError(Fault.UNCERTIFIED, f"an upload was refused: {error}") from error
        if worker.peer in self._membership.revocations.peers:
            raise PeerError(Fault.UNCERTIFIED, "an upload came from a revoked worker")
        shares = self._format.open(self._sealing, fog.peer, worker, nonces, public, sealed)
        marks = {worker.peer, *nonces_in(nonces)}
        if len(marks) <= self._format.routes or not marks.isdisjoint(self._seen):
            raise PeerError(Fault.REPEATED, "a worker or a report came twice")
        self._seen |= marks
        return worker.peer, shares

    def _recall(self, reports: Reports) -> None:
        nonces = split(reports.nonces, len(reports.workers))
        for worker, own in zip(reports.workers, nonces, strict=True):
            if worker:
                self._seen.update((worker, *nonces_in(own)))

    def _reply(self, holdings: Holdings, request: Sketch | SketchEnd) -> Message | None:
        """None while the request must wait, for an evaluation or for the cloud's candidates."""
        level, standing, batch = self._level, self._standing, request.batch
        if standing.share and request.level == self._setting.task.level_after(standing.level):
            return None
        if level is None or request.level != level.number or standing.share:
            raise PeerError(Fault.OUT_OF_ROUND, "that level is not being counted")
        header = self._id, level.number, batch
        if isinstance(request, Sketch):
            if request.candidates != level.digest:
                raise PeerError(Fault.UNSAFE, "a fog node's candidates are not the cloud's")
            check = holdings.answer(level, batch, request.first)
            return SketchReply(*header, check.first, check.second) if check else None
        if holdings.checks[batch].level != level.number:
            raise PeerError(Fault.OUT_OF_ROUND)
        holdings.take_second(batch, request.second)
        return BatchCounted(*header) if holdings.count(level, batch) else None

    def _answer(self, level: Level, fogs: bytes) -> None:
        if self._standing.share is not None:
            if fogs != self._standing.fogs:
                raise PeerError(Fault.UNSAFE, "a level's share was asked for twice")
            return
        included = unpack_flags(fogs, len(self._holdings)).tolist()
        totals = (
            each.total(level)
            for each, on in zip(self._holdings.values(), included, strict=True)
            if on
        )
        values = level.noisy_share(reduce(vdaf.add, totals, np.zeros(level.size, np.uint64)))
        share = CountShare(self._id, level.number, values, Turnout(), 0)
        self._save(_Standing(level.number, self._standing.prefixes, share, fogs))
        self._party.events.append(LevelFinished(self._id, level.number, share.turnout))
