"""Measures the ε of noisy counts against a server that lies, and that the cloud works for.

The liar fills the batch with workers of its own, and knows its own share before noise. So it can
take everything out of a count but a real worker's vote and the honest server's noise. Each
candidate is one trial of whether it can tell a vote from none. The events are that what is left is
positive, that it is odd, and their opposites.
"""

import math

import numpy as np

from hushpath.analysis.audit.leakage import Behaviour
from hushpath.analysis.audit.server_view import SERVERS, ServerViews
from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.levels import Level

# Bounds the time that a level of few candidates takes.
_MOST_SHARES = 2_000


def observed(views: ServerViews, liar: str, level: int, holders: Ints) -> list[Behaviour]:
    """One holder of every held candidate is real, and all other workers are the liar's."""
    (honest,) = set(SERVERS) - {liar}
    theirs = vdaf.decode(views.levels[level].shares[honest], len(holders))
    counts = vdaf.to_signed(vdaf.add(theirs, views.own_share(liar, level)))
    return _behaviours(counts - np.maximum(holders - 1, 0), holders > 0)


def drawn(level: Level, draws: int) -> list[Behaviour]:
    """From the function that both servers call, more often than one task could."""
    calls = min(_MOST_SHARES, math.ceil(draws / level.size))
    left = [
        vdaf.to_signed(vdaf.decode(level.noisy_share(votes), level.size))
        for vote in (1, 0)
        for votes in [np.full(level.size, vote, np.uint64)] * calls
    ]
    return _behaviours(np.concatenate(left), np.repeat([True, False], calls * level.size))


def _behaviours(left: Ints, voted: Flags) -> list[Behaviour]:
    return [
        Behaviour(len(kind), (int((kind > 0).sum()), int((kind % 2).sum())))
        for kind in (left[voted], left[~voted])
    ]
