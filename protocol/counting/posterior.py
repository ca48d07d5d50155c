"""From noisy counts to likely counts. It reads only what is released, so it costs no privacy.

Most candidates are empty, so the largest noisy counts are often the largest draws of noise. Each
candidate gets a prior around its prefix's count times its share in `transitions`. The prior is a
mixture of negative binomials, from narrow to very wide, and a heavy tail that ignores the shares.
The level's own counts decide the mixture, and how far the shares are trusted.
"""

import math

import numpy as np

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.transitions import Transitions
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.task.levels import level_noise_epsilon
from hushpath.protocol.task.parameters import Task

# These were chosen on generated crowds (benchmarks/accuracy.py).
_SHAPES = (16.0, 4.0, 1.0, 0.25, 0.06, 0.015, 0.004)
_TAIL_POWER = 2.0
_TAIL_SHARE = 0.1
_TRUSTS = (1.0, 0.8, 0.5, 0.0)
_PASSES = 8
_MIXING_STEPS = 15

# The tables' prior means begin here, and grow by this ratio.
_LEAST_MEAN = 1e-4
_MEAN_RATIO = 1.25
# Beyond so many deviations of the noise, a count speaks for itself.
_CLEAR = 12
_WIDEST_CELL = 0.04
# Below any task's, but a fog node can claim less.
_LEAST_NOISE = 1e-12


