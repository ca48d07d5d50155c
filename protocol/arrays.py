"""Array types, and the packed forms in which vectors travel."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hushpath.protocol.errors import Fault, PeerError

Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Octets: TypeAlias = NDArray[np.uint8]
RingVector: TypeAlias = NDArray[np.uint32]


def pack_flags(flags: Flags) -> bytes:
    return np.packbits(flags).tobytes()


def unpack_flags(packed: bytes, count: int) -> Flags:
    octets = unpack_array(packed, "u1", (count + 7) // 8)
    return np.unpackbits(octets, count=count).view(np.bool_)


def unpack_array(packed: bytes, dtype: str, count: int) -> NDArray[Any]:
    """Read exactly `count` items that a peer sent."""
    if len(packed) != count * np.dtype(dtype).itemsize:
        raise PeerError(Fault.MALFORMED, "a vector has the wrong length")
    return np.frombuffer(packed, dtype)
