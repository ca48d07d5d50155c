"""A worker's two round secrets, and the additive shares in Z/2^32 that they expand to."""

from collections.abc import Sequence

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20

from hushpath.protocol.arrays import Flags, RingVector
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.keys import agree, derive
from hushpath.protocol.wire.messages import RoundMessage

# A round secret is this many elements of Shamir's field: just under 160 bits.
SECRET_ELEMENTS = 10
SECRET_BYTES = 2 * SECRET_ELEMENTS

_CURVE_PRIME = 2**255 - 19
# The u of each point whose order divides 8, on Curve25519 and its twist.
_SMALL_ORDER = frozenset(
    {
        0,
        1,
        _CURVE_PRIME - 1,
        325606250916557431795983626356110631294008115727848805560023387167927233504,
        39382357235489614581723060781553021112529911719440698176882885853963445705823,
    }
)


def round_context(message: RoundMessage) -> bytes:
    """What every key and envelope of one attempt is bound to."""
    return message.task + bytes((message.level,)) + message.attempt.to_bytes(4, "big")


def round_key(secret: bytes, context: bytes) -> X25519PrivateKey:
    return X25519PrivateKey.from_private_bytes(derive(secret, "round key", context))


def check_round_key(public: bytes) -> None:
    """A point of small order would make every neighbour's key agreement fail."""
    if int.from_bytes(public, "little") % 2**255 % _CURVE_PRIME in _SMALL_ORDER:
        raise PeerError(Fault.MALFORMED, "a round key has small order")


def seed_check(seed: bytes, context: bytes) -> bytes:
    """Lets the fog node tell whether guardians gave it true shares of the seed."""
    return derive(seed, "seed check", context)


def self_mask(seed: bytes, context: bytes, nodes: int) -> RingVector:
    return np.frombuffer(_keystream(derive(seed, "self mask", context), nodes), "<u4")


def pair_masks(
    key: X25519PrivateKey, peer_keys: Sequence[bytes], links: Flags, context: bytes
) -> RingVector:
    """Per node, the sum of this worker's shares with its neighbours there.

    `links` has a row for each peer and a column for each node. Of two neighbours, the one with
    the smaller round public key adds their share and the other subtracts it.
    """
    own = key.public_key().public_bytes_raw()
    streams = [
        _keystream(derive(agree(key, peer), "pair mask", context + _both(own, peer)), shared)
        for peer, shared in zip(peer_keys, links.sum(axis=1).tolist(), strict=True)
    ]
    shares = np.zeros(links.shape, np.uint32)
    shares[links] = np.frombuffer(b"".join(streams), "<u4")
    signs = np.array([1 if own < peer else 2**32 - 1 for peer in peer_keys], np.uint32)
    total: RingVector = np.einsum("p,pn->n", signs, shares)
    return total


def _both(one: bytes, other: bytes) -> bytes:
    return one + other if one < other else other + one


def _keystream(key: bytes, elements: int) -> bytes:
    """Each key is expanded once, so the nonce can be fixed."""
    return Cipher(ChaCha20(key, bytes(16)), None).encryptor().update(bytes(4 * elements))
