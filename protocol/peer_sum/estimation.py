"""From a level's opened sums to estimates, once they have proved to be possible."""

import numpy as np

from hushpath.protocol.arrays import Ints
from hushpath.protocol.counting.estimates import Estimates, estimate, noise_bound, noise_variance
from hushpath.protocol.errors import LevelError
from hushpath.protocol.peer_sum.noise import piece_shape
from hushpath.protocol.task.levels import level_noise_epsilon, level_rule
from hushpath.protocol.task.parameters import Task


def checked_estimates(
    task: Task, level: int, sums: Ints, intended: Ints, sizes: Ints, counted: Ints, workers: int
) -> Estimates:
    """The arrays are per node. `workers` is how many were counted in all."""
    p = level_rule(task, level, len(sums)).p
    epsilon = level_noise_epsilon(task, level)
    most = counted * task.routes
    if epsilon is None:
        possible = (
            (sums >= 0).all() and (sums <= most).all() and sums.sum() <= workers * task.routes
        )
        variance = np.zeros(len(sums))
    else:
        shape = counted * piece_shape(task, sizes)
        bound = noise_bound(epsilon, shape)
        possible = (sums >= -bound).all() and (sums <= most + bound).all()
        variance = noise_variance(epsilon, shape)
    if not possible:
        raise LevelError("tampering: a sum is outside what its group could produce")
    return estimate(sums, p, intended, counted, variance)
