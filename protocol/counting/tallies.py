"""A fog node's findings for one level: pruned, and packed for the cloud."""

import math

import numpy as np
from msgspec.structs import replace

from hushpath.protocol.arrays import Floats, Ints, unpack_array
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.ranking import rank
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.task.parameters import Task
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
    """Of every candidate. Without `estimates`, no node took reports."""
    if estimates is None:
        estimates = Estimates(*np.zeros((3, len(candidates))))
    paths = codec.pack_paths(candidates.paths(np.arange(len(candidates))))
    return Tally(task_id, candidates.level, paths, _packed(estimates), 0.0, turnout, sizing)


def pruned(
    task: Task, candidates: Candidates, tally: Tally, prefix_counts: Floats | None
) -> tuple[Tally, Floats]:
    """Local pruning: the tally of the survivors alone, and their counts for the next level."""
    estimates = tally_estimates(tally)
    if prefix_counts is None:
        prefix_counts = even_counts(task, candidates, tally.turnout.workers)
    ranking = rank(task, candidates, estimates, prefix_counts)
    nodes = ranking.nodes
    if len(nodes) == task.kept_at(tally.level) < np.count_nonzero(estimates.counts > 0):
        ceiling = float(ranking.counts[-1])
    elif estimates.sampling.any() or estimates.noise.any():
        ceiling = float(task.threshold)
    else:
        ceiling = float(max(0, math.ceil(task.threshold) - 1))
    paths, packed = codec.pack_paths(candidates.paths(nodes)), _packed(estimates[nodes])
    return replace(tally, paths=paths, estimates=packed, ceiling=ceiling), ranking.counts


def even_counts(task: Task, candidates: Candidates, workers: int) -> Floats:
    """For prefixes that have no counts, such as the empty one: all routes, shared evenly."""
    prefixes = max(1, len(candidates.prefixes))
    return np.full(prefixes, max(1, workers) * task.routes / prefixes)


def _packed(estimates: Estimates) -> bytes:
    return np.array([estimates.counts, estimates.sampling, estimates.noise], "<f8").tobytes()


def tally_paths(task: Task, tally: Tally) -> Ints:
    level = tally.level
    most = task.kept_at(level) if task.pruning == "local" else task.candidate_limit(level)
    return codec.unpack_paths(tally.paths, level, len(task.places.names), most)


def tally_estimates(tally: Tally) -> Estimates:
    paths = len(tally.paths) // (2 * tally.level)
    values = unpack_array(tally.estimates, "<f8", 3 * paths).reshape(3, paths)
    if not (np.abs(values) <= _LARGEST_ESTIMATE).all() or (values[1:] < 0).any():
        raise PeerError(Fault.MALFORMED, "a tally holds impossible estimates")
    return Estimates(*values)
