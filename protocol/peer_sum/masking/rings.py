"""Each node's ring: the workers who chose it, in the task's one order."""

from collections.abc import Iterator
from hashlib import sha256

import numpy as np

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.identity.keys import PeerId, label
from hushpath.protocol.task.methods import SMALLEST_PIECE

# Rings are handled in blocks of about this many cells, which bounds temporary arrays.
_BLOCK_CELLS = 2**20


def order_key(task_id: bytes, worker: PeerId) -> bytes:
    return sha256(label("order") + task_id + worker).digest()


class Rings:
    """`chosen` has a row for each worker, in order, and a column for each ring.

    A ring with fewer than `least` workers is closed: its size is 0 and it takes no reports.
    """

    def __init__(self, chosen: Flags, g: int, least: int) -> None:
        self.chosen = chosen
        self.g = g
        sizes = chosen.sum(axis=0)
        self.sizes: Ints = np.where(sizes >= max(least, g), sizes, 0)
        compact = np.min_scalar_type(len(chosen))
        # Counted from 1, so that the type can be unsigned.
        self._ranks = np.cumsum(chosen, axis=0, dtype=compact)
        self._members = np.zeros((len(sizes), int(self.sizes.max(initial=0))), compact)
        for block in self._blocks():
            in_order = np.argsort(~chosen[:, block].T, axis=1, kind="stable")
            self._members[block] = in_order[:, : self._members.shape[1]]
        self._offsets = np.r_[1 - g : 0, 1:g] - 1

    def open_rings(self, worker: int) -> Ints:
        return np.flatnonzero(self.chosen[worker] & (self.sizes > 0))

    def neighbours(self, worker: int) -> Ints:
        """For each of the worker's open rings, the g − 1 workers on each side of it."""
        rings = self.open_rings(worker)[:, None]
        ranks = (self._ranks[worker, rings] + self._offsets) % self.sizes[rings]
        neighbours: Ints = self._members[rings, ranks].astype(np.int64)
        return neighbours

    def headcounts(self, workers: Flags) -> Ints:
        """How many of these workers each open ring has."""
        return np.where(self.sizes > 0, self.chosen[workers].sum(axis=0), 0)

    def without_isolated(self, present: Flags) -> Flags:
        """Leave out whoever is in a piece of fewer than three on some ring, until nobody is."""
        present = present.copy()
        while True:
            isolated, _ = self._pieces(present)
            if not isolated.any():
                return present
            present &= ~isolated

    def any_split(self, present: Flags) -> bool:
        return self._pieces(present)[1]

    def _pieces(self, present: Flags) -> tuple[Flags, bool]:
        """Who is in too small a piece, and whether any ring has more than one piece."""
        isolated = np.zeros(len(present), np.bool_)
        split = False
        for block in () if present.all() else self._blocks():
            members, sizes = self._members[block], self.sizes[block]
            grouped = np.arange(members.shape[1]) < sizes[:, None]
            ring, rank = np.nonzero(present[members] & grouped)
            if not len(ring):
                continue
            first = np.r_[True, ring[1:] != ring[:-1]]
            last = np.roll(first, -1)
            run = np.cumsum(first | np.r_[True, np.diff(rank) >= self.g]) - 1
            # A ring's last run joins its first where the two meet across the ring's end.
            joined = rank[first] + sizes[ring[first]] - rank[last] < self.g
            piece_of_run = np.arange(run[-1] + 1)
            piece_of_run[run[last][joined]] = run[first][joined]
            piece_sizes = np.bincount(piece_of_run[run])
            small = piece_sizes[piece_of_run[run]] < SMALLEST_PIECE
            isolated[members[ring[small], rank[small]]] = True
            split |= bool(np.count_nonzero(piece_sizes) > np.count_nonzero(first))
        return isolated, split

    def _blocks(self) -> Iterator[slice]:
        width = max(1, _BLOCK_CELLS // max(1, len(self.chosen)))
        return (slice(start, start + width) for start in range(0, len(self.sizes), width))
