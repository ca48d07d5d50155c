"""Simulated runs against the real state machines."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from hushpath.analysis.simulation.runs import Scenario, play
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Reach
from hushpath.protocol.task.trips import Steps

from support.made_crowds import crowd_of, lettered, rehearsed

PLACES = lettered("abcd")
COUNTS = {"aa": 12, "ab": 8, "ac": 5, "ba": 7, "bb": 6, "bd": 3, "ca": 4, "cc": 2, "da": 1}
CROWD = crowd_of(PLACES, **COUNTS)
REAL_RUNS, SIMULATED_RUNS = 7, 120


def figures(levels):
    """One run as a row. A pruned prefix counts 0."""
    counts = {"".join(hot.path): hot.count for level in levels for hot in level.paths}
    turnouts = [figure for level in levels for figure in (level.participants, level.counted)]
    return [counts.get(prefix, 0.0) for prefix in (*"abc", *COUNTS)] + turnouts


def simulated(task, **conditions):
    scenario = Scenario.of(task, CROWD, **conditions)
    runs = (play(scenario, 0, number) for number in range(SIMULATED_RUNS))
    return np.array([figures(run.levels) for run in runs if not run.missing])


def agreement(real, model):
    """Where the model is right, each real figure's rank among its simulated ones is uniform.

    The test of the ranks sees a shift, and that of their distance from the middle a wrong spread.
    """
    below, ties = (model < real[:, None]).sum(axis=1), (model == real[:, None]).sum(axis=1)
    ranks = (below + np.random.default_rng(0).random(real.shape) * (ties + 1)) / (len(model) + 1)
    return min(stats.kstest(each.ravel(), "uniform").pvalue for each in (ranks, abs(2 * ranks - 1)))


@pytest.mark.parametrize(
    ("settings", "conditions", "wrong"),
    [
        ({"method": "sr", "min_group": 4}, {}, {"min_group": 10}),
        ({"alpha": 0.4, "epsilon": 3}, {}, {"alpha": 1, "epsilon": 12}),
        ({"pruning": "global", "g": 5, "epsilon": 4}, {"fogs": 2, "drop": 0.15}, {"alpha": 0.1}),
        ({"method": "full", "noise_epsilon": 1}, {"drop": 0.1}, {"noise_epsilon": 4}),
        (
            {"method": "poplar", "noise_epsilon": 2, "levels": "all"},
            {"fogs": 3},
            {"noise_epsilon": 5},
        ),
    ],
)
def test_runs_agree_in_distribution(settings, conditions, wrong):
    task = Task(places=PLACES, length=2, threshold=2, **settings)
    results = [rehearsed(task, CROWD, seed, **conditions) for seed in range(REAL_RUNS)]
    real = np.array([figures(result.levels) for result in results if result.state == "done"])
    assert len(real) >= REAL_RUNS - 2
    assert agreement(real, simulated(task, **conditions)) > 0.002
    assert agreement(real, simulated(replace(task, **wrong), **conditions)) < 0.002


@pytest.mark.parametrize(
    ("settings", "fogs"),
    [
        ({"top": 1, "keep": 2}, 2),
        ({"pruning": "global", "top": 2, "keep": 3}, 3),
        (
            {
                "steps": Steps(seconds=86_400, moves=True),
                "reach": Reach.of([[0, 1], [0, 1, 3], [2], [0]]),
            },
            1,
        ),
        ({"threshold": 100}, 1),
        ({"levels": (2,), "top": 2, "keep": 3}, 2),
        ({"method": "poplar", "levels": "all", "top": 2, "keep": 2}, 3),
        ({"method": "poplar", "levels": (2,)}, 1),
    ],
)
def test_without_sampling_or_noise_the_results_are_equal(settings, fogs):
    task = Task(places=PLACES, length=2, **{"method": "full", "threshold": 3} | settings)
    real = rehearsed(task, CROWD, fogs=fogs)
    model = play(Scenario.of(task, CROWD, fogs=fogs), 0).result()
    assert model.levels == tuple(replace(level, seconds=0.0, bytes=0) for level in real.levels)
    assert (model.paths, model.workers) == (real.paths, real.workers)
    assert model.privacy.exposure == real.privacy.exposure


def test_with_a_teller_a_dropout_is_missing_from_every_level():
    task = Task(places=PLACES, length=2, method="poplar", levels="all", threshold=1)
    scenario = Scenario.of(task, CROWD, fogs=2, drop=0.25)
    runs = [play(scenario, 0, number).levels for number in range(60)]
    for first, last in runs:
        assert sum(hot.count for hot in last.paths) == last.counted == first.counted
    assert np.mean([last.counted for _, last in runs]) == pytest.approx(0.75 * len(CROWD), abs=1.5)
    short = play(Scenario.of(replace(task, min_workers=24), CROWD, fogs=2, drop=0.5), 0).result()
    assert (short.state, len(short.missing)) == ("failed", 2)
