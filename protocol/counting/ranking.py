"""Which candidates survive a level, with their counts, intervals and chances of the top."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.posterior import Posterior
from hushpath.protocol.counting.trie import Candidates, survivors
from hushpath.protocol.task.parameters import Task

# A count's uncertainty is carried as so many equally likely values.
_QUANTILES = (np.arange(64) + 0.5) / 64
_DEVIATIONS = np.array([NormalDist().inv_cdf(each) for each in _QUANTILES])
_INTERVAL = np.array([0.025, 0.975])


@dataclass(frozen=True, slots=True)
class Ranking:
    """The survivors, largest first. Exact counts have no `chances`."""

    nodes: Ints
    counts: Floats
    low: Floats
    high: Floats
    chances: Floats | None


def rank(
    task: Task,
    candidates: Candidates,
    estimates: Estimates,
    prefix_counts: Floats,
    chosen: Ints | None = None,
) -> Ranking:
    """With noise, by likely counts. `chosen` are the survivors, if fog nodes have picked them."""
    if task.noise_epsilon is not None and estimates.noise.any():
        posterior = Posterior(task, candidates, estimates, prefix_counts)
        return _by_posterior(task, candidates.level, estimates, posterior, chosen)
    if chosen is None:
        nodes = survivors(estimates.counts, task.kept_at(candidates.level), task.threshold)
    else:
        nodes = chosen[np.argsort(-estimates.counts[chosen], kind="stable")]
    kept = estimates[nodes]
    is_exact = not (kept.sampling.any() or kept.noise.any())
    chances = None if is_exact else top_chances(_plausible(kept), task.top)
    return Ranking(nodes, kept.counts, *kept.intervals(), chances)


def top_chances(values: Floats, top: int, others_above: Floats | float = 0.0) -> Floats:
    """For each row of equally likely `values`, the chance that under `top` rivals are larger.

    `others_above` has, for each value, how many rivals without a row are expected to be. The
    rows are taken as independent, and the number of larger rivals as normal.
    """
    each = values.shape[1]
    above = 1 - (np.arange(each + 1) / each)
    # What passing each of a row's values adds to the variance of the number of larger rivals.
    steps = np.tile(np.diff(above * (1 - above)), len(values))
    order = np.argsort(values, axis=None, kind="stable")
    passed = values.ravel()[order].searchsorted(values, side="right")
    last_equal = np.where(np.diff(values, append=np.inf) > 0, np.arange(1, each + 1), each)
    own = above[np.minimum.accumulate(last_equal[:, ::-1], axis=1)[:, ::-1]]
    mean = (values.size - passed) / each - own + others_above
    variance = np.cumsum(steps[order])[passed - 1] - own * (1 - own) + others_above
    margin = (top - 0.5 - mean) / np.sqrt(np.maximum(variance, 1e-9))
    # The logistic curve that is closest to the normal distribution function.
    chances: Floats = (0.5 + np.tanh(0.851 * margin) / 2).mean(axis=1)
    return chances


def _plausible(estimates: Estimates) -> Floats:
    counts = np.maximum(estimates.counts, 0)[:, None]
    variance = estimates.sampling[:, None] * counts + estimates.noise[:, None]
    values: Floats = counts + np.sqrt(variance) * _DEVIATIONS
    return values


def _by_posterior(
    task: Task, level: int, estimates: Estimates, posterior: Posterior, chosen: Ints | None
) -> Ranking:
    keep, threshold = task.kept_at(level), task.threshold
    # So many of the best survive if only their interval reaches the threshold. A small likely
    # count can hide a fair chance of a large one, but each survivor costs candidates.
    spare = 4 * task.top
    contenders = chosen
    if contenders is None:
        # The tables are coarse, so they only name the contenders, with room to spare.
        contenders = np.union1d(
            survivors(posterior.counts, 2 * keep, 0.7 * threshold),
            survivors(posterior.counts, 2 * spare, 0),
        )
    masses, raw = posterior.masses(contenders), estimates[contenders]
    clear = posterior.is_clear(contenders)
    counts = np.where(clear, raw.counts, masses @ posterior.centres)
    low, high = np.where(clear, raw.intervals(), _quantiles(masses, posterior.edges, _INTERVAL).T)
    values = np.where(
        clear[:, None], _plausible(raw), _quantiles(masses, posterior.edges, _QUANTILES)
    )
    order = np.argsort(-counts, kind="stable")
    if chosen is None:
        may_reach = (np.arange(len(order)) < spare) & (high[order] >= threshold)
        order = order[(counts[order] >= threshold) | may_reach][:keep]
    nodes = contenders[order]
    counts, low, high, values = (each[order] for each in (counts, low, high, values))

    pruned = np.ones(len(estimates.counts), np.bool_)
    pruned[nodes] = False
    at_least = np.cumsum(posterior.expected_in_cells(pruned)[::-1])[::-1]
    others_above = np.interp(values + 1, posterior.edges[:-1], at_least)
    chances = top_chances(values, task.top, others_above)
    return Ranking(nodes, counts, np.minimum(low, counts), np.maximum(high, counts), chances)


def _quantiles(masses: Floats, edges: Floats, shares: Floats) -> Floats:
    """For each row of chances of cells, the whole counts at these shares of the way up."""
    rows = np.arange(len(masses))[:, None]
    # Each row's chances add up to 1, so one running sum serves all.
    running = np.r_[0, np.cumsum(masses)]
    flat = running.searchsorted(rows + shares, side="right") - 1
    cells = flat - rows * masses.shape[1]
    inside = (rows + shares - running[flat]) / masses.ravel()[flat]
    counts: Floats = np.floor(edges[cells] + inside * np.diff(edges)[cells])
    return counts
