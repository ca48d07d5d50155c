"""Trips and their routes, for a crowd and for a worker's own trace."""

import json
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hushpath
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.task.trips import DAY, Steps, Trips
from hushpath.traces import city
from hushpath.traces.own_trace import Point, own_routes
from hushpath.traces.routes import find_routes
from hushpath.traces.task_file import parse_task
from hushpath.traces.time.clock import SECOND
from hushpath.traces.time.stepping import put_in_order

from support.checkins import BOX, CENTRES, GRID, write
from support.commands import in_process

STOPS = NamedPlaces(tuple("abcd"))
MONDAY = datetime(2024, 3, 11, tzinfo=UTC)


def trip(places, start, minutes=5):
    return [Point(start + timedelta(minutes=minutes * n), place=at) for n, at in enumerate(places)]


def at(hours):
    return MONDAY + timedelta(hours=hours)


def own(points, **settings):
    task = Task(places=STOPS, **{"length": 2} | settings)
    return ["".join(route) for route in own_routes(points, task, task.length)]


def csv_of(tmp_path, **people):
    rows = [f"{who},{p.time.isoformat()},{p.place}" for who in people for p in people[who]]
    return write(tmp_path / "taps.csv", "\n".join(["user,time,place", *rows, ""]))


def exact(capsys, *arguments):
    status, out, err = in_process(capsys, "paths", *arguments, "--top", 99, "--json")
    assert status == 0, err
    return {"".join(row["path"]): row["count"] for row in json.loads(out)["paths"]}, err


@given(
    points=st.lists(
        st.tuples(st.integers(0, 2), st.integers(0, 40), st.integers(-1, 3)), max_size=60
    ),
    part=st.sampled_from(["start", "anywhere", "ends"]),
    gap=st.sampled_from([2, 4, 99]),
    seconds=st.sampled_from([None, 3]),
    moves=st.booleans(),
)
def test_routes_match_a_plain_computation(points, part, gap, seconds, moves):
    length = 2 if part == "ends" else 3
    trips, last = [], None
    for worker, time, place in sorted(set(points)):
        if place >= 0:
            if last is None or last[0] != worker or time - last[1] > gap:
                trips.append((worker, []))
            trips[-1][1].append((time, place))
        last = (worker, time) if place >= 0 else None
    expected = []
    for worker, steps in trips:
        if seconds and part != "ends":
            steps = [list(each)[-1] for _, each in groupby(steps, lambda step: step[0] // seconds)]
        places = [place for _, place in steps]
        if part == "ends":
            places = places[:1] + places[1:][-1:]
        places = [place for place, _ in groupby(places)] if moves else places
        runs = [tuple(places[n : n + length]) for n in range(len(places) - length + 1)]
        expected += [(worker, run) for run in (runs if part == "anywhere" else runs[:1])]
    workers, times, places = np.array(points, np.int64).reshape(-1, 3).T
    visits = put_in_order(workers, times * SECOND, places)
    steps = Steps(seconds=seconds, moves=moves)
    found = find_routes(visits, steps, Trips(part=part, trip_gap=gap), length)
    routes = zip(found.workers.tolist(), map(tuple, found.paths.tolist()), strict=True)
    assert list(routes) == list(dict.fromkeys(expected))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"steps": Steps(seconds=None)}, ["ab"]),
        ({"part": "anywhere"}, ["ab", "bc", "da", "ac", "cb", "ba"]),
        ({"part": "anywhere", "trip_gap": 600}, ["ab", "bc", "da", "cb", "ba"]),
        ({"part": "ends"}, ["ac", "da"]),
        ({"part": "ends", "trip_gap": 300}, ["ac", "da", "ca"]),
        ({"trip_gap": 600}, ["ab", "da", "cb"]),
        ({"trip_gap": 600, "hours": "17-18"}, ["cb"]),
        ({"part": "anywhere", "trip_gap": 600, "hours": "08:00-08:01"}, ["ab", "bc"]),
    ],
)
@pytest.mark.filterwarnings("ignore:trips go on through")
def test_a_file_and_a_worker_give_the_same_routes(tmp_path, settings, expected):
    points = trip("abcXda", at(8)) + trip("cba", at(17))
    assert own(points, **settings) == expected
    crowd = hushpath.read_paths(
        csv_of(tmp_path, ana=points, bo=points), STOPS, length=2, **settings
    )
    assert crowd.named_routes() == [[tuple(route) for route in expected]] * 2
    assert (len(crowd), set(crowd.true_counts(1).values())) == (2, {2})


