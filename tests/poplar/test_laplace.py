"""The discrete Laplace sampler against its exact probabilities."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from hushpath.protocol.errors import InputError
from hushpath.protocol.poplar.laplace import discrete_laplace

DRAWS = 200_000


def seeded(seed=0):
    return np.random.default_rng(seed).bytes


def fit(draws, rate):
    """The p-value of χ² against P(x) ∝ exp(-rate·|x|), in bins that reach far into both tails."""
    steps = np.unique(np.floor(np.linspace(0, 7 / rate, 40)))
    # P(X > k) for k ≥ 0, which is also P(X ≤ -k - 1).
    tails = np.exp(-rate * (steps + 1)) / (1 + np.exp(-rate))
    tops = np.concatenate([-steps[::-1] - 1, steps])
    chances = np.diff([0, *tails[::-1], *(1 - tails), 1])
    seen = np.bincount(np.searchsorted(tops, draws), minlength=len(chances))
    return stats.chisquare(seen, chances * len(draws)).pvalue


@pytest.mark.parametrize(
    ("epsilon", "sensitivity"),
    [
        (Fraction(1), 1),
        (Fraction(1, 5), 1),
        (Fraction(7, 3), 1),
        (Fraction(3, 10), 4),
        (Fraction(2**32 - 5, 2**32 - 1), 3),
        (Fraction(1, 2**32 - 1), 1000),
    ],
)
def test_draws_follow_the_exact_distribution(epsilon, sensitivity):
    draws = discrete_laplace(epsilon, sensitivity, DRAWS, seeded())
    assert (draws.dtype, draws.shape) == (np.int64, (DRAWS,))
    rate = float(epsilon / sensitivity)
    assert fit(draws, rate) > 1e-3
    assert fit(draws, rate * 1.04) < 1e-6
    for series in (draws, abs(draws)):
        assert abs(np.corrcoef(series[:-1], series[1:])[0, 1]) < 0.01


def test_single_draws_follow_it_too():
    entropy = seeded()
    draws = np.concatenate([discrete_laplace(Fraction(2, 3), 1, 1, entropy) for _ in range(1500)])
    exact = stats.dlaplace(2 / 3)
    chances = [exact.cdf(-3), *exact.pmf(range(-2, 3)), exact.sf(2)]
    seen = np.bincount(draws.clip(-3, 3) + 3)
    assert stats.chisquare(seen, np.multiply(chances, 1500)).pvalue > 1e-3


def test_all_chance_comes_from_the_entropy():
    first, again, other = (discrete_laplace(Fraction(1), 2, 50, seeded(s)) for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_no_draws_and_a_huge_epsilon():
    assert discrete_laplace(Fraction(1), 1, 0, seeded()).tolist() == []
    assert discrete_laplace(Fraction(2**32 - 1), 1, 100, seeded()).tolist() == [0] * 100


@pytest.mark.parametrize(
    ("epsilon", "sensitivity"),
    [(Fraction(0), 1), (Fraction(-1), 1), (Fraction(1), 0), (Fraction(1, 2**32), 2**20)],
)
def test_a_scale_that_cannot_be_drawn_is_refused(epsilon, sensitivity):
    with pytest.raises(InputError):
        discrete_laplace(epsilon, sensitivity, 1, seeded())
