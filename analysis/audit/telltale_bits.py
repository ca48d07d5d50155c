"""One server's guess at each worker's node, from the bytes that it holds of that worker.

It is told the nodes of half of the crowd, looks for bits that go with a node, and guesses the
other half. Then the halves change places. Where no bit tells, it names the commonest node.
"""

import math
from collections.abc import Sequence

import numpy as np

from hushpath.protocol.arrays import Ints

_COMMONEST_NODES = 16
# The chance that random bytes have a bit that seems to tell.
_RISK = 0.01


def guess_nodes(seen: Sequence[bytes], held: Ints, commonest: int) -> Ints:
    rows = np.frombuffer(b"".join(seen), np.uint8).reshape(len(seen), -1)
    guesses = np.full(len(seen), commonest)
    odd = np.arange(len(seen)) % 2 == 1
    for known in (odd, ~odd):
        nodes, sizes = np.unique(held[known], return_counts=True)
        largest = np.argsort(-sizes, kind="stable")[:_COMMONEST_NODES]
        nodes, sizes = nodes[largest], sizes[largest, None]
        if len(nodes) < 2:
            continue
        ones = np.array([np.unpackbits(rows[known & (held == n)], axis=1).sum(0) for n in nodes])
        # Hoeffding's bound on how far a bit's mean for one node strays from that for the others.
        others = sizes.sum() - sizes
        gaps = np.abs(ones / sizes - (ones.sum(axis=0) - ones) / others)
        reach = np.sqrt(math.log(2 * ones.size / _RISK) * (1 / sizes + 1 / others) / 2)
        telling = np.flatnonzero((gaps > reach).any(axis=0))
        if len(telling):
            bits = rows[~known][:, telling // 8] >> (7 - telling % 8) & 1
            chances = (ones[:, telling] + 0.5) / (sizes + 1)
            evidence = bits @ np.log(chances).T + (1 - bits) @ np.log(1 - chances).T
            guesses[~known] = nodes[np.argmax(evidence + np.log(sizes).T, axis=1)]
    return guesses
