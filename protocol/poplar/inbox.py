"""A fog node's uploads for one task: taken one by one, and passed to the teller in batches."""

from collections.abc import Iterable

from msgspec import Struct

from hushpath.protocol.arrays import unpack_flags
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.poplar.holdings import Reports
from hushpath.protocol.poplar.uploads import UploadFormat, nonces_in, split
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Batch, Upload


class _Taken(Struct, frozen=True, array_like=True):
    worker: bytes
    name: str
    certificate: bytes
    upload: Upload


class Inbox:
    """An upload stays here until the teller has answered for its batch."""

    def __init__(self, setting: Setting, format: UploadFormat) -> None:
        self._store, self._format, self._task_id = setting.party.store, format, setting.task_id
        self._key = setting.key("poplar", "/inbox/")
        # Everyone who has uploaded, with the nonces that tell a repeat from a second upload.
        self.uploaded: dict[PeerId, bytes] = {}
        self._nonces: set[bytes] = set()
        for _, taken in self._store.scan(self._key, _Taken):
            self._note(taken.worker, taken.upload.nonces)

    def recall(self, passed_on: Iterable[Reports]) -> None:
        for reports in passed_on:
            nonces = split(reports.nonces, len(reports.workers))
            for worker, own in zip(reports.workers, nonces, strict=True):
                self._note(worker, own)

    def take(self, worker: Certificate, upload: Upload) -> None:
        parts = upload.nonces, upload.public_shares, upload.input_shares, upload.sealed
        if tuple(map(len, parts)) != self._format.sizes:
            raise PeerError(Fault.MALFORMED, "the upload is not of the size that the task fixes")
        self._format.check_shares(upload.public_shares, upload.input_shares)
        nonces = set(nonces_in(upload.nonces))
        if worker.peer in self.uploaded:
            raise PeerError(Fault.REPEATED, "this worker has already uploaded")
        if len(nonces) < self._format.routes or not nonces.isdisjoint(self._nonces):
            raise PeerError(Fault.REPEATED, "a report's nonce has been used before")
        batch, slot = divmod(len(self.uploaded), self._format.per_batch)
        taken = _Taken(worker.peer, worker.name, worker.encoded, upload)
        self._store.put(f"{self._key}{batch}/{slot}", taken)
        self._note(worker.peer, upload.nonces)

    def batches(self, *, closed: bool) -> int:
        """The last one is ready only when it is full, or no more uploads can come."""
        whole, rest = divmod(len(self.uploaded), self._format.per_batch)
        return whole + (closed and rest > 0)

    def for_teller(self, batch: int) -> Batch:
        taken = self._taken(batch)
        return Batch(
            self._task_id,
            batch,
            codec.pack_list(each.certificate for each in taken),
            *_joined(taken, "nonces", "public_shares", "sealed"),
        )

    def hand_over(self, batch: int, opened: bytes) -> Reports:
        """Gives the fog node's own part of a batch, and erases the rest."""
        taken = self._taken(batch)
        unpack_flags(opened, len(taken))
        self._store.delete(f"{self._key}{batch}/")
        workers, names = zip(*((each.worker, each.name) for each in taken), strict=True)
        return Reports(
            workers, names, opened, *_joined(taken, "nonces", "public_shares", "input_shares")
        )

    def _taken(self, batch: int) -> list[_Taken]:
        size = self._format.per_batch
        slots = range(min(size, len(self.uploaded) - batch * size))
        return [
            each
            for slot in slots
            if (each := self._store.get(f"{self._key}{batch}/{slot}", _Taken))
        ]

    def _note(self, worker: PeerId, nonces: bytes) -> None:
        self.uploaded[worker] = nonces
        self._nonces.update(nonces_in(nonces))


def _joined(taken: list[_Taken], *fields: str) -> list[bytes]:
    return [b"".join(getattr(each.upload, field) for each in taken) for field in fields]
