"""A fog node's findings for one level: pruned, and packed for the cloud."""

import math

import numpy as np

from hushpath.protocol.arrays import Ints, unpack_array
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.trie import Candidates, survivors
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.task.parameters import MAX_CANDIDATES, Task
from hushpath.protocol.task.sizing import Sizing
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Tally, Turnout

_LARGEST_ESTIMATE = 1e18


def make_tally(
    task_id: bytes,
    task: Task,
    candidates: Candidates,
    estimates: Estimates | None,
    turnout: Turnout,
    sizing: Sizing | None,
) -> Tally:
    """Without `estimates`, no node took reports."""
    if estimates is None:
        estimates = Estimates(*np.zeros((3, len(candidates))))
    nodes, ceiling = np.arange(len(candidates)), 0.0
    if task.pruning == "local":
        nodes = survivors(task, estimates.counts)
        if len(nodes) == task.max_kept < np.count_nonzero(estimates.counts > 0):
            ceiling = float(estimates.counts[nodes[-1]])
        elif estimates.sampling.any() or estimates.noise.any():
            ceiling = float(task.threshold)
        else:
            ceiling = float(max(0, math.ceil(task.threshold) - 1))
    kept = estimates[nodes]
    packed = np.array([kept.counts, kept.sampling, kept.noise], "<f8").tobytes()
    paths = codec.pack_paths(candidates.paths(nodes))
    return Tally(task_id, candidates.level, paths, packed, ceiling, turnout, sizing)


def tally_paths(task: Task, tally: Tally) -> Ints:
    most = task.max_kept if task.pruning == "local" else MAX_CANDIDATES
    return codec.unpack_paths(tally.paths, tally.level, len(task.places.names), most)


def tally_estimates(tally: Tally) -> Estimates:
    paths = len(tally.paths) // (2 * tally.level)
    values = unpack_array(tally.estimates, "<f8", 3 * paths).reshape(3, paths)
    if not (np.abs(values) <= _LARGEST_ESTIMATE).all() or (values[1:] < 0).any():
        raise PeerError(Fault.MALFORMED, "a tally holds impossible estimates")
    return Estimates(*values)
