"""Simulations and plans for workers who have several routes."""

import numpy as np
import pytest
from msgspec.structs import replace

from hushpath.analysis.planning.comparison import plan
from hushpath.analysis.simulation.runs import Scenario, play
from hushpath.analysis.simulation.synthetic import resized
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.replaying import as_replayed
from hushpath.traces.crowd import Crowd

from support.made_crowds import lettered
from support.scenes import counts, stage

PLACES = lettered("abcd")
TASK = Task(places=PLACES, length=2, method="full", part="anywhere", threshold=1, top=2, routes=4)
ROUTES = [["ab", "ac", "bc", "cd"]] * 12 + [["ab", "bc"]] * 6 + [["dd"]] * 8


def travellers(routes):
    paths = Crowd.from_paths([tuple(each) for own in routes for each in own], PLACES).paths
    return Crowd(PLACES, paths, np.repeat(np.arange(len(routes)), list(map(len, routes))))


@pytest.mark.parametrize(("method", "fogs"), [("full", 1), ("poplar", 2)])
def test_under_the_cap_a_simulation_equals_a_real_run(method, fogs):
    task = as_replayed(replace(TASK, method=method, levels="all"), len(ROUTES))
    teller = Policy.accepting(task) if task.teller else None
    rehearsal = stage(task, [own[0] for own in ROUTES], fogs=fogs, teller=teller)
    rehearsal.routes = {f"worker{index}": own for index, own in enumerate(ROUTES)}
    real = rehearsal.finish(rehearsal.submit(task))
    model = play(Scenario.of(task, travellers(ROUTES), fogs=fogs), 0).result()
    assert model.levels == tuple(replace(level, seconds=0.0, bytes=0) for level in real.levels)
    assert counts(model.levels[0].paths)["a",] == 30
    assert (model.workers, model.certain) == (26, True)


@pytest.mark.parametrize("settings", [{}, {"method": "poplar"}])
def test_each_run_draws_the_capped_routes_and_is_scored_against_all(settings):
    scenario = Scenario.of(replace(TASK, routes=1, **settings), travellers(ROUTES))
    runs = [play(scenario, 0, number) for number in range(60)]
    drawn = [counts(run.levels[-1].paths) for run in runs]
    assert {sum(each.values()) for each in drawn} == {26}
    assert np.mean([each.get(("a", "b"), 0) for each in drawn]) == pytest.approx(6, abs=0.7)
    # The eight who have only one route all give it, but it is not among the two busiest.
    assert np.mean([run.score().precision for run in runs]) < 0.7
    assert all(run.score().covered == 2 and not run.result().certain for run in runs)


@pytest.mark.parametrize(("method", "expected"), [("full", 180), ("poplar", 162)])
def test_dropouts_take_their_routes_away(method, expected):
    crowd = resized(travellers(ROUTES), 260)
    assert (len(crowd), len(crowd.paths)) == (260, 680)
    scenario = Scenario.of(replace(TASK, method=method), crowd, drop=0.1)
    found = [counts(play(scenario, 0, number).levels[-1].paths)["a", "b"] for number in range(20)]
    assert np.mean(found) == pytest.approx(expected, abs=4)
    assert np.std(found) > 1


def test_a_plan_finds_the_smallest_cap_that_is_enough():
    made = plan(replace(TASK, routes=1, noise_epsilon=4), resized(travellers(ROUTES), 520), runs=4)
    assert list(made.precision_by_routes) == [1, 2, 4]
    assert made.precision_by_routes[1] < made.precision_by_routes[2] == 1
    assert made.recommended_routes == 2


def test_a_plan_that_fails_for_its_cap_alone_says_to_raise_it():
    # With one route each, the busiest four get 30 votes and lose to the other two.
    crowd = travellers([["ab", "bc", "cd", "da"]] * 120 + [["aa"]] * 80 + [["bb"]] * 80)
    made = plan(replace(TASK, routes=1, noise_epsilon=4), crowd, runs=2)
    assert made.recommended is None
    assert "Plan again with --routes 4, with which full+noise reaches 1.00" in made.reason
