"""The true trie of a crowd: how many workers hold each prefix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushpath.protocol.arrays import Ints


@dataclass(frozen=True, eq=False)
class TrueTrie:
    """Per level, each prefix that occurs, as its parent's index × `places` + its last place."""

    places: int
    keys: tuple[Ints, ...]
    counts: tuple[Ints, ...]
    workers: int
    # Unless each worker has one route: for each route, its worker and its node at the last level.
    routes: tuple[Ints, Ints] | None = None

    @classmethod
    def of(
        cls, paths: Ints, places: int, owners: Ints | None = None, workers: int | None = None
    ) -> "TrueTrie":
        """`owners` numbers each path's worker from 0. Without it, each path is a worker's."""
        parents = np.zeros(len(paths), np.int64)
        keys, counts = [], []
        for step in paths.T:
            level_keys, parents, level_counts = np.unique(
                parents * places + step, return_inverse=True, return_counts=True
            )
            keys.append(level_keys)
            counts.append(level_counts)
        routes = None if owners is None else (owners, parents)
        return cls(places, tuple(keys), tuple(counts), workers or len(paths), routes)

    @classmethod
    def pooled(cls, tries: Sequence["TrueTrie"]) -> "TrueTrie":
        if len(tries) == 1:
            return tries[0]
        paths = np.concatenate([trie._paths(np.arange(len(trie.keys[-1]))) for trie in tries])
        distinct, leaves = np.unique(paths, axis=0, return_inverse=True)
        counts = np.bincount(leaves.ravel(), np.concatenate([trie.counts[-1] for trie in tries]))
        workers = sum(trie.workers for trie in tries)
        return cls.of(distinct, tries[0].places).part(counts.astype(np.int64), workers)

    @property
    def most_routes(self) -> int:
        """Of any one worker."""
        return 1 if self.routes is None else int(np.bincount(self.routes[0]).max())

    def contributed(self, cap: int, absent: float, rng: np.random.Generator) -> "TrueTrie":
        """Each worker stays away with the chance `absent`, or draws at most `cap` of its routes."""
        if self.routes is None:
            return self.part(rng.binomial(self.counts[-1], 1 - absent)) if absent else self
        owners, leaves = self.routes
        came = rng.random(self.workers) >= absent
        shuffled = np.argsort(owners + rng.random(len(owners)) / 2)
        owners, leaves = owners[shuffled], leaves[shuffled]
        drawn = came[owners] & (np.arange(len(owners)) - owners.searchsorted(owners) < cap)
        return self.part(np.bincount(leaves[drawn], minlength=len(self.keys[-1])), int(came.sum()))

    def holders(self, prefixes: Ints) -> Ints:
        """The true count of each row."""
        nodes = np.zeros(len(prefixes), np.int64)
        known = np.ones(len(prefixes), np.bool_)
        for keys, step in zip(self.keys, prefixes.T, strict=False):
            wanted = nodes * self.places + step
            nodes = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
            known &= keys[nodes] == wanted
        return np.where(known, self.counts[prefixes.shape[1] - 1][nodes], 0)

    def hottest(self, top: int) -> Ints:
        """The most common whole paths, one to a row."""
        return self._paths(np.argsort(-self.counts[-1], kind="stable")[:top])

    def _paths(self, nodes: Ints) -> Ints:
        steps = []
        for keys in reversed(self.keys):
            nodes, step = np.divmod(keys[nodes], self.places)
            steps.append(step)
        return np.column_stack(steps[::-1])

    def part(self, path_counts: Ints, workers: int | None = None) -> "TrueTrie":
        """The trie of some of the workers, given how many of them hold each whole path."""
        counts = [path_counts]
        for keys in self.keys[:0:-1]:
            counts.append(np.bincount(keys // self.places, counts[-1]).astype(np.int64))
        workers = int(path_counts.sum()) if workers is None else workers
        return TrueTrie(self.places, self.keys, tuple(reversed(counts)), workers)
