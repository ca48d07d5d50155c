"""The samplers against the paper's exact probabilities, and the estimator built on them."""

import math
from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from hushpath.protocol.counting.estimates import estimate
from hushpath.protocol.randomness import below, subset
from hushpath.protocol.task.levels import level_rule

from support.scenes import seeded, small_task


def papers_distribution(method, epsilon, d, s, held):
    """Algorithms 2, 3 and 5, written out. None stands for sitting out."""
    epsilon_s, epsilon_r = (epsilon, None) if method == "sr" else (epsilon / 2, epsilon / 2)
    joins = (1 if held is None else math.exp(epsilon_s)) / (math.exp(epsilon_s) + 1)
    subsets = list(combinations(range(d), s))
    if held is None:
        weights = [1] * len(subsets)
    elif method == "sr":
        weights = [held in each for each in subsets]
    else:
        weights = [math.exp(epsilon_r) if held in each else 1 for each in subsets]
    chances = {each: joins * w / sum(weights) for each, w in zip(subsets, weights, strict=True)}
    return {None: 1 - joins, **chances}


def rules_distribution(rule, held):
    """What the rule's own numbers imply."""
    d, s, q = rule.candidates, rule.size, rule.includes_own
    joins = rule.other_joins if held is None else rule.holder_joins
    chances = {None: 1 - joins}
    for each in combinations(range(d), s):
        if held is None:
            chances[each] = joins / math.comb(d, s)
        elif held in each:
            chances[each] = joins * q / math.comb(d - 1, s - 1)
        else:
            chances[each] = joins * (1 - q) / math.comb(d - 1, s)
    return chances


def rule_for(method, epsilon, d, alpha=0.6):
    return level_rule(small_task(method=method, epsilon=epsilon, alpha=alpha), 2, d)


def worst_ratio(rule):
    tables = [rules_distribution(rule, held) for held in (None, *range(rule.candidates))]
    return max(
        one[output] / other[output] if other[output] else math.inf
        for one, other in product(tables, repeat=2)
        for output in one
        if one[output]
    )


@pytest.mark.parametrize("epsilon", [0.1, 1, 4])
@pytest.mark.parametrize("alpha", [0.01, 0.35, 0.6, 1])
@pytest.mark.parametrize("d", [1, 2, 5, 6])
def test_esr_is_the_papers_mechanism_and_keeps_its_epsilon(epsilon, alpha, d):
    rule = rule_for("esr", epsilon, d, alpha)
    assert rule.size == max(1, round(alpha * d))
    for held in (None, *range(d)):
        expected = papers_distribution("esr", epsilon, d, rule.size, held)
        assert rules_distribution(rule, held) == pytest.approx(expected)
    assert math.exp(epsilon / 2) - 1e-9 <= worst_ratio(rule) <= math.exp(epsilon) + 1e-9


def test_sr_has_no_epsilon():
    assert worst_ratio(rule_for("sr", 1, 4)) == math.inf


def test_the_levels_share_the_budget():
    even = small_task(method="esr", length=5, epsilon=2)
    assert [even.level_epsilon(level) for level in range(2, 6)] == [0.5] * 4
    uneven = small_task(method="esr", length=3, level_epsilons=(0.25, 0.75), sampling_share=0.2)
    assert worst_ratio(level_rule(uneven, 2, 4)) <= math.exp(0.25)
    assert math.exp(0.25) < worst_ratio(level_rule(uneven, 3, 4)) <= math.exp(0.75)


@pytest.mark.parametrize("held", [None, 0, 3])
@pytest.mark.parametrize("method", ["sr", "esr"])
def test_the_real_samplers_follow_the_exact_probabilities(method, held):
    rule, entropy, draws = rule_for(method, 2, 4), seeded(1), 4000
    chosen = (rule.choose(held, entropy) for _ in range(draws))
    seen = Counter(None if each is None else tuple(np.flatnonzero(each)) for each in chosen)
    exact = papers_distribution(method, 2, 4, rule.size, held)
    possible = [output for output, chance in exact.items() if chance]
    assert set(seen) == set(possible)
    fit = stats.chisquare([seen[each] for each in possible], [draws * exact[e] for e in possible])
    assert fit.pvalue > 0.001


@pytest.mark.parametrize(("method", "level"), [("full", 2), ("esr", 1), ("sr", 1)])
def test_full_and_level_one_choose_everything_whatever_the_path(method, level):
    rule = level_rule(small_task(method=method), level, 5)
    assert rule.choose(None, seeded()).all()
    assert rule.choose(2, seeded()).all()
    assert (rule.p, rule.halved) == (1, method != "full")


@pytest.mark.parametrize(
    ("method", "alpha", "d"), [("sr", 0.6, 5), ("esr", 0.6, 5), ("esr", 0.6, 4), ("esr", 0.2, 2)]
)
def test_estimates_are_unbiased_with_the_papers_variance(method, alpha, d):
    rule, holders, runs, entropy = rule_for(method, 1, d, alpha), 20, 600, seeded(2)
    chosen = [rule.choose(1, entropy) for _ in range(holders * runs)]
    sums = np.array([each is not None and each[1] for each in chosen]).reshape(runs, -1).sum(axis=1)
    found = estimate(sums, rule.p, np.ones(runs), np.ones(runs))

    # Lemma 4.3, with the share that was really chosen in place of α.
    odds, e = (d - rule.size) / rule.size, math.exp(0.5)
    variance = holders / math.e if method == "sr" else holders * (e + odds * e + odds) / e**2
    assert found.counts.mean() == pytest.approx(holders, abs=3.5 * math.sqrt(variance / runs))
    assert found.counts.var() == pytest.approx(variance, rel=0.2)
    assert found.sampling[0] * holders == pytest.approx(variance)
    low, high = found.intervals()
    assert 0.92 <= np.mean((low <= holders) & (holders <= high)) <= 0.985


def test_estimates_scale_for_dropouts_and_are_exact_without_them():
    found = estimate(np.array([7, 6, 0]), 1.0, np.array([10, 10, 10]), np.array([10, 5, 0]))
    low, high = found.intervals()
    assert found.counts.tolist() == [7, 12, 0]
    assert (low[0], high[0]) == (7, 7)
    assert low[1] < 12 < high[1]


def test_subsets_and_field_elements_are_uniform():
    entropy = seeded(3)
    picks = sum(subset(entropy, 7, 3).astype(int) for _ in range(2000))
    assert picks.sum() == 6000
    assert stats.chisquare(picks).pvalue > 0.001
    drawn = below(entropy, 40_000, 20_000)
    assert drawn.max() < 40_000
    assert stats.chisquare(np.bincount(drawn // 4000)).pvalue > 0.001
