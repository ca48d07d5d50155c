"""Shamir sharing, rings, sizing and the trie, each against a plain computation."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from hushpath.protocol.counting.trie import Candidates, root, survivors
from hushpath.protocol.peer_sum.masking import rings as rings_module
from hushpath.protocol.peer_sum.masking import shamir
from hushpath.protocol.peer_sum.masking.rings import Rings
from hushpath.protocol.task.places import Reach
from hushpath.protocol.task.sizing import size_level
from hushpath.protocol.task.trips import Steps

from support.scenes import seeded, small_task


def test_any_t_shares_give_the_secret_and_fewer_do_not():
    secret = np.array([0, 1, 65_520, 12_345])
    shares = shamir.split(secret, 3, 6, seeded())
    for size, recovered in ((3, True), (4, True), (2, False)):
        xs = np.array(list(combinations(range(1, 7), size)))
        assert ((shamir.combine(xs, shares[xs - 1]) == secret).all(axis=1) == recovered).all()


def test_shares_lie_on_the_polynomial_even_for_a_thousand_guardians():
    shares = shamir.split(np.array([77]), 500, 1000, seeded())[:, 0].tolist()
    xs, total, p = range(501, 1001), 0, shamir.PRIME
    for x in xs:
        top = bottom = 1
        for other in xs:
            if other != x:
                top, bottom = top * other % p, bottom * (other - x) % p
        total += shares[x - 1] * top * pow(bottom, -1, p)
    assert total % p == 77


def test_shares_below_the_threshold_are_uniform():
    shares = shamir.split(np.zeros(20_000, np.int64), 3, 5, seeded())
    cells = np.histogram2d(shares[0], shares[4], bins=8, range=[(0, shamir.PRIME)] * 2)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 0.001


def plain_pieces(members, g, present):
    pieces = {member: {member} for member in members if present[member]}
    for (i, one), (j, other) in combinations(enumerate(members), 2):
        if present[one] and present[other] and min(j - i, len(members) - j + i) < g:
            joined = pieces[one] | pieces[other]
            pieces.update(dict.fromkeys(joined, joined))
    return {frozenset(piece) for piece in pieces.values()}


def near(members, worker, steps, present):
    others = {members[(members.index(worker) + step) % len(members)] for step in steps} - {worker}
    return sum(present[other] for other in others)


@given(st.data(), st.integers(3, 30), st.integers(1, 5), st.integers(3, 6), st.integers(3, 7))
def test_rings_agree_with_a_plain_search(data, workers, nodes, g, least):
    chosen = data.draw(arrays(bool, (workers, nodes), fill=st.nothing()))
    present = data.draw(arrays(bool, workers, fill=st.nothing()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rings_module, "_BLOCK_CELLS", 2 * workers)
        rings = Rings(chosen, g, g)
        counted, split = rings.without_isolated(present, least), rings.any_split(present)
        risks = rings.risks(present, 0.1)
    groups = [np.flatnonzero(column).tolist() for column in chosen.T if column.sum() >= g]

    for worker in range(workers):
        own = [group for group in groups if worker in group]
        for group, row in zip(own, rings.neighbours(worker), strict=True):
            at = group.index(worker)
            assert set(row) == {group[(at + step) % len(group)] for step in range(1 - g, g) if step}
    assert split == any(len(plain_pieces(group, g, present)) > 1 for group in groups)
    left = present.copy()
    while isolated := [
        worker
        for group in groups
        for piece in plain_pieces(group, g, left)
        for worker in piece
        if len(piece) < least or near(group, worker, range(1 - g, g), left) < g // 2
    ]:
        left[isolated] = False
    assert counted.tolist() == left.tolist()

    surrounded, gaps = np.zeros(workers), np.zeros(nodes)
    for ring, group in enumerate(groups):
        for worker in filter(present.__getitem__, group):
            surrounded[worker] += 0.1 ** near(group, worker, range(1 - g, g), present)
            gaps[ring] += 0.1 ** near(group, worker, range(g), present) * (len(group) >= 2 * g)
    assert risks == pytest.approx((min(1, surrounded.max()), min(1, gaps.max() ** 2 / 2)))


def test_five_hundred_participants_have_32_guardians_and_a_threshold_of_14():
    sizing = size_level(small_task(), 500)
    assert (sizing.h, sizing.t) == (32, 14)
    assert sizing.exposure == pytest.approx(stats.binom.sf(13, 32, 0.1))
    assert sizing.recovery_failure == pytest.approx(500 * stats.binom.cdf(13, 32, 0.8))


def test_a_small_task_uses_everyone_and_says_what_is_left():
    sizing = size_level(small_task(), 10)
    assert (sizing.h, sizing.t) == (9, 5)
    assert sizing.exposure == pytest.approx(stats.binom.sf(4, 9, 0.1))


def test_noise_raises_g_until_rings_hold_together():
    assert size_level(small_task(g=8), 2000).g == 8
    assert size_level(small_task(g=8, noise_epsilon=1), 2000).g == 13


EVERYWHERE = np.ones(3, bool)


def listed(candidates):
    return candidates.paths(np.arange(len(candidates))).tolist()


def test_candidates_extend_each_prefix_by_each_place():
    task = small_task()
    assert listed(Candidates(task, root(), EVERYWHERE)) == [[0], [1], [2]]
    candidates = Candidates(task, np.array([[2], [0]]), EVERYWHERE)
    assert listed(candidates) == [[2, 0], [2, 1], [2, 2], [0, 0], [0, 1], [0, 2]]
    held = [candidates.held_by(path) for path in ([0, 1], [2, 0, 1], [1, 1], [0], [0, -1], [])]
    assert held == [4, 0, None, None, None, None]


def test_reach_moves_and_regions_narrow_the_candidates():
    reach = Reach.of([[0, 1], [0, 1, 2], [1, 2]])
    prefixes = np.array([[2], [0], [1]])
    near = Candidates(small_task(reach=reach), prefixes, EVERYWHERE)
    assert listed(near) == [[2, 1], [2, 2], [0, 0], [0, 1], [1, 0], [1, 1], [1, 2]]
    moving = small_task(reach=reach, steps=Steps(seconds=86_400, moves=True))
    assert listed(Candidates(moving, prefixes, np.array([True, True, False]))) == [
        [2, 1],
        [0, 1],
        [1, 0],
    ]


def test_survivors_are_the_largest_at_or_above_the_threshold():
    found = np.array([4.9, 9, 5, 9, 30, -2])
    assert survivors(found, 40, 5).tolist() == [4, 1, 3, 2]
    assert survivors(found, 2, 5).tolist() == [4, 1]
    assert Counter(survivors(np.zeros(3), 40, 0)) == {}