class Posterior:
    """Counts are grouped into cells, and all sums over them are done once, in tables."""

    def __init__(
        self, task: Task, candidates: Candidates, estimates: Estimates, prefix_counts: Floats
    ) -> None:
        self._estimates = estimates
        noisy = estimates.noise > 0
        self._sampling = float(np.median(estimates.sampling[noisy]))
        # A count that lacks some fog node's part has less noise, but is no surer than the others.
        self._noise = max(float(np.quantile(estimates.noise[noisy], 0.95)), _LEAST_NOISE)
        prefix_counts = np.maximum(prefix_counts, _LEAST_MEAN)
        self._tail = (1 + self._sampling) / (level_noise_epsilon(task, candidates.level) or 1)
        self._tabulate(max(float(estimates.counts.max()), float(prefix_counts.max())))
        self._fit(Transitions(task, candidates, prefix_counts), candidates.parents, prefix_counts)

    def is_clear(self, nodes: Ints) -> Flags:
        """Whether the noise is too small, beside these counts, for a prior to matter."""
        counts = self._estimates.counts[nodes]
        return counts > max(_CLEAR * math.sqrt(self._noise), 2 / _WIDEST_CELL)

    def masses(self, nodes: Ints) -> Floats:
        """For each of these nodes, the chance of each cell."""
        row, between = np.divmod(self._positions(self._means[nodes]), 1)
        prior, row = np.tensordot(self._mixture, self._priors, 1), row.astype(np.int64)
        masses = prior[row] + between[:, None] * (prior[row + 1] - prior[row])
        masses *= self._likelihoods(self._estimates.counts[nodes])
        shares: Floats = masses / masses.sum(axis=1, keepdims=True)
        return shares

    def expected_in_cells(self, nodes: Flags) -> Floats:
        """How many of these nodes are expected to have their count in each cell."""
        prior = np.tensordot(self._mixture, self._priors, 1)
        found = np.bincount(self._entries(self._means)[nodes], minlength=self._evidence.shape[1])
        weights = (found / (self._mixture @ self._evidence)).reshape(len(prior), -1)
        expected: Floats = (prior * (weights @ self._seen_as)).sum(axis=0)
        return expected

    def _tabulate(self, largest: float) -> None:
        deviation, edges = math.sqrt(self._noise), [0]
        while (edge := edges[-1]) < 1.5 * largest + _CLEAR * deviation + 2:
            edges.append(edge + max(1, int(min(edge / 4, max(deviation / 4, edge * _WIDEST_CELL)))))
        # Cell i holds the whole counts from edges[i] to just under edges[i + 1].
        self.edges = np.array(edges, np.float64)
        self._widths = np.diff(self.edges)
        self.centres = centres = self.edges[:-1] + (self._widths - 1) / 2

        seen = np.r_[-centres[centres < 4 * deviation][:0:-1], centres]
        self._columns = ((seen[1:] + seen[:-1]) / 2).searchsorted(self._estimates.counts)
        self._seen_as = self._likelihoods(seen)
        rows = math.ceil(math.log(edges[-1] / _LEAST_MEAN, _MEAN_RATIO)) + 2
        means = _LEAST_MEAN * _MEAN_RATIO ** np.arange(rows)[:, None]
        logs = [_negative_binomial(centres, means, shape) for shape in _SHAPES]
        logs.append(np.broadcast_to(-_TAIL_POWER * np.log(centres + 1), logs[0].shape))
        priors = np.exp(logs - np.max(logs, axis=2, keepdims=True)) * self._widths + 1e-100
        # By component, prior mean and cell.
        self._priors = priors / priors.sum(axis=2, keepdims=True)
        # By component and entry, which is a prior mean with a noisy count.
        self._evidence = (self._priors @ self._seen_as.T).reshape(len(logs), -1)
        self._moments = (self._priors * centres @ self._seen_as.T).reshape(len(logs), -1)

    def _fit(self, transitions: Transitions, parents: Ints, prefix_counts: Floats) -> None:
        """Expectation maximisation: likely counts and their prior improve each other in turn."""
        totals = prefix_counts[parents]
        self._means = even = totals * transitions.shares()
        tail = min(_TAIL_SHARE, _TAIL_SHARE * even.mean() / (self._priors[-1, 0] @ self.centres))
        self._start = np.r_[np.full(len(_SHAPES), (1 - tail) / len(_SHAPES)), tail]
        for _ in range(_PASSES):
            self._adopt([self._means])
            transitions.learn(self.counts)
            shares = transitions.shares()
            scale = self.counts.sum() / (totals @ shares)
            self._means = transitions.without_own(min(scale, 1) * totals * shares, self.counts)
        blends = [self._means**trust * even ** (1 - trust) for trust in _TRUSTS]
        self._adopt([each * self._means.sum() / each.sum() for each in blends])

    def _adopt(self, choices: list[Floats]) -> None:
        """Take the prior means that explain the noisy counts best, with their best mixture."""
        entries = [self._entries(means) for means in choices]
        fits = [self._mix(each) for each in entries]
        best = max(range(len(fits)), key=lambda index: fits[index][0])
        self._means, self._mixture = choices[best], fits[best][1]
        # Each node's likely count, as exactly as the tables have it.
        self.counts: Floats = (self._mixture @ self._moments / (self._mixture @ self._evidence))[
            entries[best]
        ]

    def _mix(self, entries: Ints) -> tuple[float, Floats]:
        """The log of the marginal likelihood, and the components' weights."""
        found = np.bincount(entries)
        used = np.flatnonzero(found)
        evidence, found, mixture = self._evidence[:, used], found[used], self._start
        for _ in range(_MIXING_STEPS):
            mixture = mixture * (evidence @ (found / (mixture @ evidence))) + self._start
            mixture /= mixture.sum()
        return float(found @ np.log(mixture @ evidence)), mixture

    def _positions(self, means: Floats) -> Floats:
        rows = np.log(np.maximum(means, _LEAST_MEAN) / _LEAST_MEAN) / math.log(_MEAN_RATIO)
        positions: Floats = np.minimum(rows, self._priors.shape[1] - 2)
        return positions

    def _entries(self, means: Floats) -> Ints:
        rows = (self._positions(means) + 0.5).astype(np.int64)
        entries: Ints = rows * len(self._seen_as) + self._columns
        return entries

    def _likelihoods(self, seen: Floats) -> Floats:
        """Of each noisy count in each cell: the saddlepoint density of a sum of Laplace draws."""
        variance = self._noise + self._sampling * self.centres + (self._widths**2 - 1) / 6
        draws, error = variance / (2 * self._tail**2), (seen[:, None] - self.centres) / self._tail
        root = np.sqrt(draws**2 + error**2)
        excess = error**2 / (root + draws)
        exponent = draws * np.log1p(excess / (2 * draws)) - excess
        density: Floats = np.exp(exponent) * np.sqrt(draws / (root * (root + draws))) + 1e-100
        return density


def _negative_binomial(counts: Floats, means: Floats, shape: float) -> Floats:
    """The log of its mass, but for a term that depends only on the mean."""
    ways = [math.lgamma(count + shape) - math.lgamma(count + 1) for count in counts.tolist()]
    logs: Floats = np.array(ways) + counts * np.log(means / (means + shape))
    return logs
