"""Each node's ring: the workers who chose it, in the task's one order."""

from collections.abc import Iterator
from hashlib import sha256

import numpy as np

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.identity.keys import PeerId, label
from hushpath.protocol.task.sizing import least_neighbours

# Rings are handled in blocks of about this many cells, which bounds temporary arrays.
_BLOCK_CELLS = 2**20


def order_key(salt: bytes, worker: PeerId) -> bytes:
    return sha256(label("order") + salt + worker).digest()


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

    def without_isolated(self, present: Flags, least_piece: int) -> Flags:
        """Leave out whoever has too small a piece or too few neighbours, until nobody has."""
        present = present.copy()
        while not present.all():
            isolated = np.zeros(len(present), np.bool_)
            for seats in self._seats(present):
                pieces = seats.pieces()
                small = np.bincount(pieces)[pieces] < least_piece
                bare = seats.neighbours() < least_neighbours(self.g)
                isolated[seats.workers[small | bare]] = True
            if not isolated.any():
                break
            present &= ~isolated
        return present

    def any_split(self, present: Flags) -> bool:
        return not present.all() and any(
            np.count_nonzero(np.bincount(seats.pieces())) > np.count_nonzero(seats.first)
            for seats in self._seats(present)
        )

    def risks(self, present: Flags, collusion: float) -> tuple[float, float]:
        """With only these workers left, bounds on two chances, each for the worst-placed.

        They are that a worker's neighbours on some ring all collude, and that colluders cut a ring
        at two gaps.
        """
        powers = float(collusion) ** np.arange(2 * self.g)
        surrounded, split = np.zeros(len(present)), 0.0
        for seats in self._seats(present):
            surrounded += np.bincount(seats.workers, powers[seats.neighbours()], len(present))
            # In a small ring, everyone is everyone's neighbour.
            gaps = powers[seats.among(1, self.g)] * (seats.sizes >= 2 * self.g)
            split = max(split, float(np.bincount(seats.rings, gaps).max()) ** 2 / 2)
        return min(1.0, float(surrounded.max())), min(1.0, split)

    def _seats(self, present: Flags) -> Iterator["_Seats"]:
        for block in self._blocks():
            members, sizes = self._members[block], self.sizes[block]
            taken = present[members] & (np.arange(members.shape[1]) < sizes[:, None])
            if taken.any():
                yield _Seats(members, sizes, taken, self.g)

    def _blocks(self) -> Iterator[slice]:
        width = max(1, _BLOCK_CELLS // max(1, len(self.chosen)))
        return (slice(start, start + width) for start in range(0, len(self.sizes), width))


class _Seats:
    """The seats that are still taken on some rings. Each array has an item for each such seat."""

    def __init__(self, members: Ints, sizes: Ints, taken: Flags, g: int) -> None:
        self.rings, self._ranks = np.nonzero(taken)
        self.workers = members[taken]
        self.sizes = sizes[self.rings]
        self.first = np.r_[True, self.rings[1:] != self.rings[:-1]]
        self._before = np.pad(np.cumsum(taken, axis=1), ((0, 0), (1, 0)))
        self._headcounts = self._before[self.rings, -1]
        self._g = g

    def among(self, start: int, stop: int) -> Ints:
        """How many seats are taken from `start` places further round the ring, up to `stop`."""
        return self._up_to(stop) - self._up_to(start)

    def neighbours(self) -> Ints:
        near: Ints = np.minimum(self.among(1 - self._g, self._g), self._headcounts)
        return near - 1

    def pieces(self) -> Ints:
        """A number for each unbroken piece."""
        first, last, ranks = self.first, np.roll(self.first, -1), self._ranks
        runs = np.cumsum(first | np.r_[True, np.diff(ranks) >= self._g]) - 1
        # A ring's last run joins its first where the two meet across the ring's end.
        joined = ranks[first] + self.sizes[first] - ranks[last] < self._g
        piece_of_run = np.arange(runs[-1] + 1)
        piece_of_run[runs[last][joined]] = runs[first][joined]
        pieces: Ints = piece_of_run[runs]
        return pieces

    def _up_to(self, offset: int) -> Ints:
        turns, ranks = np.divmod(self._ranks + offset, self.sizes)
        taken: Ints = turns * self._headcounts + self._before[self.rings, ranks]
        return taken
