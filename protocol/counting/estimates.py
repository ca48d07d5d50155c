"""From sums to estimated counts with 95% intervals."""

import math
from dataclasses import dataclass

import numpy as np

from hushpath.protocol.arrays import Floats, Ints

_Z = 1.959963984540054


@dataclass(frozen=True, slots=True)
class Estimates:
    """An estimate of a true count N has the variance `sampling` × N + `noise`."""

    counts: Floats
    sampling: Floats
    noise: Floats

    def __getitem__(self, nodes: Ints) -> "Estimates":
        return Estimates(self.counts[nodes], self.sampling[nodes], self.noise[nodes])

    def intervals(self) -> tuple[Floats, Floats]:
        """Score intervals: every N within 1.96 of its own standard deviations.

        Unlike estimate ± 1.96 σ, they keep their coverage at small counts.
        """
        counts = np.maximum(self.counts, 0)
        shift = _Z**2 * self.sampling / 2
        reach = np.sqrt(shift**2 + _Z**2 * (self.sampling * counts + self.noise))
        return np.clip(counts + shift - reach, 0, counts), counts + shift + reach

    def added_up(self, targets: Ints, size: int) -> "Estimates":
        """Add the independent estimates that share a target, such as one path's fog nodes."""

        def total(values: Floats) -> Floats:
            return np.bincount(targets, values, size).astype(np.float64)

        weights = np.maximum(self.counts, 1e-9)
        sampling = total(self.sampling * weights) / np.maximum(total(weights), 1e-9)
        return Estimates(total(self.counts), sampling, total(self.noise))


def noise_variance(epsilon: float, shape: Floats) -> Floats:
    """The variance of `shape` whole discrete Laplace draws, or of pieces that add up to so many."""
    return shape * (2 * math.exp(-epsilon) / math.expm1(-epsilon) ** 2)


def noise_bound(epsilon: float, shape: Floats) -> Floats:
    """A size that such noise passes with a chance below 2^-64 (Chernoff, at ε / 2)."""
    return (2 / epsilon) * (46 + shape * math.log1p(math.exp(-epsilon / 2)))


def estimate(
    sums: Ints, p: float, intended: Ints, counted: Ints, variance: Floats | float = 0.0
) -> Estimates:
    """Per node: sum / p, scaled by intended / counted. A node with nobody counted gives 0."""
    chance = p * np.where(counted > 0, counted / np.maximum(intended, 1), 1.0)
    return Estimates(
        np.where(counted > 0, sums / chance, 0.0), (1 - chance) / chance, variance / chance**2
    )
