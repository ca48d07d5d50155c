"""Measures the ε of intentions: how well one tells workers with different prefixes apart.

One node is the probe. Workers are of three kinds: its holders, holders of another candidate,
and holders of none. Under ε-local differential privacy, no event is more than e^ε times as
likely for one kind as for another. The events are taking part, naming the probe, and their
opposites.
"""

import math
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.sampling import Rule

# Three kinds, two events, and both sides of each chance.
BOUNDS_PER_TEST = 12


class Behaviour(NamedTuple):
    """Of the trials of one kind: in how many each of two events happened."""

    trials: int
    events: tuple[int, int]


def held_nodes(candidates: Candidates, paths: Ints) -> Ints:
    """Each worker's node, or -1."""
    nodes = (candidates.held_by(path) for path in paths.tolist())
    return np.array([-1 if node is None else node for node in nodes])


def observed(chosen: Flags, held: Ints, probe: int) -> list[Behaviour]:
    """`chosen` has each worker's intention, and `held` its node or -1."""
    kinds = held == probe, (held != probe) & (held >= 0), held < 0
    took_part = np.any(chosen, axis=1)
    return [
        Behaviour(int(kind.sum()), (int(took_part[kind].sum()), int(chosen[kind, probe].sum())))
        for kind in kinds
    ]


def drawn(rule: Rule, draws: int, entropy: Entropy) -> list[Behaviour]:
    """From the function that workers call, more often than a crowd could. Node 0 is the probe."""
    behaviours = []
    for held in (0, 1, None) if rule.candidates > 1 else (0, None):
        intentions = (rule.choose(held, entropy) for _ in range(draws))
        named = [bool(chosen[0]) for chosen in intentions if chosen is not None]
        behaviours.append(Behaviour(draws, (len(named), sum(named))))
    return behaviours


def epsilon_range(behaviours: Sequence[Behaviour], risk: float) -> tuple[float, float]:
    """Bounds on the largest log ratio of these events, wrong with a chance of at most `risk`."""
    kinds = [kind for kind in behaviours if kind.trials]
    low = high = 0.0
    for happened in zip(*(kind.events for kind in kinds), strict=True):
        chances = [
            chance_range(count, kind.trials, risk / BOUNDS_PER_TEST)
            for count, kind in zip(happened, kinds, strict=True)
        ]
        for event in (chances, [(1 - most, 1 - least) for least, most in chances]):
            for (least, most), (other_least, other_most) in permutations(event, 2):
                low = max(low, math.log(least / other_most) if least else 0.0)
                high = max(high, math.log(most / other_least) if other_least else math.inf)
    return low, high


def finite(bound: float) -> float | None:
    return None if bound == math.inf else bound


def chance_range(successes: int, trials: int, risk: float) -> tuple[float, float]:
    """Chernoff's bounds, each of which fails with a chance of at most `risk`."""
    return _least_chance(successes, trials, risk), 1 - _least_chance(
        trials - successes, trials, risk
    )


def _least_chance(successes: int, trials: int, risk: float) -> float:
    seen = successes / trials
    low, high = 0.0, seen
    for _ in range(50 if successes else 0):
        chance = (low + high) / 2
        divergence = seen * math.log(seen / chance)
        if seen < 1:
            divergence += (1 - seen) * math.log((1 - seen) / (1 - chance))
        low, high = (chance, high) if trials * divergence > -math.log(risk) else (low, chance)
    return low
