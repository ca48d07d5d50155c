"""What each of the two servers enforces about levels by itself, and the noise that it adds."""

from fractions import Fraction
from hashlib import sha256

import numpy as np
from msgspec import Struct

from hushpath.protocol.arrays import Ints, pack_flags
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.counting.trie import Candidates, row_numbers
from hushpath.protocol.errors import LevelError
from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.laplace import discrete_laplace
from hushpath.protocol.poplar.uploads import UploadFormat
from hushpath.protocol.task.levels import level_budgets
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire import codec

_BUDGET_UNITS = 2**40


class _Frontier(Struct, frozen=True):
    level: int
    prefixes: bytes


class Level:
    """Making one commits this server to its candidates for good.

    A report that was evaluated twice at a level would reuse the masks of its sketch.
    """

    def __init__(self, setting: Setting, format: UploadFormat, candidates: Candidates) -> None:
        self.number, self.size = candidates.level, len(candidates)
        self._setting = setting
        prefixes = codec.pack_paths(candidates.prefixes)
        self._commit(_Frontier(self.number, prefixes), candidates.prefixes)
        self.digest = sha256(prefixes).digest()
        paths = candidates.paths(np.arange(self.size))
        # The tree is walked in ascending order, whatever the order of the cloud's prefixes.
        self._order = np.lexsort(paths.T[::-1])
        bits = format.prefix_bits(paths[self._order])
        self.depth, self.prefix_bits = bits.shape[1], pack_flags(bits)

    def noisy_share(self, sums: vdaf.Elements) -> bytes:
        """In the candidates' order. The caller stores it, since fresh noise would average away."""
        task, share = self._setting.task, np.empty_like(sums)
        share[self._order] = sums
        if task.noise_epsilon is not None:
            budget = exact_budgets(task)[self.number]
            noise = discrete_laplace(budget, task.routes, self.size, self._setting.entropy)
            share = vdaf.add(share, vdaf.from_signed(noise))
        return vdaf.encode(share)

    def _commit(self, frontier: _Frontier, prefixes: Ints) -> None:
        task, store = self._setting.task, self._setting.party.store
        key = self._setting.key("poplar", "/frontier")
        last = store.get(key, _Frontier) or _Frontier(0, b"")
        if frontier == last:
            return
        if frontier.level != task.level_after(last.level):
            raise LevelError("tampering: the cloud named a level out of turn")
        if len(set(map(tuple, prefixes.tolist()))) < len(prefixes):
            raise LevelError("tampering: the cloud named a prefix twice")
        if last.level:
            everywhere = np.ones(len(task.places.names), np.bool_)
            counted = Candidates.unpack(task, last.level, last.prefixes, everywhere)
            paths = counted.paths(np.arange(len(counted)))
            if (row_numbers(paths[np.lexsort(paths.T[::-1])], prefixes) < 0).any():
                raise LevelError("tampering: the cloud named a prefix that is not in the trie")
        store.put(key, frontier)


def exact_budgets(task: Task) -> dict[int, Fraction]:
    """Each level's ε, rounded down so that together they are at most `noise_epsilon`."""
    parts = {level: Fraction(part) for level, part in level_budgets(task).items()}
    scale = Fraction(task.noise_epsilon or 0) / sum(parts.values())
    return {
        level: Fraction(int(part * scale * _BUDGET_UNITS), _BUDGET_UNITS)
        for level, part in parts.items()
    }
