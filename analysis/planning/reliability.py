"""The smallest count that a task finds reliably."""

import math
from collections.abc import Sequence

import numpy as np

from hushpath.analysis.simulation.runs import FogStep, Run
from hushpath.analysis.simulation.uploads import count_uploads
from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.counting.tallies import tally_estimates, tally_paths
from hushpath.protocol.counting.trie import row_numbers
from hushpath.protocol.peer_sum.noise import piece_shape
from hushpath.protocol.task.levels import level_noise_epsilon, level_rule
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import Level
from hushpath.protocol.task.sizing import ring_g

RELIABLE = 0.95
_TRIALS = 4_000


def smallest_reliable_count(runs: Sequence[Run], seed: int) -> int | None:
    """The fewest workers whose route survives every level in 95% of runs. None if no count does.

    The route shares no beginning with another, which is the hardest case. At each level it
    must reach the threshold, and beat what was pruned in `runs`.
    """
    scenario = runs[0].scenario
    # Runs with a failed fog node are a risk of their own, which the plan states apart.
    runs = [run for run in runs if not run.missing]

    bars = [_bars(run) for run in runs]
    if runs and scenario.task.noise_epsilon is not None:
        # One run shows only a count that was too small, and not the largest such count.
        bars = [[np.max(level, axis=0) for level in zip(*bars, strict=True)]] * len(runs)

    def reliable(count: int) -> bool:
        rng = np.random.default_rng(seed)
        trials = math.ceil(_TRIALS / len(runs))
        fates = [
            _survives(run, own, count, trials, rng) for run, own in zip(runs, bars, strict=True)
        ]
        return bool(np.mean(fates) >= RELIABLE)

    low, high = 0, 1
    while not (runs and reliable(high)):
        if not runs or high >= scenario.everyone.workers:
            return None
        low, high = high, min(2 * high, scenario.everyone.workers)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reliable(middle) else (middle, high)
    return high


def _survives(
    run: Run, bars: Sequence[Floats], count: int, trials: int, rng: np.random.Generator
) -> Flags:
    task, fogs = run.scenario.task, list(run.scenario.fogs.values())
    if task.traits.has_teller:
        fogs = [run.scenario.everyone]
    # A region's routes belong to one fog node, taken here to be the busiest.
    workers = np.array([true_trie.workers for true_trie in fogs])
    shares = np.eye(len(fogs))[workers.argmax()] if task.regions else workers / workers.sum()
    holders = rng.multinomial(count, shares, trials).T
    if task.traits.has_teller:
        holders = rng.binomial(holders, 1 - run.scenario.drop)
    alive = np.ones((len(fogs), trials), np.bool_)
    for steps, bar in zip(run.steps, bars, strict=True):
        counts = np.array(
            [
                _uploaded(run, step, held, rng)
                if task.traits.has_teller
                else _estimates(task, step, held, true_trie.workers, rng)
                for step, held, true_trie in zip(steps, holders, fogs, strict=True)
            ]
        )
        if task.pruning == "global":
            counts = counts.sum(axis=0)
        alive &= (counts >= task.threshold) & (counts > bar)
    found: Flags = np.any(alive, axis=0)
    return found


def _bars(run: Run) -> list[Floats]:
    task = run.scenario.task
    return [
        np.array(_bar_at_cloud(task, level, steps))
        if task.pruning == "global"
        else np.array([[_bar_at_fog(task, step)] for step in steps])
        for level, steps in zip(run.levels, run.steps, strict=True)
    ]


def _bar_at_cloud(task: Task, level: Level, steps: Sequence[FogStep]) -> float:
    """The count that a further route must beat. 0 while there is room for it."""
    if task.noise_epsilon is None:
        return level.paths[-1].count if len(level.paths) == task.kept_at(level.level) else 0.0
    paths = np.concatenate([tally_paths(task, step.tally) for step in steps])
    parts = np.concatenate([tally_estimates(step.tally).counts for step in steps])
    totals = np.bincount(row_numbers(paths[np.lexsort(paths.T[::-1])], paths), parts)
    return _largest_pruned(totals.astype(np.float64), np.array([hot.raw for hot in level.paths]))


def _bar_at_fog(task: Task, step: FogStep) -> float:
    kept, estimates = tally_estimates(step.tally).counts, step.drawn.estimates
    if task.noise_epsilon is None or estimates is None:
        return step.tally.ceiling if len(kept) == task.kept_at(step.tally.level) else 0.0
    return _largest_pruned(estimates.counts, kept)


def _largest_pruned(counts: Floats, kept: Floats) -> float:
    """A route that is like no other has a low prior, so it must beat what was taken for noise."""
    ranked = np.sort(np.r_[counts, np.zeros(len(kept) + 1)])[::-1][: len(kept) + 1]
    gaps = ranked - np.r_[np.sort(kept)[::-1], -np.inf]
    return float(ranked[np.argmax(gaps > 0.01)])


def _uploaded(run: Run, step: FogStep, holders: Ints, rng: np.random.Generator) -> Floats:
    uploads = [each.workers for each in run.scenario.fogs.values()]
    estimates = count_uploads(run.scenario.task, step.tally.level, holders, uploads, rng).estimates
    assert estimates is not None
    return estimates.counts


def _estimates(
    task: Task, step: FogStep, holders: Ints, workers: int, rng: np.random.Generator
) -> Floats:
    """Of one more node, which `holders` hold in each trial."""
    turnout, level = step.drawn.turnout, step.tally.level
    rule = level_rule(task, level, len(step.drawn.group_sizes) or len(task.places.names))
    half = 2 if rule.halved else 1
    chance = rule.p / half
    ones = rng.binomial(holders, chance)
    # The rest of its group. With one node each, holders of other nodes never come.
    others = np.maximum(workers - holders - step.holders, 0)
    zeros = rng.binomial(others, rule.other_joins / half * rule.size / rule.candidates)
    strays = (rule.size - rule.includes_own) / max(1, rule.candidates - 1)
    zeros += rng.binomial(step.holders, rule.holder_joins / half * strays, len(holders))
    counted = turnout.counted / turnout.participants if turnout.counted else 1.0
    sums = rng.binomial(ones, counted)
    if (epsilon := level_noise_epsilon(task, level)) is not None:
        size = np.maximum(ones + zeros, 1)
        shape = counted * size * piece_shape(task, size)
        up, down = rng.negative_binomial(shape, -math.expm1(-epsilon), (2, len(sums)))
        sums += up - down
    is_open = ones + zeros >= max(task.least_group, ring_g(task, turnout.participants))
    return np.where(is_open, sums / (chance * counted), 0.0)
