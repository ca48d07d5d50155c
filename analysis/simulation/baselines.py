"""The paper's baselines, BSL and IBSL, which exist in simulation only.

Workers name their node by generalised randomised response over the candidates and "none".
BSL asks everyone at each level, and splits ε evenly. IBSL asks each worker at one level, with
all of ε.
"""

import math
from collections.abc import Iterator
from typing import Literal, TypeAlias, get_args

import numpy as np
from msgspec.structs import replace

from hushpath.analysis.simulation.true_trie import TrueTrie
from hushpath.protocol.arrays import Ints
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.merge import merge_level
from hushpath.protocol.counting.tallies import make_tally
from hushpath.protocol.counting.trie import Candidates, root
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import Level
from hushpath.protocol.task.statement import Privacy
from hushpath.protocol.wire.messages import TASK_ID_BYTES, Turnout

Baseline: TypeAlias = Literal["bsl", "ibsl"]
BASELINES: tuple[Baseline, ...] = get_args(Baseline)
_ETA = 0.1


def paper_threshold(epsilon: float, workers: int, asked: int) -> float:
    return _ETA * workers / (epsilon * math.sqrt(asked))


def baseline_levels(
    baseline: Baseline, task: Task, true_trie: TrueTrie, rng: np.random.Generator
) -> Iterator[Level]:
    """Of the task, only the places, length, epsilon, keep, reach and moves apply."""
    workers = true_trie.workers
    epsilon = task.epsilon / task.length if baseline == "bsl" else task.epsilon
    groups = (
        [true_trie] * task.length if baseline == "bsl" else _partition(true_trie, task.length, rng)
    )
    prefixes, level = root(), None
    for group in groups:
        candidates = Candidates(task, prefixes, task.region(""))
        holders = group.holders(candidates.paths(np.arange(len(candidates))))
        estimates = _randomised_response(holders, group.workers, workers, epsilon, rng)
        threshold = paper_threshold(epsilon, workers, group.workers)
        pruning = replace(task, threshold=threshold, pruning="global")
        turnout = Turnout(workers, group.workers, 0, group.workers)
        tally = make_tally(bytes(TASK_ID_BYTES), pruning, candidates, estimates, turnout, None)
        level, prefixes = merge_level(pruning, level, {"": tally}, {"": 0.0})
        yield level


def baseline_privacy(baseline: Baseline, task: Task) -> Privacy:
    return Privacy(
        method=baseline,
        local_epsilon=task.epsilon,
        count_epsilon=None,
        count_delta=None,
        collusion=0.0,
        dropout=0.0,
        exposure=1.0,
        protected=(),
        not_protected=(
            f"{baseline.upper()} is a baseline that Hushpath cannot run for real. It has no secure "
            f"sum: each worker would send a randomised answer in the clear, with a local ε of "
            f"{task.epsilon:g} over the whole task.",
        ),
    )


def _partition(true_trie: TrueTrie, groups: int, rng: np.random.Generator) -> list[TrueTrie]:
    left, parts = true_trie.counts[-1], []
    for remaining in range(groups, 0, -1):
        drawn = rng.multivariate_hypergeometric(left, left.sum() // remaining)
        parts.append(true_trie.part(drawn))
        left = left - drawn
    return parts


def _randomised_response(
    holders: Ints, asked: int, workers: int, epsilon: float, rng: np.random.Generator
) -> Estimates:
    """A worker is truthful with the chance `gap`, and else gives a uniform answer."""
    answers = len(holders) + 1
    false = 1 / (math.exp(epsilon) + answers - 1)
    gap = math.expm1(epsilon) * false
    truthful = rng.binomial(np.append(holders, asked - holders.sum()), gap)
    named = truthful + rng.multinomial(asked - truthful.sum(), np.full(answers, 1 / answers))
    scale = workers / asked
    return Estimates(
        (named[:-1] - asked * false) * scale / gap,
        np.full(len(holders), max(0.0, scale * (1 - gap - 2 * false) / gap + scale - 1)),
        np.full(len(holders), asked * false * (1 - false) * (scale / gap) ** 2),
    )
