"""The bytes of a report's public share and of its input shares."""

from functools import lru_cache

import numpy as np

from hushpath.protocol.poplar.vdaf.field import INNER, LEAF, PRIME
from hushpath.protocol.poplar.vdaf.xof import BLOCK_BYTES, SEED_BYTES

NONCE_BYTES = 16
# A level's number is bound to the sketch in two bytes.
_MOST_BITS = 2**16


@lru_cache(maxsize=64)
def public_share_layout(bits: int) -> np.dtype[np.void]:
    """Each level's corrections: two control bits (lowest first), a seed and two values."""
    values = _value_pairs(bits)
    controls = ("controls", "u1", ((2 * bits + 7) // 8,))
    return np.dtype([controls, ("seeds", "<u8", (bits, 2)), *values])


@lru_cache(maxsize=64)
def input_share_layout(bits: int) -> np.dtype[np.void]:
    """The IDPF key, the seed of the sketch's masks, and each level's shares of A and B."""
    return np.dtype([("key", "<u8", (2,)), ("mask_seed", f"V{SEED_BYTES}"), *_value_pairs(bits)])


def _value_pairs(bits: int) -> list[tuple[str, str, tuple[int, ...]]]:
    if not 1 <= bits <= _MOST_BITS:
        raise ValueError(f"a measurement has 1 to {_MOST_BITS} bits")
    return [("inner", f"<u{INNER.size}", (bits - 1, 2)), ("leaf", f"V{LEAF.size}", (2,))]


def public_share_bytes(bits: int) -> int:
    return public_share_layout(bits).itemsize


def input_share_bytes(bits: int) -> int:
    return input_share_layout(bits).itemsize


def pack_public_share(controls: list[int], seeds: list[int], values: list[int]) -> bytes:
    """From two control bits, one seed and two values for each level."""
    return b"".join(
        [
            np.packbits(np.array(controls, np.uint8), bitorder="little").tobytes(),
            *[seed.to_bytes(BLOCK_BYTES, "little") for seed in seeds],
            _pack_value_pairs(values),
        ]
    )


def pack_input_share(key: bytes, mask_seed: bytes, values: list[int]) -> bytes:
    return key + mask_seed + _pack_value_pairs(values)


def _pack_value_pairs(values: list[int]) -> bytes:
    return INNER.pack(values[:-2]) + LEAF.pack(values[-2:])


def is_well_formed(bits: int, public_share: bytes, input_share: bytes) -> bool:
    """Whether both decode: their lengths are right, padding is zero and values are in range."""
    if (len(public_share), len(input_share)) != (public_share_bytes(bits), input_share_bytes(bits)):
        return False
    public = np.frombuffer(public_share, public_share_layout(bits))
    private = np.frombuffer(input_share, input_share_layout(bits))
    if int.from_bytes(public["controls"].tobytes(), "little") >> 2 * bits:
        return False
    return all(
        share["inner"].max(initial=0) < PRIME
        and all(int.from_bytes(value, "little") < LEAF.prime for value in share["leaf"][0].tolist())
        for share in (public, private)
    )
