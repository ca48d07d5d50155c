"""What share of a prefix's workers each candidate should get, learnt from released counts.

A step's share among its siblings is in proportion to a product of factors: for the place that it
leads to, for the pair of places, and for its kind. Each factor stays near 1 until counts move it.
"""

import numpy as np

from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.counting.trie import Candidates, next_places, row_numbers
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Grid

# How many workers it takes to move a factor: of the place, the kind, the pair in either
# direction, and the pair. They were chosen on generated crowds (benchmarks/accuracy.py).
_STIFFNESS = (3.0, 2.0, 3.0, 3.0)
# The steps at the prefixes' end that are learnt from, besides those that the level adds.
_EARLIER_STEPS = 3
_FIRST, _STAY, _BACK, _REVISIT, _ONWARD = range(5)
_FARTHEST = 3


class Transitions:
    """A table with a row for each step that each path so far could have taken."""

    def __init__(self, task: Task, candidates: Candidates, prefix_counts: Floats) -> None:
        prefixes, depth = candidates.prefixes, candidates.prefixes.shape[1]
        siblings, features, known = [], [], []
        groups = 0

        def add_step(before: Ints) -> tuple[Ints, Ints]:
            nonlocal groups
            last = before[:, -1] if before.shape[1] else None
            rows, places = next_places(task, len(before), last, candidates.region)
            siblings.append(groups + rows)
            features.append(_features(task, before[rows], places))
            groups += len(before)
            return rows, np.column_stack([before[rows], places])

        for step in range(max(0, depth - _EARLIER_STEPS), depth):
            _, paths = add_step(np.unique(prefixes[:, :step], axis=0))
            taken = row_numbers(paths, prefixes[:, : step + 1])
            known.append(np.bincount(taken + 1, prefix_counts, len(paths) + 1)[1:])
        # For each step that the level adds, each candidate's row.
        own = np.zeros((0, len(prefixes)), np.int64)
        paths = prefixes
        for _ in range(depth, candidates.level):
            first = sum(map(len, siblings))
            rows, paths = add_step(paths)
            own = np.vstack([own[:, rows], first + np.arange(len(rows))])
        self._own, self._siblings = own, np.concatenate(siblings)
        self._known = np.zeros(len(self._siblings))
        self._known[: sum(map(len, known))] = np.concatenate([np.zeros(0), *known])
        self._features = [np.unique(each, return_inverse=True)[1] for each in np.hstack(features)]
        self._factors: list[Floats] = [np.ones(each.max() + 1) for each in self._features]
        self._weights = np.ones(len(self._siblings))
        self._seen: list[Floats] = [np.zeros(len(each)) for each in self._factors]

    def shares(self) -> Floats:
        """Each candidate's share of its prefix."""
        shares: Floats = self._step_shares()[self._own].prod(axis=0)
        return shares

    def learn(self, counts: Floats) -> None:
        """One pass of iterative scaling towards these counts of the candidates."""
        rows = len(self._known)
        taken = self._known + sum(np.bincount(step, counts, rows) for step in self._own)
        choosing = np.bincount(self._siblings, taken)[self._siblings]
        for index, (feature, stiffness) in enumerate(zip(self._features, _STIFFNESS, strict=True)):
            old, seen = self._factors[index], np.bincount(feature, taken) + stiffness
            expected = np.bincount(feature, choosing * self._step_shares())
            new = seen / (expected / old + stiffness)
            self._weights *= (new / old)[feature]
            self._factors[index][:], self._seen[index][:] = new, seen

    def without_own(self, means: Floats, counts: Floats) -> Floats:
        """The fitted `means` as they would be without each candidate's own count.

        Otherwise a large draw of noise would raise its own prior, and so confirm itself.
        """
        freedom = np.zeros(len(counts))
        for feature, seen, stiffness in zip(self._features, self._seen, _STIFFNESS, strict=True):
            others = np.maximum(seen[feature[self._own]] - counts, stiffness)
            freedom += (1 / others).sum(axis=0)
        return means / np.maximum(1 + freedom * (counts - means), 0.5)

    def _step_shares(self) -> Floats:
        return self._weights / np.bincount(self._siblings, self._weights)[self._siblings]


def _features(task: Task, before: Ints, places: Ints) -> Ints:
    """For each step, from the end of a row of `before` to its place: one row for each factor."""
    size = len(task.places.names)
    if not before.shape[1]:
        return np.stack([places, np.full(len(places), _FIRST), -1 - places, -1 - places])
    last, kinds = before[:, -1], np.full(len(places), _ONWARD)
    if isinstance(task.places, Grid):
        here, there = (np.array(np.divmod(at, task.places.columns)) for at in (last, places))
        apart = np.abs(here - there)
        kinds += np.minimum(apart.max(axis=0), _FARTHEST)
    kinds[(before == places[:, None]).any(axis=1)] = _REVISIT
    kinds[(before[:, -2:] == places[:, None]).any(axis=1)] = _BACK
    kinds[last == places] = _STAY
    link = np.minimum(last, places) * size + np.maximum(last, places)
    return np.stack([places, kinds, link, last * size + places])
