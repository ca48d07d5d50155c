"""Key generation for the incremental distributed point function (IDPF).

Each server's key grows into a binary tree, with a seed, a control bit and two values at each node.
The public share corrects the trees so that they are equal off the measurement's path. On it, their
values differ by a chosen pair. This side handles one report, for which integers beat arrays.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

from hushpath.protocol.poplar.vdaf.field import INNER, LEAF, Field
from hushpath.protocol.poplar.vdaf.layout import pack_public_share
from hushpath.protocol.poplar.vdaf.xof import BLOCK_BYTES, FixedKeyAes, Usage, turboshake

# Gives the first so many bytes of a seed's stream.
Expander: TypeAlias = Callable[[int, int], bytes]

KEY_BYTES = BLOCK_BYTES
# A child's lowest bit is its control bit, and the rest is its seed.
_SEED = 2**128 - 2


def generate(
    context: bytes,
    path: Sequence[bool],
    values: Sequence[tuple[int, int]],
    nonce: bytes,
    keys: Sequence[bytes],
) -> bytes:
    """The public share with which two keys give shares of `values` along `path`, and else of 0."""
    tags = Usage.EXTEND.tag(context), Usage.CONVERT.tag(context)
    inner: list[Expander] = [FixedKeyAes(tag, nonce).expand for tag in tags]
    leaf: list[Expander] = [partial(_expand_at_leaf, tag, nonce) for tag in tags]
    levels = [(INNER, inner)] * (len(path) - 1) + [(LEAF, leaf)]

    seed0, seed1 = (int.from_bytes(key, "little") for key in keys)
    control0, control1 = 0, 1
    control_fixes: list[int] = []
    seed_fixes: list[int] = []
    value_fixes: list[int] = []
    for bit, pair, (field, (extender, converter)) in zip(
        map(int, path), values, levels, strict=True
    ):
        left0, right0 = extend(extender, seed0)
        left1, right1 = extend(extender, seed1)
        left, right = left0 ^ left1, right0 ^ right1
        seed_fix = _select(bit, right, left) & _SEED
        left_fix, right_fix = (left ^ bit ^ 1) & 1, (right ^ bit) & 1
        fix = seed_fix | _select(bit, left_fix, right_fix)

        child0 = _select(bit, left0, right0) ^ control0 * fix
        child1 = _select(bit, left1, right1) ^ control1 * fix
        control0, control1 = child0 & 1, child1 & 1
        seed0, values0 = convert(converter, child0 & _SEED, field)
        seed1, values1 = convert(converter, child1 & _SEED, field)

        sign = 1 - 2 * control1
        control_fixes += left_fix, right_fix
        seed_fixes.append(seed_fix)
        value_fixes.append(sign * (pair[0] - values0[0] + values1[0]))
        value_fixes.append(sign * (pair[1] - values0[1] + values1[1]))
    return pack_public_share(control_fixes, seed_fixes, value_fixes)


def extend(expand: Expander, seed: int) -> tuple[int, int]:
    """A node's left and right child, before their correction."""
    stream = expand(seed, 2 * KEY_BYTES)
    left, right = stream[:KEY_BYTES], stream[KEY_BYTES:]
    return int.from_bytes(left, "little"), int.from_bytes(right, "little")


def convert(expand: Expander, seed: int, field: Field) -> tuple[int, list[int]]:
    """The seed that a node hands on to its children, and its two values."""
    length = KEY_BYTES + 2 * field.size
    while True:
        stream = expand(seed, length)
        values = field.sift(stream[KEY_BYTES:])
        if len(values) == 2:
            return int.from_bytes(stream[:KEY_BYTES], "little"), values
        length += field.size


def _expand_at_leaf(tag: bytes, nonce: bytes, seed: int, length: int) -> bytes:
    return turboshake(seed.to_bytes(KEY_BYTES, "little"), tag, nonce)(length)


def _select(bit: int, if_clear: int, if_set: int) -> int:
    return if_clear ^ (if_clear ^ if_set) * bit
