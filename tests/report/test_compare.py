"""Results side by side."""

import csv
import json
import re
from pathlib import Path

import geopandas
import h3
import pytest
from msgspec.structs import replace

import hushpath
from hushpath import Crowd, InputError, NamedPlaces, Steps, Task, compare, write_result
from hushpath.analysis.report.changes.counts import Count
from hushpath.analysis.report.changes.truth import true_result
from hushpath.analysis.simulation.runs import Scenario, play
from hushpath.analysis.simulation.synthetic import numbered_places, zipf_crowd
from hushpath.cli.app import run
from hushpath.protocol.task.places import Box, Grid, H3Cells, Reach, Zone, Zones
from hushpath.protocol.task.trips import Trips

from support.results import paths_of, result_of

PLACES = NamedPlaces(tuple("abcd"))
PORTO = h3.latlng_to_cell(41.15, -8.61, 8)


def crowd_of(**counts):
    return Crowd.from_paths([tuple(path) for path, n in counts.items() for _ in range(n)], PLACES)


def exact(settings=None, fogs=None, **counts):
    task = Task(places=PLACES, length=2, method="full", **settings or {})
    return play(Scenario.of(task, crowd_of(**counts), fogs=fogs), 0).result()


def by_path(comparison):
    return {"".join(route.path): route for route in comparison.routes}


@pytest.fixture(scope="module")
def pair():
    return exact(ab=30, ba=20, ac=9, cd=12, dc=3), exact(ab=50, ba=12, ac=9, cd=2, dc=25)


def test_routes_rise_fall_come_and_go_and_an_absent_one_is_no_zero(pair):
    routes = by_path(compare(*pair))
    assert {path: (it.verdict, it.change, it.low, it.high) for path, it in routes.items()} == {
        "dc": ("came", None, 21, 25),
        "ab": ("rose", 20, 20, 20),
        "ba": ("fell", -8, -8, -8),
        "cd": ("went", None, -12, -8),
        "ac": ("same", 0, 0, 0),
    }
    assert list(routes) == ["dc", "ab", "ba", "cd", "ac"]
    assert routes["dc"].counts == (Count(None, 0, 4), Count(25, 25, 25))


def test_a_route_that_left_the_top_keeps_its_count():
    routes = by_path(compare(exact({"top": 1}, ab=30, ba=20), exact({"top": 1}, ab=10, ba=20)))
    assert (routes["ab"].change, routes["ba"].verdict) == (-20, "same")


def test_a_route_pruned_for_want_of_room_may_have_been_as_busy_as_the_weakest_survivor():
    narrow = exact({"top": 2, "keep": 2}, ab=40, ba=30, cd=25)
    route = by_path(compare(narrow, exact(ab=40, cd=20)))["cd"]
    assert (route.verdict, route.counts[0]) == ("unclear", Count(None, 0, 30))


def test_each_fog_node_may_have_pruned_its_own_part():
    split = exact(fogs=3, ab=60, cd=12)
    assert by_path(compare(split, exact(ab=60, cd=12)))["cd"].counts[0] == Count(None, 0, 12)
    released = replace(split, certain=None, pruned_apart=None)
    assert by_path(compare(released, exact(ab=60, cd=12)))["cd"].counts[0].high == 72


@pytest.mark.parametrize(
    "settings",
    [
        {"places": NamedPlaces(("a", "b"))},
        {"places": PLACES, "reach": Reach.of([[1], [0], [0], [0]])},
        {"places": PLACES, "regions": {"fog": ("a", "b")}},
        {"places": PLACES, "steps": Steps(seconds=None, moves=True)},
    ],
)
def test_nothing_is_known_of_a_route_that_a_task_could_not_count(settings):
    before = result_of(paths_of(ab=30), **settings)
    route = by_path(compare(before, result_of(paths_of(ab=30, cc=99))))["cc"]
    assert (route.verdict, route.low, route.counts[0]) == ("unclear", None, Count(None, 0, None))


def test_errors_add_as_squares():
    (route,) = compare(*(result_of(paths_of(ab=n), spread=0.1) for n in (300, 400))).routes
    assert (route.change, route.low, route.high) == (100, 50, 150)


@pytest.mark.parametrize("settings", [{"method": "full", "noise_epsilon": 1}, {"method": "esr"}])
def test_the_ranges_hold_the_true_change(settings):
    task = Task(places=numbered_places(5), length=3, **settings)
    crowds = [zipf_crowd(task, 2000, 1, seed) for seed in (1, 2)]
    before, after = (crowd.true_counts() for crowd in crowds)
    held, absent = [], 0
    for seed in range(8):
        runs = (play(Scenario.of(task, it), 2 * seed + at).result() for at, it in enumerate(crowds))
        for route in compare(*runs).routes:
            held.append(route.low <= after[route.path] - before[route.path] <= route.high)
            absent += route.change is None
    assert absent > 10
    assert sum(held) / len(held) > 0.9


def square(east):
    return Zones((Zone("a", ((((0, 0), (east, 0), (0, 1), (0, 0)),),)),))


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        (NamedPlaces(("a",)), NamedPlaces(("b",)), "no place in common"),
        (NamedPlaces(("a",)), square(1), "named places against zones"),
        (square(1), square(2), "the zone 'a' is not the same"),
        (Grid(Box(0, 0, 1, 1), 2, 2), Grid(Box(0, 0, 1, 2), 2, 2), "different boxes"),
        (Grid(Box(0, 0, 1, 1), 2, 2), Grid(Box(0, 0, 1, 1), 3, 2), "2x2 grid against a 3x2"),
        (H3Cells((PORTO,)), H3Cells((h3.cell_to_parent(PORTO),)), "resolution 8 against .* 7"),
    ],
)
def test_results_over_different_places_are_refused(one, other, words):
    with pytest.raises(InputError, match=f"different places: .*{words}"):
        compare(*(result_of({places.names[:1]: 9}, places) for places in (one, other)))


