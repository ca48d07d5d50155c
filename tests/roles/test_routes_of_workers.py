"""Workers with several routes: their draw, their sources, and replays of them."""

import json
from collections import Counter
from itertools import combinations

import pytest
from scipy import stats

import hushpath
from hushpath import InputError, Point, Steps
from hushpath.protocol.machine.party import PathWanted
from hushpath.roles.location_source import RouteReader

from support.commands import in_process
from support.live_roles import AT_ONCE, LiveRoles
from support.scenes import counts, small_task, stage

ROUTES = [("a", "b"), ("b", "c"), ("c", "a"), ("b", "b")]
TRIPS = [list("abcd")] * 5 + [list("dbc")] * 4 + [list("bcbc")] * 3 + [["a"]]
EXACT = {"method": "full", "threshold": 1}


def travelling(task, workers, seed=0, **options):
    run = stage(task, [ROUTES[0]] * workers, seed=seed, **options)
    # A route that is travelled more often must be no likelier to be drawn.
    run.routes = dict.fromkeys(run.paths, ROUTES + ROUTES[:1] * 5)
    return run


def stored(run):
    """Each worker's draw, as it would find it after a restart."""
    return {
        name: draw.routes
        for name in run.paths
        for _, draw in run.stores[name].scan("routes/", object)
    }


def once_drawn(run):
    for name in run.paths:
        run.run_until(lambda name=name: list(run.stores[name].scan("routes/", object)), limit=60)
    return stored(run)


def test_the_draw_is_uniform():
    task = small_task(part="anywhere", routes=2)
    run = travelling(task, 60)
    run.submit(task)
    drawn = Counter(once_drawn(run).values())
    assert set(drawn) == set(combinations([(0, 1), (1, 2), (2, 0), (1, 1)], 2))
    assert stats.chisquare(list(drawn.values())).pvalue > 0.01


def test_the_draw_is_made_once_outlasts_a_restart_and_is_erased_at_the_end():
    task = small_task(part="anywhere", routes=2)
    run = travelling(task, 12)
    task_id = run.submit(task)
    drawn = Counter(
        tuple("abc"[place] for place in route) for own in once_drawn(run).values() for route in own
    )
    run.routes = dict.fromkeys(run.paths, (("c", "c"),))
    for name in run.paths:
        run.start(name)
    assert counts(run.finish(task_id).paths) == drawn
    assert drawn.total() == 24
    run.run_for(60)
    assert stored(run) == {}


async def test_deployed_workers_cut_files_points_and_lists_alike(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("time,place\n" + "".join(f"{1.7e9 + n},{p}\n" for n, p in enumerate("aabXbc")))
    points = [Point(1.7e9 + n, place=place) for n, place in enumerate("aabXbc")]
    async with LiveRoles() as roles:
        for source in (trace, lambda: points, list("aabXbc"), list("cab")):
            await roles.worker(source)
        settings = {"part": "anywhere", "routes": 3, "steps": Steps(moves=True)}
        task = small_task(timing=AT_ONCE, min_workers=4, **settings)
        result = await roles.run(task)
    assert counts(result.paths) == {("a", "b"): 4, ("b", "c"): 3, ("c", "a"): 1}


async def test_a_list_of_places_cannot_say_when_its_trip_began():
    reader, wanted = RouteReader(["a", "b"], None), PathWanted(b"", small_task(days="mon"), 1, 0)
    assert reader.at_hand(wanted) is None
    with pytest.raises(InputError, match="need times"):
        await reader.read(wanted, print)


def test_each_list_is_a_trip_and_counts_a_route_once():
    result = hushpath.find_hot_paths(TRIPS, part="anywhere", length=2, routes=3, **EXACT)
    expected = {"bc": 12, "ab": 5, "cd": 5, "db": 4, "cb": 3}
    assert counts(result.paths) == {tuple(path): count for path, count in expected.items()}
    assert (result.workers, result.precision) == (12, 1)
    ends = hushpath.find_hot_paths(TRIPS, part="ends", **EXACT)
    assert counts(ends.paths) == {("a", "d"): 5, ("d", "c"): 4, ("b", "c"): 3}


def test_a_replay_is_scored_against_the_routes_that_the_cap_left_out():
    # 20 workers share hundreds of routes, and so hardly ever draw the same one.
    trips = [[f"p{(n * m) % 41}" for m in range(1, 41) for n in range(10)]] * 20
    trips += [["z", "z"]] * 10
    with pytest.warns(UserWarning, match="cap of 1 route .* from 20 of 30 workers"):
        result = hushpath.find_hot_paths(trips, part="anywhere", length=2, top=1, **EXACT)
    assert (counts(result.paths), result.precision) == ({("z", "z"): 10}, 0)


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "trips.csv"
    path.write_text("path\n" + "".join(">".join(trip) + "\n" for trip in TRIPS * 2))
    return path


def test_a_crowd_brings_the_part_that_it_was_read_for(file):
    options = hushpath.ReadOptions(path_column="path")
    crowd = hushpath.read_paths(file, length=2, part="anywhere", options=options)
    result = hushpath.find_hot_paths(crowd, routes=3, **EXACT)
    assert (result.task.part, counts(result.paths)) == ("anywhere", crowd.true_counts())
    for given, settings, problem in (
        (crowd, {"part": "ends"}, "another part"),
        (crowd, {"length": 1}, "have 2 places"),
        (hushpath.read_paths(file, length=2, options=options), {"part": "ends"}, "another part"),
        (TRIPS, {"hours": "7-10", "length": 2}, "need times"),
    ):
        with pytest.raises(InputError, match=problem):
            hushpath.find_hot_paths(given, **settings)


def test_run_says_what_the_cap_left_out_and_audit_follows_one_route(capsys, file):
    source = file, "--path-column", "path", "--part", "anywhere", "--length", 2, "--method", "full"
    status, out, err = in_process(capsys, "run", *source, "--routes", 2, "--threshold", 1, "--json")
    assert status == 0, err
    assert "leaves out 10 of 58 routes (17%), from 10 of 24 workers" in " ".join(err.split())
    assert sum(hot["count"] for hot in json.loads(out)["paths"]) == 48
    assert json.loads(out)["reading"]["capped"] == 10
    for routes, said in ((2, True), (64, False)):
        page = file.with_name("map.html")
        _, out, _ = in_process(capsys, "simulate", *source, "--routes", routes, "--out", page)
        assert ("10 workers had more routes than the cap" in " ".join(out.split())) == said
        assert ("routes were capped" in page.read_text()) == said
    status, out, err = in_process(capsys, "audit", *source, "--draws", 0, "--json")
    assert (status, json.loads(out)["workers"]) == (0, 24)
    status, _, err = in_process(capsys, "audit", *source, "--routes", 2)
    assert (status, "--routes 1" in err) == (2, True)
