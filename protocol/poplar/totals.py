"""The two-server sum at the cloud: the servers' noisy shares add up to a level's counts."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from hushpath.protocol.counting.estimates import Estimates, noise_bound, noise_variance
from hushpath.protocol.errors import LevelError
from hushpath.protocol.poplar import vdaf
from hushpath.protocol.task.levels import level_noise_epsilon
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire.messages import CountShare


def add_shares(task: Task, shares: Sequence[CountShare], candidates: int) -> Estimates:
    """`shares` has each fog node's and the teller's. Each carries one whole draw of noise."""
    counts = vdaf.to_signed(
        reduce(vdaf.add, (vdaf.decode(each.values, candidates) for each in shares))
    )
    epsilon, draws = (
        level_noise_epsilon(task, shares[0].level),
        np.full(candidates, float(len(shares))),
    )
    reach = 0 if epsilon is None else noise_bound(epsilon, draws)
    votes = task.routes * sum(each.turnout.counted for each in shares)
    if (counts < -reach).any() or (counts > votes + reach).any():
        raise LevelError("tampering: the servers' shares add up to counts that no crowd could give")
    noise = np.zeros(candidates) if epsilon is None else noise_variance(epsilon, draws)
    return Estimates(counts.astype(np.float64), np.zeros(candidates), noise)
