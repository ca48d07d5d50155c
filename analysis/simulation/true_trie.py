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

    @classmethod
    def of(cls, paths: Ints, places: int) -> "TrueTrie":
        parents = np.zeros(len(paths), np.int64)
        keys, counts = [], []
        for step in paths.T:
            level_keys, parents, level_counts = np.unique(
                parents * places + step, return_inverse=True, return_counts=True
            )
            keys.append(level_keys)
            counts.append(level_counts)
        return cls(places, tuple(keys), tuple(counts))

    @classmethod
    def pooled(cls, tries: Sequence["TrueTrie"]) -> "TrueTrie":
        if len(tries) == 1:
            return tries[0]
        paths = np.concatenate([trie._paths(np.arange(len(trie.keys[-1]))) for trie in tries])
        distinct, leaves = np.unique(paths, axis=0, return_inverse=True)
        counts = np.bincount(leaves.ravel(), np.concatenate([trie.counts[-1] for trie in tries]))
        return cls.of(distinct, tries[0].places).part(counts.astype(np.int64))

    @property
    def workers(self) -> int:
        return int(self.counts[0].sum())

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

    def part(self, path_counts: Ints) -> "TrueTrie":
        """The trie of some of the workers, given how many of them hold each whole path."""
        counts = [path_counts]
        for keys in self.keys[:0:-1]:
            counts.append(np.bincount(keys // self.places, counts[-1]).astype(np.int64))
        return TrueTrie(self.places, self.keys, tuple(reversed(counts)))
