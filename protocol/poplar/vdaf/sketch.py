"""A server's side of Poplar1: its sums, and the sketch that shows a report to vote at most once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushpath.protocol.arrays import Flags
from hushpath.protocol.poplar.vdaf.field import Elements, add, dots, multiply, subtract, total
from hushpath.protocol.poplar.vdaf.layout import (
    NONCE_BYTES,
    input_share_layout,
    public_share_layout,
)
from hushpath.protocol.poplar.vdaf.walk import Trees, forks, plan
from hushpath.protocol.poplar.vdaf.xof import SEED_BYTES, Stream, Usage, draw_rows, turboshake

VERIFY_KEY_BYTES = SEED_BYTES

# So many are walked at once, which bounds the memory.
_CANDIDATES_AT_ONCE = 4096
_REPORTS_AT_ONCE = 256


class Evaluation(NamedTuple):
    # (n, 3): this server's verifier shares of the first round.
    sketch: Elements
    # (n, 2): its shares of this level's A and B. They stay secret.
    correlation: Elements
    # (d,): its output shares, added up over all n reports, whether they will pass or not.
    sums: Elements


def evaluate(
    server: int,
    context: bytes,
    verify_key: bytes,
    bits: int,
    prefixes: Flags,
    nonces: bytes,
    public_shares: bytes,
    input_shares: bytes,
) -> Evaluation:
    """Evaluate n well-formed reports, whose parts are laid end to end, at d prefixes of one level.

    Server 0 is the Leader and server 1 the Helper. The caller must see to it that only one sketch
    of a report ever leaves the server for each level: a second would reuse the masks.
    """
    _check_server(server)
    _check_prefixes(prefixes, bits)
    if len(verify_key) != VERIFY_KEY_BYTES:
        raise ValueError(f"a verification key has {VERIFY_KEY_BYTES} bytes")
    each_nonce = np.frombuffer(nonces, f"V{NONCE_BYTES}").tolist()
    public = np.frombuffer(public_shares, public_share_layout(bits))
    private = np.frombuffer(input_shares, input_share_layout(bits))
    if not len(each_nonce) == len(public) == len(private):
        raise ValueError("each report needs a nonce, a public share and an input share")

    # Once glibc has freed a block this large, it keeps freed tiles for reuse. Otherwise it returns
    # each to the kernel, and faulting them in again takes a tenth of the time.
    np.empty(2**23, np.uint8)

    level = prefixes.shape[1] - 1
    verify_tag = Usage.VERIFY.tag(context)
    sketch = np.empty((len(public), 3), np.uint64)
    sums = np.zeros(len(prefixes), np.uint64)
    for start in range(0, len(public), _REPORTS_AT_ONCE):
        rows = slice(start, start + _REPORTS_AT_ONCE)
        own = each_nonce[rows]
        trees = Trees(server, context, own, public[rows], private["key"][rows])
        weights = [turboshake(verify_key, verify_tag, nonce + level.to_bytes(2)) for nonce in own]
        sketch[rows] = _masks(server, context, level, own, private["mask_seed"][rows])
        for first in range(0, len(prefixes), _CANDIDATES_AT_ONCE):
            columns = slice(first, first + _CANDIDATES_AT_ONCE)
            _accumulate(trees, weights, prefixes[columns], sketch[rows], sums[columns])
    return Evaluation(sketch, private["inner"][:, level].astype(np.uint64), sums)


def second_share(server: int, correlation: Elements, sketch: Elements) -> Elements:
    """This server's verifier shares of the second round, from both first ones added up.

    A report passes where the two servers' second shares add up to zero.
    """
    _check_server(server)
    if sketch.shape != (len(correlation), 3):
        raise ValueError("each report needs a sketch of three elements")
    weighted, square_weighted, authenticated = sketch.T
    share = add(multiply(correlation[:, 0], weighted), correlation[:, 1])
    if server == 0:
        return share
    return add(share, subtract(multiply(weighted, weighted), add(square_weighted, authenticated)))


def _accumulate(
    trees: Trees, weights: list[Stream], prefixes: Flags, sketch: Elements, sums: Elements
) -> None:
    """Add to `sums`, and add Σ vote·r, Σ vote·r² and Σ authenticator·r to `sketch`."""
    for rows, votes, authenticators in trees.tiles(plan(prefixes)):
        r = draw_rows(weights[rows], len(prefixes))
        sketch[rows] = add(sketch[rows], dots([votes, multiply(votes, r), authenticators], r))
        sums[:] = add(sums, total(votes, axis=0))


def _masks(
    server: int, context: bytes, level: int, nonces: list[bytes], seeds: NDArray[np.void]
) -> Elements:
    """This server's shares of a level's a, b and c, which follow those of the levels above."""
    tag = Usage.INNER_MASKS.tag(context)
    streams = [
        turboshake(seed, tag, bytes([server]) + nonce)
        for seed, nonce in zip(seeds.tolist(), nonces, strict=True)
    ]
    return draw_rows(streams, 3 * (level + 1))[:, -3:]


def _check_server(server: int) -> None:
    if server not in (0, 1):
        raise ValueError("the server is 0, the Leader, or 1, the Helper")


def _check_prefixes(prefixes: Flags, bits: int) -> None:
    if prefixes.dtype != np.bool_ or prefixes.ndim != 2:
        raise ValueError("prefixes are rows of bits")
    if not 1 <= prefixes.shape[1] < bits:
        raise ValueError("only an inner level can be counted")
    for start in range(0, len(prefixes), _CANDIDATES_AT_ONCE):
        forks(prefixes[start : start + _CANDIDATES_AT_ONCE + 1])
