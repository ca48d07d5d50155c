"""Sealed envelopes between certified workers, which the fog node relays but cannot open."""

from dataclasses import dataclass

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role
from hushpath.protocol.identity.keys import KEY_BYTES, PeerId, agree, derive
from hushpath.protocol.peer_sum.masking.masks import SECRET_BYTES

# A share of the round key's secret, then one of the seed. Zeros for a peer that is no guardian.
CONTENT_BYTES = 2 * SECRET_BYTES
SEALED_BYTES = CONTENT_BYTES + 16
# As relayed: the sender's round public key, then the sealed content.
ENVELOPE_BYTES = KEY_BYTES + SEALED_BYTES
_NONCE_BYTES = 12
_MOST_CHANNELS = 20_000


class ExpiredPeerError(PeerError):
    """Clocks differ, so an honest fog node can list a worker whose certificate has just expired."""


@dataclass(frozen=True, slots=True)
class Channel:
    """The two workers' long-term agreement.

    A round key is fresh for each attempt and sealed once for each peer, so it supplies the nonce.
    """

    own: PeerId
    peer: PeerId
    expires: int
    key: bytes

    def seal(self, context: bytes, round_key: bytes, content: bytes) -> bytes:
        bound = context + self.own + self.peer + round_key
        return ChaCha20Poly1305(self.key).encrypt(round_key[:_NONCE_BYTES], content, bound)

    def open(self, context: bytes, envelope: bytes) -> tuple[bytes, bytes]:
        """The peer's round public key, and the content."""
        round_key, sealed = envelope[:KEY_BYTES], envelope[KEY_BYTES:]
        bound = context + self.peer + self.own + round_key
        try:
            content = ChaCha20Poly1305(self.key).decrypt(round_key[:_NONCE_BYTES], sealed, bound)
        except InvalidTag as error:
            raise PeerError(Fault.BAD_ENVELOPE) from error
        return round_key, content


class Channels:
    """One worker's channels in one task. It checks each peer's certificate itself, once."""

    def __init__(self, identity: Identity) -> None:
        self._identity = identity
        self._known: dict[bytes, Channel] = {}

    def to(self, certificate: bytes, now: float) -> Channel:
        channel = self._known.get(certificate)
        if channel is None or now >= channel.expires:
            if len(self._known) >= _MOST_CHANNELS:
                self._known.clear()
            channel = self._known[certificate] = self._open(certificate, now)
        return channel

    def _open(self, encoded: bytes, now: float) -> Channel:
        try:
            peer = Certificate.verify(encoded, self._identity.authority)
            if peer.role is Role.WORKER and now >= peer.expires:
                raise ExpiredPeerError(Fault.UNCERTIFIED, "a peer's certificate has expired")
            peer.require(now, Role.WORKER)
        except InputError as error:
            raise PeerError(Fault.UNCERTIFIED, f"a peer was refused: {error}") from error
        keys = self._identity.keys
        both = b"".join(sorted((keys.public.envelope, peer.keys.envelope)))
        key = derive(agree(keys.envelope, peer.keys.envelope), "envelope", both)
        return Channel(self._identity.peer, peer.peer, peer.expires, key)
