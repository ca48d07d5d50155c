"""Field64 on arrays, against Python's integers."""

import operator

import numpy as np
import pytest

from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.poplar.vdaf import field

P = 2**32 * 4294967295 + 1
NEAR = (0, 2**16, 2**31, 2**32, 2**33, 2**48, P // 2, 2**63, P - 2**32)
EDGES = sorted({(near + step) % P for near in NEAR for step in range(-2, 3)})
VALUES = EDGES + np.random.default_rng(0).integers(0, P, 100, np.uint64).tolist()


def elements(values):
    return np.array(values, np.uint64)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [(field.add, operator.add), (field.subtract, operator.sub), (field.multiply, operator.mul)],
)
def test_arithmetic(ours, exact):
    a, b = np.meshgrid(elements(VALUES), elements(VALUES), indexing="ij")
    a.flags.writeable = b.flags.writeable = False
    assert ours(a, b).tolist() == [[exact(x, y) % P for y in VALUES] for x in VALUES]


def test_negation():
    assert field.negate(elements(VALUES)).tolist() == [-x % P for x in VALUES]


def test_long_sums_and_inner_products():
    rng = np.random.default_rng(1)
    a, b = rng.choice(elements(VALUES), (2, 6, 5000))
    a[0] = b[0] = P - 1
    a[1] = b[1] = P - 2
    x, y = a.astype(object), b.astype(object)
    for axis in (0, 1):
        assert field.total(a, axis).tolist() == (x.sum(axis) % P).tolist()
    exact = np.stack([(x * y).sum(1), (y * y).sum(1)], axis=1) % P
    assert field.dots([a, b], b).tolist() == exact.tolist()


def test_an_inner_product_that_floats_would_round_is_refused():
    long = np.broadcast_to(np.uint64(1), (1, 2**21 + 1))
    with pytest.raises(ValueError, match="too long"):
        field.dots([long], long)


def test_signed_values():
    near = [0, 1, -1, 2**32, -(2**32), P // 2, -(P // 2)]
    far = [2**63 - 1, -(2**63)]
    assert field.from_signed(np.array(near + far)).tolist() == [x % P for x in near + far]
    signed = field.to_signed(elements([x % P for x in near]))
    assert (signed.dtype, signed.tolist()) == (np.int64, near)


def test_encoding():
    packed = field.encode(elements(VALUES))
    assert packed == b"".join(x.to_bytes(8, "little") for x in VALUES)
    assert field.decode(packed, len(VALUES)).tolist() == VALUES
    assert field.decode(b"", 0).tolist() == []


@pytest.mark.parametrize(
    "packed", [b"", bytes(15), bytes(24), bytes(8) + P.to_bytes(8, "little"), b"\xff" * 16]
)
def test_a_malformed_vector_is_the_peers_fault(packed):
    with pytest.raises(PeerError) as caught:
        field.decode(packed, 2)
    assert caught.value.fault is Fault.MALFORMED


@pytest.mark.parametrize("which", [field.INNER, field.LEAF])
def test_a_draw_is_left_out_from_the_prime_upwards(which):
    drawn = [which.prime - 1, which.prime, 0, 256**which.size - 1, 7]
    stream = b"".join(x.to_bytes(which.size, "little") for x in drawn)
    assert which.sift(stream) == [which.prime - 1, 0, 7]
