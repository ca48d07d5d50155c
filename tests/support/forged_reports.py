"""Poplar1 reports of workers that lie. Each is well formed, so only the sketch can tell."""

from enum import Enum

import numpy as np

from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.vdaf.field import INNER, LEAF
from hushpath.protocol.poplar.vdaf.idpf import KEY_BYTES, convert, extend, generate
from hushpath.protocol.poplar.vdaf.layout import pack_public_share
from hushpath.protocol.poplar.vdaf.xof import SEED_BYTES, FixedKeyAes, Usage, draw, turboshake

_AGREEING_LEVELS = 5


class Lie(Enum):
    # A vote for the measurement and one for its twin, which has bit `fork` flipped. The twin's is 1
    # for five levels from there, and 1 or -1 below. It shows where both are candidates.
    TWICE = "twice"
    # These two show where the measurement's prefix is a candidate.
    TWO = "two"
    MINUS_ONE = "minus one"
    # Random values at every node, which show at any candidate.
    GARBAGE = "garbage"


def forge(context, measurement, nonce, rand, lie, fork=1):
    """Like `vdaf.shard`. Authenticators match the false votes, as a careful liar's would."""
    _, leader, helper = vdaf.shard(context, measurement, nonce, rand)
    bits = len(measurement)
    own = turboshake(rand[-SEED_BYTES:], Usage.SHARD.tag(context), nonce)
    authenticators = draw(own, INNER, bits - 1) + draw(own, LEAF, 1)
    rng = np.random.default_rng(list(rand))
    if lie is Lie.GARBAGE:
        controls = rng.integers(0, 2, 2 * bits).tolist()
        numbers = [int.from_bytes(rng.bytes(16)) for _ in range(3 * bits)]
        return pack_public_share(controls, numbers[:bits], numbers[bits:]), leader, helper
    if lie is Lie.TWICE:
        key, public = _two_paths(context, measurement, nonce, authenticators, fork, rng)
        return public, key + leader[KEY_BYTES:], key + helper[KEY_BYTES:]
    vote = {Lie.TWO: 2, Lie.MINUS_ONE: -1}[lie]
    values = [(vote, vote * k) for k in authenticators]
    keys = leader[:KEY_BYTES], helper[:KEY_BYTES]
    return generate(context, measurement, values, nonce, keys), leader, helper


def _two_paths(context, measurement, nonce, authenticators, fork, rng):
    """With one key for both servers, a node is worth ± its correction where control bits differ."""
    path = [int(bit) for bit in measurement]
    twin = [bit ^ (level == fork) for level, bit in enumerate(path)]
    inner = len(path) - 1
    extender, converter = (
        FixedKeyAes(usage.tag(context), nonce).expand for usage in (Usage.EXTEND, Usage.CONVERT)
    )

    def signs(key, bits):
        seed, control, found = int.from_bytes(key, "little"), 0, []
        for bit in bits:
            child = extend(extender, seed)[bit]
            control ^= child & 1
            seed, _ = convert(converter, child & ~1, INNER)
            found.append(2 * control - 1)
        return found

    depth = min(fork + _AGREEING_LEVELS, inner)
    key = rng.bytes(KEY_BYTES)
    while signs(key, path[:depth]) != signs(key, twin[:depth]):
        key = rng.bytes(KEY_BYTES)
    controls = [int(side in pair) for pair in zip(path, twin, strict=True) for side in (0, 1)]
    pairs = zip([*signs(key, path[:inner]), 1], authenticators, strict=True)
    values = [value for sign, k in pairs for value in (sign, sign * k)]
    return key, pack_public_share(controls, [0] * len(path), values)
