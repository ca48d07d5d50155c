"""One server's evaluation of the IDPF at an inner level, for many reports and candidates at once.

Arrays have a row for each report and a column for each node. A node that candidates share is
visited once, and costs two AES blocks: one for the child that is needed, and one for the seed that
it hands on or, at the last level, for its values.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushpath.protocol.arrays import Flags, Ints, Octets
from hushpath.protocol.poplar.vdaf.field import INNER, PRIME, Elements, Words, negate, subtract
from hushpath.protocol.poplar.vdaf.idpf import convert
from hushpath.protocol.poplar.vdaf.xof import FixedKeyAes, Usage, first_blocks, hash_blocks

# Reports times nodes. Larger arrays fall out of the cache, and smaller ones cost more in calls.
_TILE_CELLS = 2**15
_ONE = np.uint64(1)


class Step(NamedTuple):
    """The nodes of one level: each one's parent in the level above, and which child it is."""

    parents: Ints
    sides: Flags


class Tile(NamedTuple):
    """Some reports' shares of the votes and of their authenticators."""

    rows: slice
    votes: Elements
    authenticators: Elements


def forks(prefixes: Flags) -> Ints:
    """The level at which each prefix but the first parts from the one before it."""
    before, after = prefixes[:-1], prefixes[1:]
    rows = np.arange(len(after))
    levels: Ints = (before != after).argmax(axis=1)
    if not (before[rows, levels] < after[rows, levels]).all():
        raise ValueError("prefixes must be distinct and in ascending order")
    return levels


def plan(prefixes: Flags) -> list[Step]:
    """The steps from the root to all of `prefixes`, which are public."""
    parted = np.concatenate([[-1], forks(prefixes)])
    steps = []
    for level in range(prefixes.shape[1]):
        firsts = np.flatnonzero(parted <= level)
        parents = np.cumsum(parted[firsts] < level) - 1
        steps.append(Step(parents, prefixes[firsts, level]))
    return steps


class Trees:
    """One server's trees of some reports."""

    def __init__(
        self,
        server: int,
        context: bytes,
        nonces: Sequence[bytes],
        public_shares: NDArray[np.void],
        keys: Words,
    ) -> None:
        self._server = server
        self._keys = keys
        self._control_fixes = np.unpackbits(public_shares["controls"], axis=1, bitorder="little")
        self._seed_fixes = public_shares["seeds"]
        self._value_fixes = public_shares["inner"]
        extend_tag, convert_tag = Usage.EXTEND.tag(context), Usage.CONVERT.tag(context)
        self._extenders = [FixedKeyAes(extend_tag, nonce) for nonce in nonces]
        self._converters = [FixedKeyAes(convert_tag, nonce) for nonce in nonces]

    def tiles(self, steps: Sequence[Step]) -> Iterator[Tile]:
        """All reports' values at the nodes where `steps` end.

        The reports start together, and are halved whenever the tree grows too wide for them.
        """
        controls = np.full((len(self._keys), 1), self._server, np.uint8)
        waiting = [(0, 0, self._keys[:, :1], self._keys[:, 1:], controls)]
        while waiting:
            start, top, low, high, controls = waiting.pop()
            for level in range(top, len(steps)):
                while len(low) > 1 and len(low) * len(steps[level].parents) > _TILE_CELLS:
                    half = len(low) // 2
                    waiting.append((start + half, level, low[half:], high[half:], controls[half:]))
                    low, high, controls = low[:half], high[:half], controls[:half]
                rows = slice(start, start + len(low))
                if level:
                    low, high = hash_blocks(self._converters[rows], first_blocks(low, high))
                low, high, controls = self._children(rows, level, steps[level], low, high, controls)
            yield self._values(rows, len(steps) - 1, low, high, controls)

    def _children(
        self, rows: slice, level: int, step: Step, low: Words, high: Words, controls: Octets
    ) -> tuple[Words, Words, Octets]:
        """The halves of the children's seeds, not yet converted, and their control bits."""
        blocks = first_blocks(low, high).take(step.parents, axis=1)
        blocks[..., 1] ^= step.sides.astype(np.uint64)
        low, high = hash_blocks(self._extenders[rows], blocks)
        fixed = controls.take(step.parents, axis=1)
        controls = fixed & self._control_fixes[rows].take(2 * level + step.sides, axis=1)
        controls ^= low.astype(np.uint8) & 1
        low_fix, high_fix = fixed * self._seed_fixes[rows, level].T[..., None].copy()
        low_fix ^= low & ~_ONE
        high_fix ^= high
        return low_fix, high_fix, controls

    def _values(self, rows: slice, level: int, low: Words, high: Words, controls: Octets) -> Tile:
        converters = self._converters[rows]
        blocks = first_blocks(low, high)
        blocks[..., 1] ^= _ONE
        votes, authenticators = hash_blocks(converters, blocks)
        if blocks.max() >= PRIME:
            for row, node in np.argwhere(blocks.max(axis=2) >= PRIME):
                seed = int(high[row, node]) << 64 | int(low[row, node])
                _, blocks[row, node] = convert(converters[row].expand, seed, INNER)
        fixes = negate(self._value_fixes[rows, level])
        return Tile(
            rows,
            self._share(votes, controls * fixes[:, :1]),
            self._share(authenticators, controls * fixes[:, 1:]),
        )

    def _share(self, values: Elements, negated_fixes: Elements) -> Elements:
        """The Leader's share is its corrected value, and the Helper's the negative of its own."""
        return subtract(negated_fixes, values) if self._server else subtract(values, negated_fixes)
