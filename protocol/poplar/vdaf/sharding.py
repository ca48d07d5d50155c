"""A worker's side of Poplar1: a measurement becomes a public share and two input shares."""

from collections.abc import Sequence

from hushpath.protocol.poplar.vdaf.field import INNER, LEAF
from hushpath.protocol.poplar.vdaf.idpf import KEY_BYTES, generate
from hushpath.protocol.poplar.vdaf.layout import NONCE_BYTES, pack_input_share
from hushpath.protocol.poplar.vdaf.xof import SEED_BYTES, Usage, draw, turboshake

RAND_BYTES = 2 * KEY_BYTES + 3 * SEED_BYTES


def shard(
    context: bytes, measurement: Sequence[bool], nonce: bytes, rand: bytes
) -> tuple[bytes, bytes, bytes]:
    """The public share, the Leader's input share and the Helper's.

    `nonce` and `rand` must be fresh from a cryptographic source, and `rand` must stay secret.
    """
    if len(nonce) != NONCE_BYTES or len(rand) != RAND_BYTES:
        raise ValueError(f"a report needs a nonce of {NONCE_BYTES} and {RAND_BYTES} random bytes")
    if len(measurement) == 0 or any(bit >> 1 for bit in map(int, measurement)):
        raise ValueError("a measurement is a sequence of at least one bit")
    inner_levels = len(measurement) - 1
    keys = rand[:KEY_BYTES], rand[KEY_BYTES : 2 * KEY_BYTES]
    *mask_seeds, own_seed = (
        rand[start : start + SEED_BYTES] for start in range(2 * KEY_BYTES, RAND_BYTES, SEED_BYTES)
    )

    own = turboshake(own_seed, Usage.SHARD.tag(context), nonce)
    authenticators = draw(own, INNER, inner_levels) + draw(own, LEAF, 1)
    public_share = generate(context, measurement, [(1, k) for k in authenticators], nonce, keys)

    leader_masks, helper_masks = (
        _mask_shares(context, bytes([server]) + nonce, seed, inner_levels)
        for server, seed in enumerate(mask_seeds)
    )
    masks = [sum(shares) for shares in zip(leader_masks, helper_masks, strict=True)]
    # The draft's A and B, which cancel the masks a, b and c in the sketch of an honest vote.
    correlation: list[int] = []
    for k, a, b, c in zip(authenticators, masks[0::3], masks[1::3], masks[2::3], strict=True):
        correlation += k - 2 * a, a * a + b - a * k + c
    helper = draw(own, INNER, 2 * inner_levels) + draw(own, LEAF, 2)
    leader = [whole - share for whole, share in zip(correlation, helper, strict=True)]
    return (
        public_share,
        pack_input_share(keys[0], mask_seeds[0], leader),
        pack_input_share(keys[1], mask_seeds[1], helper),
    )


def _mask_shares(context: bytes, binder: bytes, seed: bytes, inner_levels: int) -> list[int]:
    """One server's shares of a, b and c, level after level."""
    inner = turboshake(seed, Usage.INNER_MASKS.tag(context), binder)
    leaf = turboshake(seed, Usage.LEAF_MASKS.tag(context), binder)
    return draw(inner, INNER, 3 * inner_levels) + draw(leaf, LEAF, 3)