def test_other_misfits_are_refused(pair):
    for others, words in [
        ([result_of(paths_of(abc=9))], "different lengths"),
        ([result_of(paths_of(ab=9), finished=1, state="failed")], "its task is failed"),
        ([], "at least two"),
        ([list(pair)], r"compare\(\*results\)"),
        ([replace(pair[1], levels=())], "not the levels"),
    ]:
        with pytest.raises(InputError, match=words):
            compare(pair[0], *others)
    with pytest.raises(InputError, match="2 different names"):
        compare(*pair, names=["x", "x"])


def test_a_different_basis_or_crowd_is_pointed_out():
    plain = result_of(paths_of(ab=90), noise_epsilon=1)
    assert compare(plain, plain).cautions == ()
    other = result_of(paths_of(ab=50), noise_epsilon=1, part="ends")
    said = " ".join(compare(plain, other).cautions)
    assert re.search("what a step is.*what a route is.*from 90 to 50 workers", said)


def test_the_truth_knows_its_zeros_and_says_everywhere_that_it_is_not_private(pair, tmp_path):
    truth = true_result(crowd_of(ab=30, dc=1), Steps(), Trips(), 10)
    assert hushpath.Result.from_json(truth.to_json()) == truth
    comparison = compare(truth, pair[0])
    assert by_path(comparison)["ba"].counts[0] == Count(0, 0, 0)
    assert by_path(comparison)["dc"].verdict == "unclear"
    for extension in ("html", "csv", "geojson", "json"):
        write_result(truth, tmp_path / f"truth.{extension}")
        comparison.write(tmp_path / f"both.{extension}")
    for file in tmp_path.iterdir():
        text = file.read_text()
        assert "not private" in text.lower()
        assert not re.search("only released totals|from masked reports", text)


def test_the_command_prints_a_table_and_writes_every_format(pair, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, result in zip(("am", "pm"), pair, strict=True):
        write_result(result, f"{name}.json")
    assert run(["compare", "am.json", "pm.json", "--out", "c.csv", "--out", "c.geojson"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "from am to pm" in text
    assert "1 d → c ≤ 4 25 +21 to +25 came 2 a → b 30 50 +20 exact rose" in text
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text("utf-8-sig").splitlines()))
    frame = compare(*pair).to_pandas()
    assert list(rows[0]) == list(frame) == compare(*pair).to_polars().columns
    assert (rows[0]["count_1"], rows[0]["high_1"]) == ("", "4.0")
    assert list(frame["count_1"].isna()) == [True, False, False, False, False]
    assert list(geopandas.read_file("c.geojson")["verdict"]) == list(frame["verdict"])
    assert run(["compare", "am.json", "pm.json", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["format"], [it["name"] for it in answer["results"]]) == (1, ["am", "pm"])
    assert answer["routes"][0]["counts"][0] == {"count": None, "low": 0, "high": 4}
    assert run(["compare", "am.json", "pm.json", "--out", "pm.json"]) == 2
    assert hushpath.Result.from_json((tmp_path / "pm.json").read_bytes()) == pair[1]


def test_paths_saves_the_truth_with_the_codes_and_basis_of_a_private_result(tmp_path, capsys):
    rows = [f"{who},41.15,{lon}" for who in range(12) for lon in (-8.61, -8.63)[: 1 + (who < 9)]]
    file, truth, private = (str(tmp_path / name) for name in ("a.csv", "true.json", "sim.json"))
    (tmp_path / "a.csv").write_text("\n".join(["user,lat,lon", *rows]))
    reading = [file, "--h3", "8", "--length", "2"]
    simulate = ["simulate", *reading, "--method", "full", "--runs", "1", "--out", private]
    routes = set()
    for command in (["paths", *reading, "--out", truth], simulate, ["compare", truth, private]):
        assert run(command) == 0
        text = " ".join(capsys.readouterr().out.split())
        routes.add(re.search(r"1 (\w{4} → \w{4}) 9", text)[1])
        assert "3 of the 12 people in the data were left out" in text
        assert "A step is one recorded place." in text
        assert ("Not private" in text) == (command is not simulate)
    assert len(routes) == 1
    places = hushpath.Result.from_json(Path(truth).read_bytes()).task.places
    with pytest.warns(UserWarning, match="no column of times"):
        crowd = hushpath.read_paths(file, places, length=2)
    replayed = hushpath.find_hot_paths(crowd, method="full")
    scaled = hushpath.simulate(crowd, method="full", workers=90, runs=1).to_polars()["basis"][0]
    assert "The 9 with a route were scaled to 90." in scaled
    assert (replayed.reading.with_route, replayed.reading.left_out) == (9, 3)


def test_a_repeating_task_shows_each_routes_trend(tmp_path, capsys):
    files = [str(tmp_path / f"{week}.json") for week in range(3)]
    for week, count in enumerate((10, 3, 40)):
        write_result(replace(exact(ab=count, ba=20), name="weekly", run=week + 1), files[week])
    assert run(["compare", *files]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "The trend over 3 results, from weekly@1 to weekly@3" in text
    assert "1 10 ≤ 4 40 2 20 20 20" in text
