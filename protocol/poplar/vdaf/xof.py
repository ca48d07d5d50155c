"""The draft's two extendable output functions (XOFs), and field elements drawn from them."""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import TypeAlias

import numpy as np
from Crypto.Hash import TurboSHAKE128
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from hushpath.protocol.poplar.vdaf.field import INNER, PRIME, Elements, Field, Words

# Gives the next so many bytes of a stream.
Stream: TypeAlias = Callable[[int], bytes]

SEED_BYTES = 32
BLOCK_BYTES = 16
_VERSION = 18
_POPLAR1 = (0, 6)
_IDPF = (1, 0)
_WORD = 2**64 - 1
_ECB = modes.ECB()


class Usage(Enum):
    """What a stream is for: the class of algorithm, its number, and the use within it."""

    SHARD = (*_POPLAR1, 1)
    INNER_MASKS = (*_POPLAR1, 2)
    LEAF_MASKS = (*_POPLAR1, 3)
    VERIFY = (*_POPLAR1, 4)
    EXTEND = (*_IDPF, 0)
    CONVERT = (*_IDPF, 1)

    def tag(self, context: bytes) -> bytes:
        """The domain separation tag."""
        kind, algorithm, use = self.value
        tag = bytes([_VERSION, kind]) + algorithm.to_bytes(4) + use.to_bytes(2) + context
        if len(tag) >= 2**16:
            raise ValueError("the context string is too long")
        return tag


def turboshake(seed: bytes, tag: bytes, binder: bytes) -> Stream:
    """XofTurboShake128."""
    message = len(tag).to_bytes(2, "little") + tag + bytes([len(seed)]) + seed + binder
    return TurboSHAKE128.new(domain=1, data=message).read


class FixedKeyAes:
    """XofFixedKeyAes128, for all seeds under one tag and binder. A seed is a little-endian integer.

    Block i of a stream is AES(σ) ^ σ, where σ is seed ^ i with its halves (low, high) turned into
    (high, high ^ low).
    """

    def __init__(self, tag: bytes, binder: bytes) -> None:
        message = len(tag).to_bytes(2, "little") + tag + binder
        key = TurboSHAKE128.new(domain=2, data=message).read(BLOCK_BYTES)
        self.encrypt = Cipher(algorithms.AES(key), _ECB).encryptor().update

    def expand(self, seed: int, length: int) -> bytes:
        """The first `length` bytes of a seed's stream."""
        high = seed >> 64
        first = high | (high ^ (seed & _WORD)) << 64
        count = -(-length // BLOCK_BYTES)
        blocks = first
        for index in range(1, count):
            blocks |= (first ^ index << 64) << 128 * index
        size = count * BLOCK_BYTES
        hashed = int.from_bytes(self.encrypt(blocks.to_bytes(size, "little")), "little") ^ blocks
        return hashed.to_bytes(size, "little")[:length]


def first_blocks(low: Words, high: Words) -> Words:
    """σ of many seeds, with its halves in a last axis. For block i, XOR i into the second half."""
    blocks = np.empty((*low.shape, 2), "<u8")
    blocks[..., 0] = high
    np.bitwise_xor(high, low, out=blocks[..., 1])
    return blocks


def hash_blocks(xofs: Sequence[FixedKeyAes], blocks: Words) -> tuple[Words, Words]:
    """The halves of AES(σ) ^ σ, which overwrites `blocks`. Each row has its own XOF."""
    # The cipher takes bytes much faster than it takes a row of an array.
    rows = blocks.reshape(-1).view(f"V{blocks[0].nbytes}").tolist()
    encrypted = b"".join([xof.encrypt(row) for xof, row in zip(xofs, rows, strict=True)])
    blocks ^= np.frombuffer(encrypted, "<u8").reshape(blocks.shape)
    return blocks[..., 0], blocks[..., 1]


def draw(stream: Stream, field: Field, count: int) -> list[int]:
    """A stream's next `count` elements."""
    values: list[int] = []
    while len(values) < count:
        values += field.sift(stream((count - len(values)) * field.size))
    return values


def draw_rows(streams: Sequence[Stream], count: int) -> Elements:
    """Each stream's next `count` elements of Field64, as a row."""
    joined = bytearray().join([stream(count * INNER.size) for stream in streams])
    rows = np.frombuffer(joined, "<u8").reshape(len(streams), count)
    for row in np.flatnonzero(rows.max(axis=1) >= PRIME).tolist():
        kept = INNER.sift(rows[row].tobytes())
        rows[row] = kept + draw(streams[row], INNER, count - len(kept))
    return rows
