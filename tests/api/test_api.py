"""The public names, the one-call interface and the examples."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import hushpath

from support.scenes import CROWD, counts, truth

ROOT = Path(__file__).parents[2]
EXACT = {"method": "full", "threshold": 1}


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_one_call_finds_the_paths(capfd):
    result = hushpath.find_hot_paths(CROWD, fogs=2, **EXACT)
    assert (counts(result.paths), result.precision) == (truth(), 1)
    assert hushpath.Result.from_json(result.to_json()) == result
    assert tuple(capfd.readouterr()) == ("", "")


async def test_both_forms_work_inside_a_running_loop_as_in_a_notebook():
    assert counts(hushpath.find_hot_paths(CROWD, length=1, **EXACT).paths) == truth(length=1)
    task = hushpath.Task(places=hushpath.NamedPlaces(("c", "b", "a", "z")), length=2, **EXACT)
    result = await hushpath.find_hot_paths_async(CROWD, task=task, top=1)
    assert counts(result.paths) == {("a", "b"): 9}


def test_a_frame_becomes_paths_and_a_map(tmp_path):
    frame = pd.DataFrame(
        {"user": user, "time": f"2024-05-0{day}", "lat": 0.5, "lon": day - 0.5}
        for user in range(8)
        for day in (1, 2)
    )
    crowd = hushpath.read_paths(frame, hushpath.grid_over((0, 0, 2, 1), 1, 2), length=2)
    result = hushpath.find_hot_paths(crowd, **EXACT)
    assert counts(result.paths) == {("r0c0", "r0c1"): 8}
    hushpath.write_result(result, tmp_path / "map.geojson")
    assert "LineString" in (tmp_path / "map.geojson").read_text()


def test_sr_warns():
    with pytest.warns(UserWarning, match="not differentially private"):
        hushpath.find_hot_paths(CROWD, method="sr", length=1)


@pytest.mark.parametrize(
    ("paths", "parameters", "words"),
    [
        (CROWD[:5], {}, "too few workers"),
        ([], {}, "no paths"),
        (["ab"] * 20, {}, "list of place names"),
        (CROWD, {"seed": 1}, "unknown parameter 'seed'"),
        (CROWD, {"epsilon": 0}, "epsilon must be"),
    ],
)
def test_bad_input_raises_input_error(paths, parameters, words):
    with pytest.raises(hushpath.InputError, match=words):
        hushpath.find_hot_paths(paths, **parameters)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/api.md").read_text()
    for name in hushpath.__all__:
        assert getattr(hushpath, name).__name__ == name
        assert re.search(rf"`{name}\b", page), name


def test_a_worker_imports_nothing_heavy():
    code = "import sys, hushpath.cli.app, hushpath.cli.serving; print(*sys.modules)"
    heavy = {
        "polars",
        "shapely",
        "h3",
        "matplotlib",
        "scipy",
        "pandas",
        "prometheus_client",
        "typer",
    }
    assert not heavy.intersection(python("-c", code).split())


def test_the_quick_start():
    lines = python(ROOT / "examples/quick_start.py").splitlines()
    routes = {line.partition(":")[0] for line in lines[:3]}
    assert {"Home > Station > Office", "Home > Park > School"} <= routes


def test_the_worker_inside_an_app():
    lines = python(ROOT / "examples/worker_in_app.py").splitlines()
    assert [line.partition(":")[0] for line in lines[:2]] == ["r0c0 > r1c1", "r0c0 > r1c0"]


async def test_a_requester_logs_a_warning_about_a_task_without_noise(caplog):
    for noise, warned in ((1, False), (None, True)):
        await hushpath.find_hot_paths_async([["a"]] * 10, method="poplar", noise_epsilon=noise)
        logged = [each.hushpath for each in caplog.records if each.levelname == "WARNING"]
        parties = {each["party"] for each in logged if each["event"] == "task_without_noise"}
        assert ("requester" in parties) == warned
