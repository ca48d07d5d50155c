"""A worker's upload: its routes as bits, a report for each, and the teller's sealed shares."""

from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import KEY_BYTES, SIGNATURE_BYTES, PeerId, is_signed, label
from hushpath.protocol.poplar import vdaf
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.wire.messages import Upload

_HPKE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)
# The sender's ephemeral key, the worker's signature and the cipher's tag.
_SEAL_BYTES = KEY_BYTES + SIGNATURE_BYTES + 16
# A batch is what a fog node and a teller handle in one message.
_BATCH_REPORTS = 512
_BATCH_BYTES = 2**20


class Sizes(NamedTuple):
    """The bytes of each field of one upload."""

    nonces: int
    public_shares: int
    input_shares: int
    sealed: int


class UploadFormat:
    """What the signed task fixes about every upload."""

    def __init__(self, setting: Setting) -> None:
        task = setting.task
        self.routes, self.bits = task.routes, task.route_bits
        self.task_hash = sha256(setting.offer.assignment).digest()
        self.context = label("poplar") + self.task_hash
        shares = self.routes * vdaf.input_share_bytes(self.bits)
        public = self.routes * vdaf.public_share_bytes(self.bits)
        self.sizes = Sizes(self.routes * vdaf.NONCE_BYTES, public, shares, shares + _SEAL_BYTES)
        self.per_batch = max(1, min(_BATCH_REPORTS // self.routes, _BATCH_BYTES // sum(self.sizes)))
        self._task_id, self._place_bits = setting.task_id, task.place_bits

    def prefix_bits(self, paths: Ints) -> Flags:
        """For each row: a 0, which says that it is a route, and then each place's number."""
        digits = paths[:, :, None] >> np.arange(self._place_bits)[::-1] & 1
        bits = np.zeros((len(paths), 1 + paths.shape[1] * self._place_bits), np.bool_)
        bits[:, 1:] = digits.reshape(len(paths), -1)
        return bits

    def make(
        self,
        routes: Sequence[Sequence[int]],
        worker: Identity,
        fog: PeerId,
        sealing_key: bytes,
        entropy: Entropy,
    ) -> Upload:
        """Padded with "no route", so that its size says nothing about the trace."""
        # The last bit is padding. It keeps the leaves, and their slow field, out of the counting.
        measurements = [
            [*self.prefix_bits(np.array([route]))[0].tolist(), False] for route in routes
        ]
        measurements += [[True] + [False] * (self.bits - 1)] * (self.routes - len(routes))
        nonces = [entropy(vdaf.NONCE_BYTES) for _ in measurements]
        reports = [
            vdaf.shard(self.context, measurement, nonce, entropy(vdaf.RAND_BYTES))
            for measurement, nonce in zip(measurements, nonces, strict=True)
        ]
        public, own, tellers = map(b"".join, zip(*reports, strict=True))
        binding = self._binding(fog, worker.peer, b"".join(nonces), public)
        signed = tellers + worker.keys.sign("teller's shares", binding + tellers)
        try:
            sealed = _HPKE.encrypt(signed, X25519PublicKey.from_public_bytes(sealing_key), binding)
        except ValueError as error:
            raise PeerError(Fault.MALFORMED, "the teller's key is unusable") from error
        return Upload(self._task_id, b"".join(nonces), public, own, sealed)

    def open(
        self,
        key: X25519PrivateKey,
        fog: PeerId,
        worker: Certificate,
        nonces: bytes,
        public_shares: bytes,
        sealed: bytes,
    ) -> bytes:
        """The teller's input shares, if this worker made them for just these reports."""
        binding = self._binding(fog, worker.peer, nonces, public_shares)
        try:
            signed = _HPKE.decrypt(sealed, key, binding)
        except (InvalidTag, ValueError) as error:
            raise PeerError(Fault.BAD_ENVELOPE, "an upload's sealed shares did not open") from error
        shares, signature = signed[:-SIGNATURE_BYTES], signed[-SIGNATURE_BYTES:]
        if not is_signed(worker.keys.signing, "teller's shares", binding + shares, signature):
            raise PeerError(Fault.UNCERTIFIED, "an upload does not carry its worker's signature")
        self.check_shares(public_shares, shares)
        return shares

    def sign_key(self, teller: Identity, sealing_key: bytes) -> bytes:
        return teller.keys.sign("sealing key", self.task_hash + sealing_key)

    def check_key(self, teller: Certificate, sealing_key: bytes, signature: bytes) -> None:
        if not is_signed(
            teller.keys.signing, "sealing key", self.task_hash + sealing_key, signature
        ):
            raise PeerError(Fault.UNCERTIFIED, "the key does not carry the teller's signature")

    def check_shares(self, public_shares: bytes, input_shares: bytes) -> None:
        reports = zip(
            split(public_shares, self.routes), split(input_shares, self.routes), strict=True
        )
        if not all(vdaf.is_well_formed(self.bits, *report) for report in reports):
            raise PeerError(Fault.MALFORMED, "an upload holds a report that is not well formed")

    def _binding(self, fog: PeerId, worker: PeerId, nonces: bytes, public_shares: bytes) -> bytes:
        reports = sha256(nonces + public_shares).digest()
        return label("upload") + self.task_hash + fog + worker + reports


def split(joined: bytes, parts: int) -> list[bytes]:
    size = len(joined) // parts
    return [joined[part * size : (part + 1) * size] for part in range(parts)]


def nonces_in(joined: bytes) -> list[bytes]:
    return split(joined, len(joined) // vdaf.NONCE_BYTES)
