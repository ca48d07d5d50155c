"""A curious fog node's best guess at each worker's prefix, level after level."""

from dataclasses import dataclass

import numpy as np

from hushpath.analysis.audit.mask_stripping import Pieces
from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.counting.estimates import noise_variance
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.peer_sum.noise import piece_shape
from hushpath.protocol.task.levels import level_noise_epsilon, level_rule
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sampling import Rule

# A node whose sum is 0 may still have holders who did not report to it.
_UNSEEN_HOLDERS = 0.5
# Stands for "impossible" and still leaves an order among the impossible.
_TINY = 1e-9


@dataclass(frozen=True, slots=True)
class Guesses:
    # Per worker, the likeliest node, and the one node that the counts alone suggest for all.
    informed: Ints
    from_counts: int


class Guesser:
    """Bayes' rule: the counts are the prior, and intentions and pieces' sums the evidence."""

    def __init__(self, task: Task, workers: int) -> None:
        self._task = task
        # Per worker, the log likelihood of each of the last level's nodes.
        self._evidence = np.zeros((workers, 1))
        self._columns: dict[tuple[int, ...], int] = {(): 0}

    def guess(self, candidates: Candidates, chosen: Flags, pieces: Pieces) -> Guesses:
        level = candidates.level
        rule = level_rule(self._task, level, len(candidates))
        members = np.count_nonzero(pieces.sizes, axis=0)
        sums = np.rint((pieces.sums / np.maximum(pieces.sizes, 1)).sum(axis=0))
        prior = np.log(np.maximum(sums, _UNSEEN_HOLDERS))

        parents = np.array([self._columns[tuple(row)] for row in candidates.prefixes.tolist()])
        self._evidence = (
            self._evidence[:, parents[candidates.parents]]
            + _of_intentions(rule, chosen)
            + self._of_pieces(level, pieces, sums, members)
        )
        paths = candidates.paths(np.arange(len(candidates))).tolist()
        self._columns = {tuple(path): node for node, path in enumerate(paths)}
        return Guesses(np.argmax(self._evidence + prior, axis=1), int(prior.argmax()))

    def _of_pieces(self, level: int, pieces: Pieces, sums: Floats, members: Ints) -> Floats:
        """How much better the odds of a 1 are in a worker's piece than in the whole ring."""
        epsilon = level_noise_epsilon(self._task, level)
        # Per worker. Noise makes a sum of 0, or of all ones, less than certain.
        blur = 0.0 if epsilon is None else noise_variance(epsilon, piece_shape(self._task, members))

        def log_odds(ones: Floats | Ints, size: Ints) -> Floats:
            possible, doubt = np.clip(ones, 0, size), _TINY + blur * size
            odds: Floats = np.log((possible + doubt) / (size - possible + doubt))
            return odds

        gain = log_odds(pieces.sums, pieces.sizes) - log_odds(sums, members)
        return np.where(pieces.sizes > 0, gain, 0.0)


def _of_intentions(rule: Rule, chosen: Flags) -> Floats:
    """How likely each worker's choice would be if it held each node, up to a constant."""
    if rule.size == rule.candidates:
        return np.zeros(chosen.shape)
    inside = rule.includes_own / rule.size
    outside = max(1 - rule.includes_own, _TINY) / (rule.candidates - rule.size)
    return np.where(chosen, np.log(inside / outside), 0.0)
