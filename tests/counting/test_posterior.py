"""With noise, paths are ranked by their likely counts."""

import numpy as np
import pytest
from msgspec.structs import replace

from hushpath.analysis.in_memory import run_in_memory
from hushpath.analysis.simulation.runs import Scenario, play
from hushpath.analysis.simulation.synthetic import numbered_places, town_crowd, zipf_crowd
from hushpath.protocol.counting import ranking
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.trie import Candidates, root
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire.messages import Tally
from hushpath.traces.crowd import Crowd

from support.scenes import Tap, seeded, small_task, stage


def town(seed):
    return town_crowd(3, 1_500, length=4, seed=seed)


def zipf(seed):
    return zipf_crowd(Task(places=numbered_places(6), length=4), 2_000, seed=seed)


TOWN, ZIPF = town(100), zipf(100)


def played(crowd, runs=20, fogs=1, **settings):
    settings = {"method": "full", "levels": (2, 4), "keep": 40} | settings
    task = Task(places=crowd.places, length=crowd.length, **settings)
    scenario = Scenario.of(task, crowd, fogs=fogs)
    return [play(scenario, 0, number) for number in range(runs)]


def precision(runs):
    return np.mean([run.score().precision for run in runs])


@pytest.mark.parametrize(("crowd", "gain"), [(TOWN, 0.15), (ZIPF, -0.03)])
def test_the_prior_helps_where_there_is_structure_and_does_no_harm_elsewhere(
    monkeypatch, crowd, gain
):
    likely = precision(played(crowd, noise_epsilon=0.25))

    def by_raw_counts(task, *arguments):
        return ranking.rank(replace(task, noise_epsilon=None), *arguments)

    monkeypatch.setattr("hushpath.protocol.counting.merge.rank", by_raw_counts)
    assert likely > precision(played(crowd, noise_epsilon=0.25)) + gain


@pytest.mark.parametrize(
    ("crowd", "settings"),
    [
        (town, {"noise_epsilon": 0.15}),
        (zipf, {"noise_epsilon": 0.25, "method": "poplar"}),
        (town, {"noise_epsilon": 1, "method": "esr", "levels": None}),
        (town, {"noise_epsilon": 0.5, "fogs": 2}),
    ],
)
def test_intervals_hold_and_chances_come_true(crowd, settings):
    runs = [run for seed in range(100, 108) for run in played(crowd(seed), 2, **settings)]
    scores = [run.score() for run in runs]
    assert sum(each.covered for each in scores) >= 0.9 * sum(each.given for each in scores) > 0
    expected = np.mean([sum(hot.chance for hot in run.found) for run in runs]) / 10
    assert expected == pytest.approx(precision(runs), abs=0.1)


@pytest.mark.parametrize(("places", "length", "workers"), [(9, 4, 300), (3, 4, 4_000)])
def test_a_crowd_with_no_popular_route_gives_none_with_confidence(places, length, workers):
    paths = np.random.default_rng(0).integers(places, size=(workers, length))
    runs = played(Crowd(numbered_places(places), paths), 10, noise_epsilon=0.1)
    assert not any(run.result().certain for run in runs)
    assert max(hot.chance for run in runs for hot in run.found) < 0.8
    if workers < places**length:
        assert all(hot.maybe_noise for run in runs for hot in run.found)


def test_a_count_far_above_the_noise_is_believed_against_any_prior():
    crowd = Crowd(TOWN.places, np.vstack([TOWN.paths, np.tile([0, 8, 2, 6], (400, 1))]))
    (run,) = played(crowd, 1, noise_epsilon=1)
    (odd,) = (hot for hot in run.found if hot.path == ("r0c0", "r2c2", "r0c2", "r2c0"))
    assert odd.count == odd.raw == pytest.approx(400, abs=15)


def test_the_chances_of_the_top_match_a_direct_count():
    means, rng = np.arange(30.0)[:, None], np.random.default_rng(0)
    values = np.round(means + 4 * ranking._DEVIATIONS)
    draws = np.round(rng.normal(means, 4, (30, 4_000)))
    direct = (draws >= np.sort(draws, axis=0)[-5]).mean(axis=1)
    assert ranking.top_chances(values, 5) == pytest.approx(direct, abs=0.04)


@pytest.mark.parametrize("epsilon", [0.01, 1, 20])
@pytest.mark.parametrize("counts", [[0] * 3, [-900, -40, -7], [10**7, 0, 3]])
def test_odd_counts_give_sound_figures(epsilon, counts):
    task = small_task(noise_epsilon=epsilon, threshold=0)
    estimates = Estimates(np.array(counts, float), np.zeros(3), np.full(3, 32 / epsilon**2))
    made = ranking.rank(task, Candidates(task, root(), task.region("")), estimates, np.ones(1))
    assert ((made.low >= 0) & (made.low <= made.counts) & (made.counts <= made.high)).all()
    assert ((made.chances >= 0) & (made.chances <= 1)).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("sampling", "noise"), [(0, 1e-320), (0, 1e18), (1e18, 1e-320)])
@pytest.mark.parametrize("count", [0, 1e18])
def test_whatever_a_tally_may_claim_gives_finite_figures(count, sampling, noise):
    task = small_task(noise_epsilon=0.01, threshold=0)
    estimates = Estimates(np.array([count, -count, 3.0]), *np.full((3, 2), (sampling, noise)).T)
    made = ranking.rank(task, Candidates(task, root(), task.region("")), estimates, np.zeros(1))
    assert np.isfinite([made.counts, made.low, made.high, made.chances]).all()


def test_a_fog_node_prunes_by_likely_counts_and_sends_the_raw_ones():
    places = numbered_places(30)
    task, tap = small_task(places=places, noise_epsilon=2.0, top=1, threshold=3), Tap()
    rehearsal = stage(task, [("1", "2")] * 40, tap, fogs=2)
    result = rehearsal.finish(rehearsal.submit(task))
    tallies = {(each.sender, each.message.level): each.message for each in tap.of(Tally)}
    sent = [
        np.frombuffer(tallies[fog, 2].estimates, "<f8").reshape(3, -1)[0]
        for fog in ("fog0", "fog1")
    ]
    # Noise alone would lift about one in ten of the 30 or more candidates to the threshold.
    assert all(len(counts) <= 4 for counts in sent)
    (best,) = result.paths
    assert (best.path, best.raw) == (("1", "2"), sum(counts[0] for counts in sent))
    assert best.low <= 40 <= best.high


def test_the_real_servers_of_a_teller_give_likely_counts():
    task = small_task(method="poplar", noise_epsilon=1.0, top=2)
    result = run_in_memory(task, [("a", "b")] * 30, entropy=seeded())
    assert [(hot.path, hot.chance) for hot in result.paths[:1]] == [(("a", "b"), 1)]
    assert result.paths[0].count != result.paths[0].raw
