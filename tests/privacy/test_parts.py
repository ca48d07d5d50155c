"""Small properties of sampling, noise and masks that whole runs would not notice."""

import numpy as np
import pytest

from hushpath.protocol.errors import PeerError
from hushpath.protocol.peer_sum.masking import masks
from hushpath.protocol.peer_sum.noise import piece_shape
from hushpath.protocol.task.sampling import drawn_at_level_one

from support.scenes import small_task

PRIME = 2**255 - 19


def test_sampling_at_level_one_draws_the_larger_half():
    assert [drawn_at_level_one(asked) for asked in range(8)] == [0, 1, 1, 2, 2, 3, 3, 4]


def test_each_node_gets_the_piece_of_its_own_group():
    shapes = piece_shape(small_task(g=8, noise_epsilon=1), np.array([100, 0, 8, 2_000, 100]))
    assert 1 / shapes == pytest.approx(0.7 * np.array([75, 1, 8, 1_904, 75]))


def test_masks_come_from_secrets_of_nearly_160_bits():
    assert (masks.SECRET_ELEMENTS, masks.SECRET_BYTES) == (10, 20)


@pytest.mark.parametrize("u", [0, 1, PRIME - 1, PRIME, PRIME + 1, 2**255, 2**255 + PRIME - 1])
def test_no_mask_is_agreed_with_a_key_of_small_order(u):
    with pytest.raises(PeerError):
        masks.check_round_key(u.to_bytes(32, "little"))
