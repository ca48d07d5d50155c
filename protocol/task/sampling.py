"""The three methods. Each is only a rule for choosing the nodes that a worker reports to."""

import math
from dataclasses import dataclass

import numpy as np

from hushpath.protocol.arrays import Flags
from hushpath.protocol.randomness import Entropy, coin, subset
from hushpath.protocol.task.parameters import Task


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


def level_rule(task: Task, level: int, candidates: int) -> Rule:
    if task.method == "full" or level == 1:
        return Rule(candidates, candidates, halved=task.method != "full")
    epsilon = task.level_epsilon(level)
    if task.method == "sr":
        return Rule(candidates, 1, *_adaptive_sampling(epsilon))
    sampling = epsilon * task.sampling_share
    size = max(1, round(task.alpha * candidates))
    # The paper's formula uses α in place of s / d, and is biased whenever α d is not whole.
    weight = size * math.exp(epsilon - sampling)
    includes_own = weight / (weight + (candidates - size))
    return Rule(candidates, size, *_adaptive_sampling(sampling), includes_own)


def drawn_at_level_one(asked: int) -> int:
    return (asked + 1) // 2


def _adaptive_sampling(epsilon: float) -> tuple[float, float]:
    """Randomised response on "I hold a candidate"."""
    return 1 / (1 + math.exp(-epsilon)), 1 / (1 + math.exp(epsilon))
