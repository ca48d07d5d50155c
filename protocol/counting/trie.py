"""The trie: the candidates of a level, and which of them survive it."""

from collections.abc import Sequence

import numpy as np

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire import codec


def root() -> Ints:
    """The prefixes that level 1 extends: only the empty one."""
    return np.zeros((1, 0), np.int64)


class Candidates:
    """Each prefix extended to the next counted length, in every way that the task allows.

    `prefixes` holds one row of place indexes per surviving prefix. The candidates follow their
    order, and those of one prefix are in ascending order.
    """

    def __init__(self, task: Task, prefixes: Ints, region: Flags) -> None:
        self.prefixes, self.region = prefixes, region
        self.level = task.level_after(prefixes.shape[1])
        # Per candidate: the row of its prefix, and the places that it adds.
        self.parents: Ints = np.arange(len(prefixes))
        self._added: Ints = np.zeros((len(prefixes), 0), np.int64)
        last = prefixes[:, -1] if prefixes.shape[1] else None
        for _ in range(self.level - prefixes.shape[1]):
            rows, last = next_places(task, len(self.parents), last, region)
            self.parents = self.parents[rows]
            self._added = np.column_stack([self._added[rows], last])

    @classmethod
    def unpack(cls, task: Task, level: int, prefixes: bytes, region: Flags) -> "Candidates":
        """From prefixes as they travel. Raises `PeerError` if they do not fit the level."""
        if level not in task.counted_levels:
            raise PeerError(Fault.OUT_OF_ROUND, "the task does not count that length")
        before = task.level_before(level)
        rows = codec.unpack_paths(prefixes, before, len(region), task.kept_at(before))
        return cls(task, rows, region)

    def __len__(self) -> int:
        return len(self.parents)

    def paths(self, nodes: Ints) -> Ints:
        return np.column_stack([self.prefixes[self.parents[nodes]], self._added[nodes]])

    def held_by(self, path: Sequence[int]) -> int | None:
        """The node that a worker with this path holds, if any."""
        if len(path) < self.level:
            return None
        depth, steps = self.prefixes.shape[1], np.asarray(path[: self.level], np.int64)
        for parent in np.flatnonzero((self.prefixes == steps[:depth]).all(axis=1)):
            start, end = self.parents.searchsorted([parent, parent + 1])
            for node in np.flatnonzero((self._added[start:end] == steps[depth:]).all(axis=1)):
                return int(start + node)
        return None


def next_places(task: Task, paths: int, last: Ints | None, region: Flags) -> tuple[Ints, Ints]:
    """Every way to go one step on from paths that end in `last`: which path, and to where."""
    if task.reach is None or last is None:
        rows = np.repeat(np.arange(paths), len(region))
        places = np.tile(np.arange(len(region)), paths)
    else:
        counts = np.frombuffer(task.reach.counts, "<u2").astype(np.int64)
        rows = np.repeat(np.arange(paths), counts[last])
        shift = np.cumsum(counts)[last] - np.cumsum(counts[last])
        listed = np.frombuffer(task.reach.successors, "<u2")
        places = listed[np.arange(len(rows)) + shift[rows]].astype(np.int64)
    allowed = region[places]
    if task.steps.moves and last is not None:
        allowed &= places != last[rows]
    return rows[allowed], places[allowed]


def row_numbers(table: Ints, wanted: Ints) -> Ints:
    """Where each wanted path is in a table of paths in ascending order, or -1."""
    if not len(table):
        return np.full(len(wanted), -1)
    listed, keys = (
        np.ascontiguousarray(paths, ">u2").view(f"S{2 * table.shape[1]}").ravel()
        for paths in (table, wanted)
    )
    rows = np.minimum(listed.searchsorted(keys), len(listed) - 1)
    return np.where(listed[rows] == keys, rows, -1)


def survivors(counts: Floats, keep: int, threshold: float) -> Ints:
    """The nodes at or above the threshold, largest first; ties go to the earlier node."""
    passing = np.flatnonzero((counts >= threshold) & (counts > 0))
    return passing[np.argsort(-counts[passing], kind="stable")[:keep]]
