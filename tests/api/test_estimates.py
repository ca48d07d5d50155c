"""`hushpath.simulate` and `hushpath.plan`."""

import io
import json

import msgspec
import polars as pl
import pytest

import hushpath
from hushpath.traces.city import demo_city

from support.commands import in_process
from support.scenes import CROWD, counts, truth

CITY = demo_city(400)


@pytest.fixture(scope="module")
def plan():
    return hushpath.plan(CROWD, length=1, top=2, workers=500, noise_epsilon=2, runs=2)


def test_a_simulation_finds_what_the_protocol_does_and_says_what_it_is(capfd):
    result = hushpath.simulate(CROWD, method="full", threshold=1, fogs=2, runs=2)
    assert (counts(result.paths), result.precision, result.simulated) == (truth(), 1, True)
    assert result.to_polars()["count"].sum() == len(CROWD)
    assert tuple(capfd.readouterr()) == ("", "")


def test_it_gives_what_the_command_gives(tmp_path, capsys):
    file = tmp_path / "days.csv"
    rows = (f"{who},{at}\n" for who, day in enumerate(CITY.named_paths()) for at in day)
    file.write_text("user,place\n" + "".join(rows))
    flags = "--place-column place --file-order --length 2 --workers 900 --runs 3 --seed 4 --json"
    _, printed, _ = in_process(capsys, "simulate", file, *flags.split(), "--drop", 0.1)
    crowd = hushpath.read_paths(file, length=2, options=hushpath.ReadOptions(file_order=True))
    result = hushpath.simulate(crowd, workers=900, runs=3, seed=4, drop=0.1)
    assert result.paths
    assert json.loads(result.to_json()) == json.loads(printed)


def test_only_a_seed_repeats_the_noise():
    def raw(**seed):
        result = hushpath.simulate(CITY, length=1, method="full", noise_epsilon=1, runs=1, **seed)
        return [hot.raw for level in result.levels for hot in level.paths]

    assert raw(seed=1) == raw(seed=1) != raw(seed=2)
    assert raw() != raw()


def test_keywords_override_a_task():
    task = hushpath.Task(places=CITY.places, length=2, top=7, method="full")
    result = hushpath.simulate(CITY, task=task, top=3, runs=1)
    assert [len(hot.path) for hot in result.paths] == [2, 2, 2]


def test_failed_runs_are_warned_of_at_the_callers_line():
    with pytest.warns(UserWarning, match="fail in 2 of 2 runs") as caught:
        result = hushpath.simulate(CITY, method="full", drop=0.9, runs=2, seed=0)
    assert (result.state, caught[0].filename) == ("failed", __file__)


@pytest.mark.parametrize("call", [hushpath.simulate, hushpath.plan])
@pytest.mark.parametrize(
    ("keywords", "problem"),
    [
        ({"runs": 0}, "runs must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0.5}, "workers must be"),
        ({"drop": 2}, "drop must be"),
        ({"noise": 1}, "unknown parameter 'noise'"),
        ({"crowd": "trips.csv"}, "read_paths"),
        ({"crowd": io.StringIO}, "read_paths"),
    ],
)
def test_bad_input_is_named(call, keywords, problem):
    with pytest.raises(hushpath.InputError, match=problem):
        call(**{"crowd": CITY} | keywords)


def test_a_plan_has_a_row_for_each_method(plan):
    assert isinstance(plan, hushpath.Plan)
    assert (plan.workers, plan.recommended in plan.to_polars()["name"]) == (500, True)
    for row, option in zip(plan.to_polars().to_dicts(), plan.options, strict=True):
        assert row == {name: getattr(option, name) for name in row}
    assert list(plan.to_pandas()["precision"]) == [option.precision for option in plan.options]


def test_a_plan_shows_its_table_and_advice(plan):
    routes = {"recommended_routes": 2, "precision_by_routes": {1: 0.5, 2: 0.9}}
    shown = msgspec.structs.replace(plan, unavailable={"sr": "<b>why"}, **routes)._repr_html_()
    assert "use routes=2. Its precision is 0.50 with 1, 0.90 with 2." in shown
    method = plan.recommended.removesuffix("+noise")
    assert f"Recommended: method=&quot;{method}&quot;, noise_epsilon=2" in shown
    assert all(f">{option.name}</th>" in shown for option in plan.options)
    assert f">{plan.options[0].worker_bytes / 1e3:,.1f}</td>" in shown
    assert "&lt;b&gt;why" in shown


def test_a_plans_advice_names_arguments():
    hopeless = hushpath.plan(CROWD, length=1, threshold=1000, noise_epsilon=2, runs=1)
    assert hopeless.recommended is None
    assert "raise noise_epsilon" in hopeless.reason


def test_a_plan_leaves_out_only_the_methods_that_its_keywords_rule_out():
    made = hushpath.plan(CROWD, length=1, routes=2, noise_epsilon=4, runs=1)
    assert {option.method for option in made.options} == {"full", "poplar"}
    assert "one route" in made.unavailable["esr+noise"]


def test_a_simulation_says_what_the_cap_on_routes_left_out():
    with pytest.warns(UserWarning, match="leaves out 20 of 40 routes"):
        hushpath.simulate([["a", "b", "c"]] * 20, part="anywhere", length=2, method="full", runs=1)


def test_a_result_states_the_steps_that_its_crowd_was_read_with():
    visits = [(who, f"2024-01-01T1{at}:00Z", "ab"[at]) for who in range(20) for at in (0, 1)]
    frame = pl.DataFrame(visits, schema=["user", "time", "place"], orient="row")
    steps = hushpath.Steps(seconds=3600, timezone="Asia/Tokyo", moves=True)
    crowd = hushpath.read_paths(frame, length=2, steps=steps)
    for task in (None, hushpath.Task(places=crowd.places, length=2)):
        result = hushpath.simulate(crowd, task=task, method="full", runs=1)
        assert (result.task.steps, counts(result.paths)) == (steps, {("a", "b"): 20})
