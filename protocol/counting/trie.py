"""The trie: the candidates of a level, and which of them survive it."""

from collections.abc import Sequence

import numpy as np

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire import codec


def root() -> Ints:
    """The prefixes that level 1 extends: only the empty one."""
    return np.zeros((1, 0), np.int64)


class Candidates:
    """Each prefix extended by each place that can follow it, in that order.

    `prefixes` holds one row of place indexes per surviving prefix.
    """

    def __init__(self, task: Task, prefixes: Ints, region: Flags) -> None:
        self.prefixes = prefixes
        self.level: int = prefixes.shape[1] + 1
        if task.reach is None or prefixes.shape[1] == 0:
            parents = np.repeat(np.arange(len(prefixes)), len(region))
            places = np.tile(np.arange(len(region)), len(prefixes))
        else:
            counts = np.frombuffer(task.reach.counts, "<u2").astype(np.int64)
            last = prefixes[:, -1]
            parents = np.repeat(np.arange(len(prefixes)), counts[last])
            shift = np.cumsum(counts)[last] - np.cumsum(counts[last])
            listed = np.frombuffer(task.reach.successors, "<u2")
            places = listed[np.arange(len(parents)) + shift[parents]].astype(np.int64)
        allowed = region[places]
        if task.steps.moves and prefixes.shape[1] > 0:
            allowed &= places != prefixes[parents, -1]
        self.parents: Ints = parents[allowed]
        self.places: Ints = places[allowed]

    @classmethod
    def unpack(cls, task: Task, level: int, prefixes: bytes, region: Flags) -> "Candidates":
        """From prefixes as they travel. Raises `PeerError` if they do not fit the level."""
        return cls(
            task, codec.unpack_paths(prefixes, level - 1, len(region), task.max_kept), region
        )

    def __len__(self) -> int:
        return len(self.places)

    def paths(self, nodes: Ints) -> Ints:
        return np.column_stack([self.prefixes[self.parents[nodes]], self.places[nodes]])

    def held_by(self, path: Sequence[int]) -> int | None:
        """The node that a worker with this path holds, if any."""
        depth = self.prefixes.shape[1]
        if len(path) <= depth:
            return None
        on_path = (self.prefixes == np.asarray(path[:depth], np.int64)).all(axis=1)
        nodes = np.flatnonzero(on_path[self.parents] & (self.places == path[depth]))
        return int(nodes[0]) if len(nodes) else None


def survivors(task: Task, counts: Floats) -> Ints:
    """The nodes at or above the threshold, largest first; ties go to the earlier node."""
    ranked = np.argsort(-counts, kind="stable")[: task.max_kept]
    return ranked[(counts[ranked] >= task.threshold) & (counts[ranked] > 0)]