def test_coordinates_outside_the_area_end_a_trip():
    way = [CENTRES["r0c0"], CENTRES["r0c1"], (10, 10), CENTRES["r1c1"], (0, 0), CENTRES["r1c0"]]
    points = [Point(at(n), *where) for n, where in enumerate(way)]
    routes = own_routes(points, Task(places=GRID, length=2, part="anywhere"), 1)
    assert routes == [["r0c0", "r0c1"], ["r1c1", "r1c0"]]


@pytest.mark.parametrize(
    ("settings", "start", "selected"),
    [
        ({"hours": "07:00-10:00"}, "2024-03-30 07:00", True),
        ({"hours": "07:00-10:00"}, "2024-03-30 06:59", False),
        ({"hours": "07:00-10:00"}, "2024-03-31 07:00", True),
        ({"hours": "07:00-10:00"}, "2024-03-31 09:59", True),
        ({"hours": "07:00-10:00"}, "2024-03-31 10:00", False),
        ({"hours": "07:00-10:00"}, "2024-10-27 06:30", False),
        ({"hours": "0-24", "days": "sun"}, "2024-03-31 23:59", True),
        ({"days": "mon-fri"}, "2024-03-11 00:10", True),
        ({"days": "mon-fri"}, "2024-03-16 00:10", False),
        ({"days": "sat-mon"}, "1969-12-28 12:00", True),
        ({"hours": "22:00-02:00"}, "2024-03-15 12:00", False),
        ({"hours": "22:00-02:00", "days": "fri"}, "2024-03-15 23:00", True),
        ({"hours": "22:00-02:00", "days": "fri"}, "2024-03-16 01:00", True),
        ({"hours": "22:00-02:00", "days": "fri"}, "2024-03-15 01:00", False),
        ({"hours": "22:00-02:00", "days": "sun"}, "2024-03-18 01:00", True),
    ],
)
def test_trips_are_selected_by_the_local_clock(settings, start, selected):
    local = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo("Europe/Paris"))
    steps = Steps(timezone="Europe/Paris")
    assert own(trip("ab", local.astimezone(UTC)), steps=steps, **settings) == ["ab"] * selected


@pytest.mark.parametrize("settings", [{"hours": "7-10"}, {"days": "mon"}, {"trip_gap": 60}])
def test_options_of_time_need_times(settings):
    with pytest.raises(InputError, match="has no dates and times"):
        own([Point(place=name) for name in "abc"], **settings)


def test_a_journey_is_a_trip_however_long_it_takes(capsys, tmp_path):
    file = write(
        tmp_path / "rides.csv",
        "user,start_time,end_time,from,to\n"
        "ana,2024-03-11 06:00,2024-03-11 08:00,a,b\n"
        "ana,2024-03-11 08:00,2024-03-11 08:10,c,c\n"
        "ana,2024-03-12 06:00,2024-03-12 08:00,a,b\n"
        "bo,2024-03-11 06:30,2024-03-11 06:40,a,b\n",
    )
    ends = file, "--place-column", "from,to", "--part", "ends"
    assert exact(capsys, *ends, "--trip-gap", "30m")[0] == {"ab": 2, "cc": 1}
    assert exact(capsys, *ends, "--moves")[0] == {"ab": 2}
    assert exact(capsys, *ends, "--hours", "7-9", "--timezone", "Asia/Tokyo")[0] == {"cc": 1}


def test_one_workers_lines_of_the_same_time_stay_apart(capsys, tmp_path):
    def row(*cells):
        return f'ana,2024-03-11,"{[list(CENTRES[cell][::-1]) for cell in cells]}"\n'

    rows = row("r0c0", "r0c1", "r1c1") + row("r1c0", "r0c0")
    file = write(tmp_path / "lines.csv", "user,time,polyline\n" + rows)
    options = "--box", BOX, "--grid", "2x2", "--length", 2, "--part", "anywhere"
    assert exact(capsys, file, *options)[0] == {"r0c0r0c1": 1, "r0c1r1c1": 1, "r1c0r0c0": 1}


