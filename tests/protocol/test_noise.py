"""The summed noise against the discrete Laplace distribution."""

import math
import random
from itertools import count

import numpy as np
import pytest
from scipy import stats

from hushpath.analysis.in_memory import faultless, run_in_memory
from hushpath.analysis.simulation.synthetic import numbered_places
from hushpath.protocol.counting.estimates import noise_bound, noise_variance
from hushpath.protocol.counting.tallies import tally_estimates
from hushpath.protocol.peer_sum import noise, worker_rounds
from hushpath.protocol.task.levels import level_noise_epsilon
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire.messages import Groups, Recovery, Tally

PLACES = numbered_places(3)
FITS, MISFITS = 1e-3, 1e-6


def summed(epsilon, group, pieces, samples=20_000, **tolerances):
    """The noise of `pieces` workers who are told that their group has the given size."""
    task = Task(places=PLACES, method="full", noise_epsilon=epsilon, **tolerances)
    shapes = noise.stated_shape(task, np.full(samples * pieces, group))
    drawn = noise.draw_noise(epsilon, shapes, random.Random(group).randbytes)
    return drawn.reshape(samples, pieces).sum(axis=1)


def fit(samples, cdf):
    """The p-value of a chi-squared test, with bins that reach far into both tails."""
    tails = np.geomspace(10 / len(samples), 0.5, 12)
    values = np.arange(-5_000, 5_000)
    edges = np.unique(values[cdf(values).searchsorted(np.r_[tails, 1 - tails])])
    edges = edges[1 - cdf(edges) > 5 / len(samples)]
    expected = np.diff(np.r_[0, cdf(edges), 1]) * len(samples)
    seen = np.bincount(edges.searchsorted(samples), minlength=len(expected))
    return stats.chisquare(seen, expected).pvalue


def polya_difference(epsilon, shape):
    masses = stats.nbinom.pmf(np.arange(400), shape, -math.expm1(-epsilon))
    totals = np.r_[0, np.cumsum(np.correlate(masses, masses, "full"))]
    return lambda values: totals[np.clip(values + 400, 0, len(totals) - 1)]


@pytest.mark.parametrize("epsilon", [0.01, 0.1, 1, 4])
def test_a_group_with_nothing_to_spare_sums_to_a_discrete_laplace(epsilon):
    sums = summed(epsilon, 8, 8, collusion=0, dropout=0)
    assert fit(sums, stats.dlaplace(epsilon).cdf) > FITS
    assert fit(sums, stats.dlaplace(1.1 * epsilon).cdf) < MISFITS


@pytest.mark.parametrize(
    ("group", "collusion", "dropout", "honest"),
    [(10, 0.1, 0.2, 7), (100, 0.1, 0.2, 70), (20, 0.3, 0.45, 5)],
)
def test_the_fewest_honest_survivors_still_sum_to_one(group, collusion, dropout, honest):
    tolerances = {"collusion": collusion, "dropout": dropout}
    laplace = stats.dlaplace(0.5).cdf
    assert fit(summed(0.5, group, honest, **tolerances), laplace) > FITS
    assert fit(summed(0.5, group, honest * 6 // 7, **tolerances), laplace) < MISFITS


def test_a_whole_group_adds_the_noise_that_the_intervals_assume():
    sums, shape = summed(0.5, 20, 20), np.array(1 / 0.7)
    assert fit(sums, polya_difference(0.5, shape)) > FITS
    assert sums.var() == pytest.approx(noise_variance(0.5, shape), rel=0.05)
    assert np.abs(sums).max() < noise_bound(0.5, shape)


@pytest.mark.parametrize("length", [1, 2, 5, 32])
def test_the_levels_spend_exactly_the_budget(length):
    task = Task(places=PLACES, method="full", noise_epsilon=2, length=length)
    parts = [level_noise_epsilon(task, level) for level in range(1, length + 1)]
    assert sum(parts) == pytest.approx(2)
    assert parts == sorted(parts)


@pytest.mark.parametrize("epsilon", [0.01 / (32 * 31), 20])
@pytest.mark.parametrize("byte", [b"\x00", b"\x80", b"\xff"])
def test_extreme_random_bytes_give_jumps_that_fit_the_ring(epsilon, byte):
    with np.errstate(all="raise"):
        drawn = noise._polya(epsilon, np.array([4 / 3, 1e-6]), lambda size: byte * size)
    assert ((drawn >= 0) & (drawn < 2**31)).all()


# Twenty workers are told that they are eight: four may drop out, and ten collude by chance.
HONEST = 0.7 * 8


def rehearsed_noise(silent, **changes):
    """The noise in 4,000 sums of 20 workers, and the attempts in which sums were opened."""
    settings = {"length": 1, "method": "full", "noise_epsilon": 0.5, "pruning": "global"}
    task = Task(places=numbered_places(4_000), **settings | changes)
    tallies, opened = [], set()

    def network(packet):
        message = packet.message
        if isinstance(message, Tally):
            tallies.append(message)
        elif isinstance(message, Recovery):
            opened.add(message.attempt)
        elif isinstance(message, Groups) and int(packet.recipient.removeprefix("worker")) < silent:
            return () if message.attempt == 1 else faultless(packet)
        return faultless(packet)

    run_in_memory(task, [("1",)] * 20, network=network, entropy=random.Random(1).randbytes)
    sums = tally_estimates(tallies[0]).counts * tallies[0].turnout.counted / 20
    return np.rint(sums[1:]).astype(int), opened


def test_the_sums_that_a_fog_node_opens_hold_everyones_noise():
    sums, _ = rehearsed_noise(silent=0)
    assert fit(sums, polya_difference(0.5, 20 / HONEST)) > FITS
    assert fit(sums, polya_difference(0.5, 1 / 0.7)) < MISFITS


@pytest.mark.parametrize(("changes", "epsilon"), [({"length": 2}, 0.25), ({"routes": 2}, 0.25)])
def test_a_worker_spends_only_the_levels_and_the_routes_part_of_the_budget(changes, epsilon):
    sums, _ = rehearsed_noise(silent=0, top=1, threshold=1e6, **changes)
    assert fit(sums, polya_difference(epsilon, 20 / HONEST)) > FITS


def test_real_sums_keep_a_discrete_laplace_after_the_most_dropouts_and_colluders(monkeypatch):
    calls = count()

    def without_ten_colluders(epsilon, shape, entropy):
        # Colluders tell the fog node their pieces, which is as if they had added none.
        return noise.draw_noise(epsilon, shape, entropy) * (next(calls) >= 10)

    monkeypatch.setattr(worker_rounds, "draw_noise", without_ten_colluders)
    sums, opened = rehearsed_noise(silent=4)
    assert (opened, next(calls)) == ({1}, 16)
    assert fit(sums, polya_difference(0.5, 6 / HONEST)) > FITS
    assert sums.var() > stats.dlaplace(0.5).var()


def test_one_dropout_too_many_leaves_the_attempt_unopened():
    assert rehearsed_noise(silent=5)[1] == {2}
