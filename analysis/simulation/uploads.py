"""One level of a task with a teller. Its counts are exact but for each server's noise."""

import math
from collections.abc import Sequence

import numpy as np

from hushpath.analysis.simulation.level import SimulatedLevel
from hushpath.protocol.arrays import Ints
from hushpath.protocol.counting.estimates import Estimates, noise_variance
from hushpath.protocol.task.levels import level_noise_epsilon
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire.messages import Turnout


def count_uploads(
    task: Task, level: int, holders: Ints, uploads: Sequence[int], rng: np.random.Generator
) -> SimulatedLevel:
    """`holders` has each candidate's true count, and `uploads` each fog node's workers."""
    counts, variance = holders.astype(np.float64), np.zeros(len(holders))
    if (epsilon := level_noise_epsilon(task, level)) is not None:
        # The teller draws once, as does each fog node.
        draws = len(uploads) + 1
        up, down = rng.negative_binomial(draws, -math.expm1(-epsilon), (2, len(holders)))
        counts += up - down
        variance = noise_variance(epsilon, np.full(len(holders), float(draws)))
    workers = sum(uploads)
    return SimulatedLevel(
        Estimates(counts, np.zeros(len(holders)), variance),
        Turnout(workers, workers, 0, workers),
        np.zeros(len(holders), np.int64),
    )