def test_paths_says_what_it_counts_and_what_looks_wrong(capsys, tmp_path):
    file = csv_of(tmp_path, ana=trip("aaab", at(8)) + trip("bc", at(17)), bo=trip("d", at(12)))
    source = file, "--place-column", "place", "--length", 2
    assert "only how traces begin" in exact(capsys, *source, "--step", "point")[1]
    err = exact(capsys, *source, "--part", "anywhere", "--hours", "7-10")[1]
    assert "only how traces begin" not in err
    assert "Trips: 2, of which 1 are selected" in err
    assert "Workers: 1 with 4 routes in all, 1 left out" in err
    assert "1 pause of over an hour" in err
    assert "50% of the routes' steps stay" in err
    assert "warning" not in exact(capsys, *source, "--moves", "--trip-gap", "1h")[1]


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--part middle", "part must be"),
        ("--part ends --length 3", "its length is 2"),
        ("--part ends --step 1h", "leave out --step"),
        ("--part ends --moves", "every trip ends where it began"),
        ("--part anywhere", "no trip has 5 steps, and the most is 3"),
        ("--trip-gap soon", "--trip-gap must be a duration"),
        ("--hours morning", "hours must be a span"),
        ("--days sat", "of 1 trip, none begins within"),
    ],
)
def test_bad_options(capsys, tmp_path, options, problem):
    file = csv_of(tmp_path, ana=trip("aba", at(8)))
    status, _, err = in_process(capsys, "paths", file, "--place-column", "place", *options.split())
    assert status == 2
    assert problem in " ".join(err.split())


def task_file(top, steps=""):
    text = f'method = "full"\n{top}\n[places]\nnames = ["a", "b", "c", "d"]\n[steps]\n{steps}'
    return parse_task(text.encode(), MONDAY.timestamp())


def test_within_trips_every_point_is_a_step_unless_a_step_is_given():
    for settings in ({}, {"steps": Steps(timezone="Asia/Tokyo")}):
        assert Task(places=STOPS, **settings).steps.seconds == DAY
        assert Task(places=STOPS, days="mon", **settings).steps.seconds is None
    assert Task(places=STOPS, days="mon", steps=Steps(seconds=DAY)).steps.seconds == DAY
    assert task_file('days = "mon"').steps.seconds is None
    assert task_file('days = "mon"', 'step = "1d"').steps.seconds == DAY


@pytest.mark.parametrize(
    ("top", "steps", "hours"),
    [
        ('part = "anywhere"', 'duration = "2d"', 48),
        ('part = "anywhere"', 'duration = "2d"\nstep = "1h"', 48),
        ('part = "anywhere"', 'step = "1h"', 5),
        ('part = "ends"\nevery = "1w"', "", 168),
    ],
)
def test_how_long_a_live_task_collects(top, steps, hours):
    task = task_file(top, f'start = "now"\n{steps}')
    assert (task.steps.windows[0], task.window_end(1)) == (at(0).timestamp(), at(hours).timestamp())


@pytest.mark.parametrize(
    ("top", "steps", "problem"),
    [
        ('part = "ends"', 'start = "now"', "say how long"),
        ('part = "ends"', 'duration = "1d"', "needs steps.start"),
        ('part = "ends"', 'start = "now"\nduration = 0', "steps.duration in seconds"),
        ('part = "ends"', 'duration = "long"', "must be a duration"),
        ("", 'start = "now"\nduration = "1d"', "goes with part"),
    ],
)
def test_bad_durations(top, steps, problem):
    with pytest.raises(InputError, match=problem):
        task_file(top, steps)


def test_a_live_task_uses_the_points_between_its_edges():
    steps = Steps(windows=tuple(at(hour).timestamp() for hour in (1, 2, 4)))
    assert own(trip("abcda", at(0), 60), part="anywhere", steps=steps) == ["bc", "cd"]


def test_the_citys_busiest_stretch_is_where_no_trip_begins(capsys, tmp_path):
    def counts(**settings):
        return city.demo_routes(Task(places=city.districts(), **settings), 600).true_counts()

    morning = counts(part="anywhere", hours="07:00-10:00")
    ((road, count),) = morning.most_common(1)
    assert counts(part="anywhere", hours="16:00-19:00").most_common(1)[0][0] == road[::-1]
    assert count > 100
    assert counts(days="mon-sun")[road] < 3
    file = tmp_path / "sample.csv"
    for workers, status in ((600, 0), (600, 0), (10, 2)):
        assert in_process(capsys, "demo", "--save-trips", file, "--workers", workers)[0] == status
    options = "--box", city.BOX, "--grid", "4x4", "--part", "anywhere", "--hours", "07:00-10:00"
    from_file, err = exact(capsys, file, *options)
    assert Counter(from_file.values()) == Counter(morning.values())
    assert "warning" not in err
    zones = tmp_path / "districts.geojson"
    assert in_process(capsys, "demo", "--save-districts", zones)[0] == 0
    named, err = exact(capsys, file, "--zones", zones, *options[4:])
    assert named == {"".join(route): count for route, count in morning.items()}
    assert "Dropped nothing" in err
