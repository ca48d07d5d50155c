"""Random draws from a stream of bytes. Every real party passes `os.urandom` as the stream."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hushpath.protocol.arrays import Flags, Floats, Ints

Entropy: TypeAlias = Callable[[int], bytes]


def uniforms(entropy: Entropy, count: int) -> Floats:
    """Uniform on the open interval (0, 1), with 52 random bits each."""
    words = np.frombuffer(entropy(8 * count), "<u8") >> np.uint64(12)
    draws: Floats = (words + 0.5) * 2.0**-52
    return draws


def coin(entropy: Entropy, chance: float) -> bool:
    return int.from_bytes(entropy(8), "little") < chance * 2.0**64


def subset(entropy: Entropy, population: int, size: int) -> Flags:
    """A uniform subset of exactly `size` items: those with the smallest random keys."""
    chosen = np.zeros(population, np.bool_)
    if size > 0:
        keys = np.frombuffer(entropy(8 * population), "<u8")
        chosen[np.argpartition(keys, size - 1)[:size]] = True
    return chosen


def below(entropy: Entropy, bound: int, count: int) -> Ints:
    """Exactly uniform integers under a `bound` just short of 2^16, by rejection."""
    drawn = np.empty(0, np.int64)
    while len(drawn) < count:
        words = np.frombuffer(entropy(2 * (count + 8)), "<u2")
        drawn = np.concatenate([drawn, words[words < bound]])
    return drawn[:count]
