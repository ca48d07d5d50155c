"""A party's long-term keys, and the one way in which keys are derived."""

import os
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.randomness import Entropy

KEY_BYTES = 32
SIGNATURE_BYTES = 64
_SHA256 = SHA256()

# A party is known everywhere by its public transport key, which transports authenticate.
PeerId: TypeAlias = bytes


@cache
def label(purpose: str) -> bytes:
    """Keeps what is derived, hashed or signed for one purpose useless for any other."""
    return b"hushpath/1/" + purpose.encode() + b"\0"


def derive(secret: bytes, purpose: str, context: bytes = b"") -> bytes:
    return HKDF(_SHA256, KEY_BYTES, None, label(purpose) + context).derive(secret)


def agree(private: X25519PrivateKey, public: bytes) -> bytes:
    try:
        return private.exchange(X25519PublicKey.from_public_bytes(public))
    except ValueError as error:
        raise PeerError(Fault.MALFORMED, "a peer's public key is unusable") from error


def is_signed(signing_key: bytes, purpose: str, body: bytes, signature: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(signing_key).verify(signature, label(purpose) + body)
    except (InvalidSignature, ValueError):
        return False
    return True


@dataclass(frozen=True, slots=True)
class PublicKeys:
    signing: bytes
    envelope: bytes
    transport: PeerId

    def to_bytes(self) -> bytes:
        return self.signing + self.envelope + self.transport

    @classmethod
    def from_bytes(cls, packed: bytes) -> "PublicKeys":
        if len(packed) != 3 * KEY_BYTES:
            raise InputError("the public keys have the wrong length")
        return cls(packed[:KEY_BYTES], packed[KEY_BYTES:-KEY_BYTES], packed[-KEY_BYTES:])


class PrivateKeys:
    """Three independent keys from one seed, so that no key serves two protocols."""

    def __init__(self, seed: bytes) -> None:
        if len(seed) != KEY_BYTES:
            raise InputError("the private key has the wrong length")
        self.seed = seed
        self.signing = Ed25519PrivateKey.from_private_bytes(derive(seed, "signing key"))
        self.envelope = X25519PrivateKey.from_private_bytes(derive(seed, "envelope key"))
        self.transport = X25519PrivateKey.from_private_bytes(derive(seed, "transport key"))
        self.public = PublicKeys(
            self.signing.public_key().public_bytes_raw(),
            self.envelope.public_key().public_bytes_raw(),
            self.transport.public_key().public_bytes_raw(),
        )

    @classmethod
    def generate(cls, entropy: Entropy = os.urandom) -> "PrivateKeys":
        return cls(entropy(KEY_BYTES))

    def sign(self, purpose: str, body: bytes) -> bytes:
        return self.signing.sign(label(purpose) + body)
