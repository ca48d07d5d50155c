"""Rules for choosing the nodes that a worker reports to."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from hushpath.protocol.arrays import Flags
from hushpath.protocol.randomness import Entropy, coin, subset


@dataclass(frozen=True, slots=True)
class Rule:
    """One level's rule. A holder is a worker whose prefix is one of the candidates."""

    candidates: int
    # How many nodes a participant chooses: s.
    size: int
    holder_joins: float = 1.0
    other_joins: float = 1.0
    # The chance that a participating holder's choice includes its own node: q.
    includes_own: float = 1.0
    # The fog node draws half of those who answer, and that share multiplies `p`.
    halved: bool = False

    @property
    def p(self) -> float:
        """The chance that a holder intends to report to its own node."""
        return self.holder_joins * self.includes_own

    def choose(self, held: int | None, entropy: Entropy) -> Flags | None:
        """Draw a worker's intention. None means that it sits the level out."""
        if not coin(entropy, self.other_joins if held is None else self.holder_joins):
            return None
        if self.size == self.candidates:
            return np.ones(self.candidates, np.bool_)
        if held is None:
            return subset(entropy, self.candidates, self.size)
        own = coin(entropy, self.includes_own)
        return np.insert(subset(entropy, self.candidates - 1, self.size - own), held, own)


class Budget(NamedTuple):
    """A level's part of the task's `epsilon`, and the task's parameters for spending it."""

    epsilon: float
    sampling_share: float
    alpha: float


# From the number of candidates and the budget.
Sampler: TypeAlias = Callable[[int, Budget], Rule]


def one_node(candidates: int, budget: Budget) -> Rule:
    """The paper's LDPss1: a holder names its own node, and anyone else a uniform one."""
    return Rule(candidates, 1, *_adaptive_sampling(budget.epsilon))


def share_of_nodes(candidates: int, budget: Budget) -> Rule:
    """The paper's LDPss2: a random share of the nodes, which only leans towards one's own."""
    sampling = budget.epsilon * budget.sampling_share
    size = max(1, round(budget.alpha * candidates))
    # The paper's formula uses α in place of s / d, and is biased whenever α d is not whole.
    weight = size * math.exp(budget.epsilon - sampling)
    includes_own = weight / (weight + (candidates - size))
    return Rule(candidates, size, *_adaptive_sampling(sampling), includes_own)


def drawn_at_level_one(asked: int) -> int:
    return (asked + 1) // 2


def _adaptive_sampling(epsilon: float) -> tuple[float, float]:
    """Randomised response on "I hold a candidate"."""
    return 1 / (1 + math.exp(-epsilon)), 1 / (1 + math.exp(epsilon))
