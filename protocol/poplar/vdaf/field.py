"""The draft's fields, and arithmetic on arrays of Field64, which is all that counting needs."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hushpath.protocol.arrays import Ints, unpack_array
from hushpath.protocol.errors import Fault, PeerError

Words: TypeAlias = NDArray[np.uint64]
# Words that are reduced modulo PRIME.
Elements: TypeAlias = NDArray[np.uint64]

PRIME = 2**64 - 2**32 + 1
_PRIME = np.uint64(PRIME)
# The low half of a word. It is also 2^64 modulo PRIME.
_LOW = np.uint64(2**32 - 1)
_HALF = np.uint64(32)
_LIMB_WEIGHTS = np.array([2 ** (16 * (i + j)) % PRIME for i, j in np.ndindex(4, 4)], np.uint64)
# So many products of two 16-bit limbs add up to less than 2^53, which a float holds exactly.
_LONGEST_DOT = 2**21


class Field(NamedTuple):
    """A prime field whose elements are Python's integers, each `size` bytes on the wire."""

    prime: int
    size: int

    def pack(self, values: Iterable[int]) -> bytes:
        prime, size = self
        return b"".join([(value % prime).to_bytes(size, "little") for value in values])

    def sift(self, stream: bytes) -> list[int]:
        """The elements that random bytes give. A draw outside the field is left out."""
        prime, size = self
        mask = (1 << prime.bit_length()) - 1
        values = []
        for start in range(0, len(stream), size):
            value = int.from_bytes(stream[start : start + size], "little") & mask
            if value < prime:
                values.append(value)
        return values


INNER = Field(PRIME, 8)
LEAF = Field(2**255 - 19, 32)


def subtract(a: Elements, b: Elements) -> Elements:
    difference = a - b
    difference += (a < b) * _PRIME
    return difference


def add(a: Elements, b: Elements) -> Elements:
    return subtract(a, _PRIME - b)


def negate(a: Elements) -> Elements:
    return subtract(np.zeros_like(a), a)


def multiply(a: Elements, b: Elements) -> Elements:
    a_low, a_high, b_low, b_high = a & _LOW, a >> _HALF, b & _LOW, b >> _HALF
    # The high word of the product, by long multiplication. Working in place spares the cache.
    carry = a_low * b_low
    carry >>= _HALF
    a_low *= b_high
    carry += a_low
    middle = a_high * b_low
    middle += np.bitwise_and(carry, _LOW, out=a_low)
    middle >>= _HALF
    carry >>= _HALF
    a_high *= b_high
    a_high += carry
    a_high += middle
    return _reduce(a_high, np.multiply(a, b, out=a_low))


def _reduce(high: Words, low: Words) -> Elements:
    """high·2^64 + low in the field, where 2^64 is 2^32 - 1 and 2^96 is -1."""
    low = np.minimum(low, low - _PRIME)
    return add(subtract(low, high >> _HALF), (high & _LOW) * _LOW)


def total(a: Elements, axis: int) -> Elements:
    """The sums along an axis of fewer than 2^32 elements."""
    carries = (a & _LOW).sum(axis) >> _HALF
    return _reduce(((a >> _HALF).sum(axis) + carries) >> _HALF, a.sum(axis))


def dots(rows: Sequence[Elements], weights: Elements) -> Elements:
    """For k arrays of the shape (n, d) of `weights`, the (n, k) inner products along d.

    A matrix product of 16-bit limbs is exact in floats, and leaves only 16 numbers to reduce.
    """
    if weights.shape[1] > _LONGEST_DOT:
        raise ValueError("an inner product is too long to be exact")
    limbs = np.empty((len(rows) + 1, *weights.shape, 4))
    for limb, words in zip(limbs, [*rows, weights], strict=True):
        limb[:] = np.ascontiguousarray(words, "<u8").view("<u2").reshape(limb.shape)
    products = (limbs[:-1].swapaxes(2, 3) @ limbs[-1]).astype(np.uint64)
    return total(multiply(products.reshape(len(rows), -1, 16), _LIMB_WEIGHTS), axis=2).T


def from_signed(values: Ints) -> Elements:
    return values.astype(np.uint64) + (values < 0) * _PRIME


def to_signed(elements: Elements) -> Ints:
    """The representatives nearest to zero."""
    return (elements - (elements > PRIME // 2) * _PRIME).astype(np.int64)


def encode(elements: Elements) -> bytes:
    return elements.astype("<u8", copy=False).tobytes()


def decode(packed: bytes, count: int) -> Elements:
    """Read exactly `count` elements that a peer sent."""
    words = unpack_array(packed, "<u8", count).astype(np.uint64)
    if (words >= _PRIME).any():
        raise PeerError(Fault.MALFORMED, "a value lies outside the field")
    return words
