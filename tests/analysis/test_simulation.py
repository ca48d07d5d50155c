import math
from collections import Counter

import numpy as np
import pytest

from hushpath.analysis.simulation.baselines import paper_threshold
from hushpath.analysis.simulation.level import simulate_level
from hushpath.analysis.simulation.runs import Scenario, play, score_runs
from hushpath.analysis.simulation.synthetic import numbered_places, resized, zipf_crowd
from hushpath.analysis.simulation.true_trie import TrueTrie
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Grid, Reach
from hushpath.protocol.task.result import precision
from hushpath.protocol.task.trips import Steps
from hushpath.traces.places.building import as_box
from hushpath.traces.reader import read_crowd

from support.made_crowds import NEW_YORK, crowd_of, lettered

PAPER = Task(places=numbered_places())


@pytest.mark.parametrize(
    ("settings", "level", "drop"),
    [
        ({}, 1, 0),
        ({}, 3, 0),
        ({}, 3, 0.15),
        ({"method": "sr"}, 3, 0),
        ({"method": "full"}, 3, 0.15),
        ({"method": "full", "noise_epsilon": 1}, 5, 0),
        ({"noise_epsilon": 1}, 3, 0.1),
    ],
)
def test_estimates_are_unbiased_and_their_intervals_cover_95_percent(settings, level, drop):
    task, rng = Task(places=PAPER.places, **settings), np.random.default_rng(0)
    holders = np.geomspace(20, 300, 41).astype(np.int64)
    runs = [simulate_level(task, level, holders, 6_000, drop, rng).estimates for _ in range(150)]
    low, high = np.array([run.intervals() for run in runs]).transpose(1, 0, 2)
    # Noise alone has a Laplace's tails and moves in whole steps, which costs up to two points.
    least = 0.925 if task.noise_epsilon and not drop else 0.935
    assert least < np.mean((low <= holders) & (holders <= high)) < 0.965
    assert np.mean([run.counts.sum() for run in runs]) == pytest.approx(holders.sum(), rel=0.01)


@pytest.mark.parametrize("baseline", ["bsl", "ibsl"])
def test_baselines_are_unbiased_with_the_variance_that_they_state(baseline):
    counts = {"aa": 9_000, "ab": 6_000, "ba": 5_000}
    task = Task(places=lettered("ab"), length=2, epsilon=2)
    scenario = Scenario.of(task, crowd_of(task.places, **counts), baseline=baseline)
    runs = [play(scenario, 0, number).levels for number in range(250)]
    found = [(counts.get("".join(hot.path)), hot) for run in runs for hot in run[1].paths]
    held = [(true, hot) for true, hot in found if true]
    assert np.mean([hot.count / true for true, hot in held]) == pytest.approx(1, abs=0.005)
    assert 0.925 < np.mean([hot.low <= true <= hot.high for true, hot in held]) < 0.975

    epsilon, asked = (1, 20_000) if baseline == "bsl" else (2, 10_000)
    threshold = 0.1 * 20_000 / (epsilon * math.sqrt(asked))
    assert paper_threshold(epsilon, 20_000, asked) == threshold
    assert threshold <= min(hot.count for _, hot in found) < threshold + 10
    assert [level.participants for level in runs[0]] == [asked, asked]


def test_a_group_that_is_too_small_counts_0():
    task = Task(places=PAPER.places, method="sr", epsilon=20, length=2, min_group=6)
    drawn = simulate_level(task, 2, np.array([5, 6, 0]), 11, 0, np.random.default_rng(0))
    assert drawn.estimates.counts.round().tolist() == [0, 6, 0]


def test_dropouts_cut_workers_off_when_g_is_small():
    def counted(g):
        task, rng = Task(places=PAPER.places, g=g), np.random.default_rng(0)
        turnout = simulate_level(task, 2, np.full(200, 4), 1_000, 0.25, rng).turnout
        return turnout.counted / turnout.participants

    assert counted(8) == pytest.approx(1 - 0.25 * 2 / 3, abs=0.04)
    assert counted(3) < counted(8) - 0.1


def test_dropouts_beyond_the_tolerance_fail_the_task():
    scenario = Scenario.of(PAPER, zipf_crowd(PAPER), drop=0.7)
    result, scores = play(scenario, 0).result(), score_runs(scenario, 5, 0)
    assert (result.state, result.paths, scores.failures, scores.precision) == ("failed", (), 5, 0)
    assert "too few guardians" in result.missing["fog-1"]


def test_workers_go_to_the_region_that_holds_their_route():
    regions = {"west": ("a", "b"), "east": ("b", "c")}
    task = Task(places=lettered("abc"), length=2, method="full", regions=regions)
    scenario = Scenario.of(task, crowd_of(task.places, ba=20, bc=30, bb=40, ac=9))
    found = {"".join(hot.path): hot.count for hot in play(scenario, 0).result().paths}
    assert found == {"bb": 40, "bc": 30, "ba": 20}
    assert 39 <= scenario.fogs["west"].workers <= 59


def test_the_census_and_precision_agree_with_plain_counting():
    crowd = zipf_crowd(PAPER, 700, 0.7)
    true_trie = TrueTrie.of(crowd.paths, 5)
    probes = np.random.default_rng(0).integers(5, size=(500, 5))
    for length in range(1, 6):
        plain = Counter(map(tuple, crowd.paths[:, :length].tolist()))
        expected = [plain[tuple(row)] for row in probes[:, :length].tolist()]
        assert true_trie.holders(probes[:, :length]).tolist() == expected
    for number in range(5):
        result = play(Scenario.of(PAPER, crowd), 0, number).result()
        found = [hot.path for hot in result.paths]
        assert result.precision == precision(found, crowd.true_counts(), 10)


def test_synthetic_paths_follow_zipfs_law():
    counts = np.sort(TrueTrie.of(zipf_crowd(PAPER, 200_000).paths, 5).counts[-1])[::-1]
    weights = 1 / np.arange(1, 5**5 + 1)
    assert counts[:10] == pytest.approx(200_000 * weights[:10] / weights.sum(), rel=0.06)
    assert len(counts) > 3_100


def test_synthetic_paths_keep_to_reach_and_moves():
    reach = Reach.of([place, (place + 1) % 4, (place + 2) % 4] for place in range(4))
    task = Task(
        places=lettered("abcd"), length=20, reach=reach, steps=Steps(seconds=86_400, moves=True)
    )
    assert set((np.diff(zipf_crowd(task, 300).paths) % 4).ravel()) == {1, 2}


def test_a_resized_crowd_keeps_its_proportions():
    crowd = crowd_of(lettered("ab"), aa=3, ab=1)
    assert resized(crowd, 400).true_counts() == {("a", "a"): 300, ("a", "b"): 100}


@pytest.mark.parametrize(
    ("settings", "baseline", "expected"),
    [
        ({"method": "sr"}, None, 0.90),
        ({}, None, 0.85),
        ({"epsilon": 0.1, "alpha": 0.2}, None, 0.72),
        ({"method": "full", "noise_epsilon": 0.5}, None, 0.84),
        ({}, "ibsl", 0.0),
    ],
)
def test_new_york_matches_an_independent_model(new_york, settings, baseline, expected):
    scenario = Scenario.of(Task(places=new_york.places, **settings), new_york, baseline=baseline)
    assert score_runs(scenario, 60, 0).precision == pytest.approx(expected, abs=0.03)


@pytest.fixture(scope="module")
def new_york(data):
    return read_crowd(data / "gowalla_nyc.csv.gz", Grid(as_box(NEW_YORK[1]), 4, 4))[0]
