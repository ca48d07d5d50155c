"""Whatever task is valid gets an answer or a clear refusal."""

import json

import msgspec
from hypothesis import given, settings
from hypothesis import strategies as st

from hushpath.analysis.planning.comparison import plan
from hushpath.analysis.simulation.baselines import BASELINES
from hushpath.analysis.simulation.runs import Scenario, simulate
from hushpath.analysis.simulation.synthetic import numbered_places, zipf_crowd
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import Result
from hushpath.protocol.task.trips import Steps

SETTINGS = st.fixed_dictionaries(
    {
        "places": st.sampled_from([1, 2, 7]).map(numbered_places),
        "length": st.integers(1, 3),
        "top": st.sampled_from([1, 10]),
        "method": st.sampled_from(["sr", "esr", "full", "poplar"]),
        "epsilon": st.sampled_from([0.001, 1, 20]),
        "alpha": st.sampled_from([0.001, 0.6, 1]),
        "threshold": st.sampled_from([0, 5, 1e6]),
        "noise_epsilon": st.sampled_from([None, None, 0.01, 20]),
        "g": st.sampled_from([None, 3, 20]),
        "collusion": st.sampled_from([0, 0.1]),
        "dropout": st.sampled_from([0, 0.2]),
        "pruning": st.sampled_from(["local", "global"]),
        "steps": st.sampled_from([Steps(), Steps(seconds=86_400, moves=True)]),
    }
)


@settings(max_examples=12)
@given(
    SETTINGS, st.sampled_from([7, 20, 300]), st.integers(1, 2), st.sampled_from([0, 0, 0.3, 0.9])
)
def test_simulate_and_plan_give_sound_figures(fields, workers, fogs, drop):
    try:
        task = Task(**fields)
        crowd = zipf_crowd(task, workers)
        scenarios = [Scenario.of(task, crowd, fogs=fogs, drop=drop)]
    except InputError:
        return
    if task.noise_epsilon is None and not task.traits.has_teller:
        scenarios += [Scenario.of(task, crowd, baseline=each) for each in BASELINES]
    for scenario in scenarios:
        result, _ = simulate(scenario, 2)
        assert 0 <= Result.from_json(result.to_json()).precision <= 1
        assert all(0 <= hot.low <= hot.count <= hot.high for hot in result.paths)
    made = json.loads(msgspec.json.encode(plan(task, crowd, fogs=fogs, drop=drop, runs=2)))
    for option in made["options"]:
        assert 0 <= option["worker_bytes"] <= option["busiest_worker_bytes"]
        assert 0 <= option["worker_cpu_seconds"] < float("inf")
