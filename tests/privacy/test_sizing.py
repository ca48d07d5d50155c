"""Sizes and chances against scipy's binomial distribution."""

import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from hushpath.protocol.peer_sum.noise import piece_shape
from hushpath.protocol.task import sizing
from hushpath.protocol.task.sizing import at_least, size_level, stated_size, worst_sizing
from hushpath.protocol.task.statement import privacy_statement

from support.scenes import small_task

BOUND = 2**-20
EXACT, NOISY = small_task(g=8), small_task(g=8, noise_epsilon=1, length=1)
RATES = [(0.1, 0.2), (0.3, 0.1), (0.02, 0.45), (0, 0.2), (0.1, 0)]


@pytest.mark.parametrize("trials", [0, 1, 7, 100, 10**6])
@pytest.mark.parametrize("chance", [0, 0.001, 0.1, 0.45])
def test_the_binomial_tail(trials, chance):
    middle, spread = trials * chance, math.sqrt(trials * chance)
    near = (round(middle + step * spread) for step in (-9, -1, 0, 1, 9))
    for least in {-1, 0, 1, 2, trials, trials + 1, *near}:
        expected = stats.binom.sf(least - 1, trials, chance)
        assert at_least(least, trials, chance) == pytest.approx(expected, rel=1e-6, abs=1e-200)


def plain_guardians(workers, collusion, dropout, bound):
    for h in range(2, workers):
        t = max(2, 1 + int(np.argmax(stats.binom.sf(np.arange(h + 1), h, collusion) <= bound)))
        if workers * stats.binom.sf(h - t, h, dropout) <= 1e-3:
            return h, t
    return workers - 1, min(t, (workers - 1) // 2 + 1)


@pytest.mark.parametrize(("collusion", "dropout"), RATES)
@pytest.mark.parametrize("workers", [3, 10, 33, 500])
def test_guardians_are_the_fewest_that_meet_both_bounds(collusion, dropout, workers):
    rates = {"collusion": collusion, "dropout": dropout}
    exact, noisy = (size_level(replace(each, **rates), workers) for each in (EXACT, NOISY))
    assert (exact.h, exact.t) == plain_guardians(workers, collusion, dropout, BOUND)
    assert (noisy.h, noisy.t) == plain_guardians(workers, collusion, dropout, BOUND / workers)
    assert exact.exposure == pytest.approx(stats.binom.sf(exact.t - 1, exact.h, collusion))
    lost = workers * stats.binom.sf(exact.h - exact.t, exact.h, dropout)
    assert exact.recovery_failure == pytest.approx(min(1, lost))
    # What workers of any release demand.
    assert noisy.h >= sizing.least_guardians(replace(NOISY, **rates), workers) == exact.h
    assert noisy.t >= sizing.least_t(noisy.h, collusion)


def test_where_everyone_is_just_enough_t_can_exceed_a_majority():
    level = size_level(replace(EXACT, dropout=0), 8)
    assert (level.h, level.t) == (7, 7)
    level = size_level(replace(EXACT, collusion=0.03, dropout=0), 5)
    assert (level.h, level.t) == (4, 4)


def shortfall(task, size, shape):
    """That the pieces of a group's honest survivors are less than one whole noise."""
    left = size - math.floor(round(task.dropout * size, 6))
    colluders = np.arange(size)
    short = (left - colluders) * shape < 1 - 1e-9
    return stats.binom.pmf(colluders, size - 1, task.collusion)[short].sum()


@pytest.mark.parametrize(("collusion", "dropout"), RATES)
@pytest.mark.parametrize("size", [8, 9, 20, 100, 2_322, 50_000])
def test_delta_covers_the_chance_of_too_many_colluders(collusion, dropout, size):
    task = replace(NOISY, collusion=collusion, dropout=dropout)
    level, [shape] = size_level(task, size), piece_shape(task, np.array([size]))
    short, stated = shortfall(task, size, shape), stated_size(task, size)
    gaps = math.comb(size, 2) * (collusion + dropout) ** (2 * level.g - 2) * (size >= 2 * level.g)
    assert level.split == pytest.approx(min(1, short + gaps + size * level.exposure), rel=1e-5)
    assert privacy_statement(task, [[level]]).count_delta >= level.split
    assert 8 <= stated <= size
    assert short <= BOUND or stated == 8
    # No more noise than that needs.
    assert stated == size or shortfall(task, size, shape * stated / (stated + 1)) > BOUND


def test_a_hundred_workers_have_a_delta_of_a_few_in_a_million():
    assert stated_size(NOISY, 100) == 75
    assert 1e-7 < privacy_statement(NOISY, [[size_level(NOISY, 100)]]).count_delta < 4 * BOUND


def test_the_weakest_group_counts_though_it_is_not_the_smallest():
    nine, ten, both = (size_level(NOISY, 100, *groups).split for groups in ([9], [10], [9, 10, 50]))
    assert nine < ten == both


def test_a_worker_is_surrounded_on_any_of_its_rings_and_most_easily_on_the_smallest():
    assert size_level(EXACT, 100).surrounded == pytest.approx(0.3**14)
    assert size_level(EXACT, 100, 60, 9, rings=5).surrounded == pytest.approx(5 * 0.3**8)
    assert size_level(EXACT, 100, 8, rings=10**4).surrounded == 1


@pytest.mark.parametrize("workers", [15, 16, 17, 100, 10**6])
def test_g_is_raised_just_far_enough(workers):
    def splits(g):
        return workers >= 2 * g and math.comb(workers, 2) * 0.3 ** (2 * g - 2) > BOUND

    g = size_level(NOISY, workers).g
    assert not splits(g)
    assert g == 8 or splits(g - 1)


def test_attempts_add_their_risks_and_keep_the_last_ones_sizes():
    first, second = size_level(NOISY, 12), size_level(NOISY, 10)
    both = second.after(first)
    assert (both.h, both.t, both.dealings, second.after(None)) == (9, 5, 2, second)
    for risk in ("exposure", "split", "surrounded"):
        assert getattr(both, risk) == getattr(first, risk) + getattr(second, risk)
        likely = replace(first, **{risk: 0.6})
        assert getattr(likely.after(likely), risk) == 1


@pytest.mark.parametrize("changes", [{}, {"min_workers": 30}, {"min_workers": 500}, {"g": 3}])
@pytest.mark.parametrize("method", ["full", "esr"])
def test_no_level_that_the_task_allows_is_worse_than_the_worst(method, changes):
    task = replace(NOISY, method=method, **changes)
    worst = worst_sizing(task)
    fewest = max(task.least_group, sizing.least_crowd(task) * (method == "full"))
    rings = 1 if method == "full" else 12_000
    levels = [size_level(task, workers, rings=rings) for workers in range(fewest, fewest + 100)]
    for risk in ("exposure", "split", "surrounded"):
        highest = 8 * max(getattr(level, risk) for level in levels)
        assert min(1, highest) <= getattr(worst, risk) <= min(1, 2 * highest + 24 * BOUND)


@pytest.mark.parametrize(
    ("changes", "crowd", "piece"),
    [
        ({}, 0, 7),
        ({"g": 3, "min_workers": 20}, 16, 3),
        ({"min_group": 100, "min_workers": 100, "dropout": 0.29}, 71, 71),
        ({"g": 3, "min_workers": 3, "dropout": 0.45}, 2, 3),
    ],
)
def test_the_least_crowd_and_piece(changes, crowd, piece):
    task = replace(EXACT, **changes)
    assert (sizing.least_crowd(task), sizing.least_piece(task)) == (crowd, piece)
