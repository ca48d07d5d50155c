"""Distributed discrete Laplace noise: each worker adds a small piece to each value."""

import math

import numpy as np

from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.randomness import Entropy, uniforms
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sizing import honest_share, stated_size

# A Poisson draw stops here. With the means that tasks allow, more has a chance below 2^-100.
_MOST_JUMPS = 128


def stated_sizes(task: Task, group_sizes: Ints) -> Ints:
    distinct, places = np.unique(group_sizes, return_inverse=True)
    return np.array([stated_size(task, size) for size in distinct.tolist()], np.int64)[places]


def stated_shape(task: Task, stated: Ints) -> Floats:
    """1 / k: the pieces of a group's k honest survivors add up to a whole discrete Laplace."""
    return 1 / (honest_share(task) * np.maximum(stated, 1))


def piece_shape(task: Task, group_sizes: Ints) -> Floats:
    """What each worker draws in groups of these true sizes."""
    return stated_shape(task, stated_sizes(task, group_sizes))


def draw_noise(epsilon: float, shape: Floats, entropy: Entropy) -> Ints:
    return _polya(epsilon, shape, entropy) - _polya(epsilon, shape, entropy)


def _polya(epsilon: float, shape: Floats, entropy: Entropy) -> Ints:
    """Negative binomial draws, as a Poisson number of logarithmic jumps.

    numpy's own sampler cannot be fed from the operating system's randomness.
    """
    log_stop = math.log(-math.expm1(-epsilon))
    jumps = _poisson(-shape * log_stop, entropy)
    owners = np.repeat(np.arange(len(shape)), jumps)
    # Kemp's method: a logarithmic draw is a geometric one with a random ratio.
    log_ratio = np.log(-np.expm1(log_stop * uniforms(entropy, len(owners))))
    sizes = np.floor(1 + np.log(uniforms(entropy, len(owners))) / log_ratio)
    return np.bincount(owners, sizes, len(shape)).astype(np.int64)


def _poisson(means: Floats, entropy: Entropy) -> Ints:
    counts = np.zeros(len(means), np.int64)
    active = np.arange(len(means))
    time_left = means
    for _ in range(_MOST_JUMPS):
        time_left = time_left + np.log(uniforms(entropy, len(active)))
        active, time_left = active[time_left > 0], time_left[time_left > 0]
        if not len(active):
            break
        counts[active] += 1
    return counts
