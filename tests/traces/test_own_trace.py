import gzip
import subprocess
import sys
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.task.trips import Steps
from hushpath.traces.options import ReadOptions
from hushpath.traces.own_trace import Point
from hushpath.traces.places.building import grid_over

from support.checkins import CENTRES, CHECK_INS, GRID, PATHS, own_path, read, table, write
from support.trace_forms import FORMS, PERSONAL_FORMS

REPLAY = Task(places=GRID, length=3)
OWN = [each for each in CHECK_INS if each.user == "u3"]
STOPS = NamedPlaces(("A", "B", "C", "Old Town"))


def live(moves=False):
    return Task(places=STOPS, length=3, steps=Steps(moves=moves, windows=(10, 20, 30, 40)))


def stops(**times):
    return [Point(time, place=name) for name, own in times.items() for time in own]


def test_a_replay_gives_the_first_steps_or_nothing():
    points = [Point(each.time, each.lat, each.lon) for each in OWN]
    assert own_path(iter(points), REPLAY, 2) == list(PATHS[3][:2])
    assert own_path(points, REPLAY, 3) == list(PATHS[3])
    assert own_path(points[:6], REPLAY, 1) == own_path([], REPLAY, 1) == []


def test_points_without_times_or_without_a_zone():
    untimed = [Point(place=name) for name in ("B", "elsewhere", "A", "A")]
    assert own_path(untimed, Task(places=STOPS, length=3), 3) == ["B", "A", "A"]
    with pytest.raises(InputError, match="needs the time"):
        own_path(untimed, live(), 1)
    points = [Point(each.time.replace(tzinfo=None), each.lat, each.lon) for each in OWN]
    task = Task(places=GRID, length=3, steps=Steps(timezone="Asia/Tokyo"))
    assert own_path(points, task, 3) == list(PATHS[3])


def test_a_live_path_is_the_last_point_of_each_window_until_one_is_empty():
    points = stops(A=[9, 10, 20], B=[19.999], C=[39, 40])
    assert [own_path(points, live(), level) for level in (1, 2, 3)] == [
        ["B"],
        ["B", "A"],
        ["B", "A", "C"],
    ]
    assert own_path(stops(A=[15], B=[35]), live(), 3) == ["A"]
    assert own_path(stops(A=[5], B=[25]), live(), 2) == []


def test_live_moves_use_every_point_so_far():
    points = stops(C=[9, 35], A=[11, 12, 31], B=[30])
    paths = [own_path(points, live(moves=True), level) for level in (1, 2, 3)]
    assert paths == [["A"], ["A"], ["A", "B", "A"]]
    assert own_path(stops(A=[11], B=[12], C=[13]), live(moves=True), 2) == ["A", "B"]


@pytest.mark.parametrize(
    "form",
    [
        "comma",
        "SNAP",
        "JSON Lines",
        "UTF-16",
        *sorted(PERSONAL_FORMS.keys() - {"fit", "nmea", "spaced.rec"}),
    ],
)
def test_a_file_cut_at_any_byte_is_never_misread(tmp_path, form):
    """A longitude cut short lies in another cell of this grid, and a time in another window."""
    start = OWN[0].time.timestamp()
    steps = Steps(moves=True, windows=(start, start + 10**5, start + 10**6))
    task = Task(places=grid_over("-80,40,0,41", 1, 4000), length=2, top=1, steps=steps)
    content = (FORMS | PERSONAL_FORMS)[form](
        [OWN[0]._replace(lon=-73.75), OWN[1]._replace(lon=-73.25)]
    )
    content = content if isinstance(content, bytes) else content.encode()
    path = tmp_path / "trace"
    seen = [own_path(path, task, 2)]
    for end in range(len(content) + 1):
        if (found := own_path(write(path, content[:end]), task, 2)) != seen[-1]:
            seen.append(found)
    assert seen == [[], ["r0c312"], ["r0c312", "r0c337"]]


def test_a_compressed_file_may_be_unfinished(tmp_path):
    path = write(tmp_path / "a.gz", gzip.compress(table(rows=OWN).encode())[:-10])
    assert own_path(path, REPLAY, 3) == list(PATHS[3])


def test_column_options_and_the_summary(tmp_path):
    path = write(tmp_path / "a", table("a,b,c,d", rows=OWN) + "u3,2024-03-20T00:00:00Z,40.1,-7")
    options, summaries = ReadOptions(time_column="b", lat_column="c", lon_column="d"), []
    assert own_path(path, REPLAY, 3, options, on_read=summaries.append) == list(PATHS[3])
    assert summaries[0].dropped == {"without a line end yet": 1}


def test_a_single_column_of_names(tmp_path):
    path = write(tmp_path / "a", "place\nOld Town\nOld Town\nA\n")
    assert own_path(path, Task(places=STOPS, length=3), 3) == ["Old Town", "Old Town", "A"]


def test_several_workers_are_never_mixed(tmp_path):
    path = write(tmp_path / "a", table())
    with pytest.raises(InputError, match="rows of 4 workers"):
        own_path(path, REPLAY, 3)
    assert [tuple(own_path(path, REPLAY, 3, worker=f"u{n}")) for n in range(5)] == [*PATHS, ()]


SPELLINGS = [
    lambda time: f"{time:%Y-%m-%dT%H:%M:%S.%f}Z",
    lambda time: f"{time:%Y-%m-%d %H:%M:%S}",
    lambda time: f"{time:%Y-%m-%dT%H:%M:%S}-0330",
    lambda time: f"{(time - datetime(1970, 1, 1)).total_seconds():.3f}",
    lambda time: f"{(time - datetime(1970, 1, 1)).total_seconds() * 1000:.0f}",
]


@settings(max_examples=40)
@given(
    rows=st.lists(
        st.tuples(
            st.datetimes(datetime(2024, 11, 2, 23), datetime(2024, 11, 3, 9)),
            st.sampled_from(SPELLINGS),
            st.sampled_from([*CENTRES.values(), ("", ""), (0, 0)]),
        ),
        min_size=1,
        max_size=12,
    ),
    step=st.sampled_from([None, 1800, 7200]),
    moves=st.booleans(),
)
def test_a_worker_and_the_replay_reader_agree(tmp_path_factory, rows, step, moves):
    lines = [f"{spell(time)},{lat},{lon}" for time, spell, (lat, lon) in rows]
    path = write(tmp_path_factory.getbasetemp() / "agree", table("time,lat,lon", str, lines))
    steps = Steps(seconds=step, moves=moves, timezone="America/New_York")
    task = Task(places=GRID, length=3, steps=steps)
    try:
        expected = list(read(path, steps=steps)[0][0])
    except InputError as problem:
        expected = [] if "no worker has 3 steps" in str(problem) else None
    if expected is None:
        with pytest.raises(InputError, match="no usable rows"):
            own_path(path, task, 3)
    else:
        assert own_path(path, task, 3) == expected


@pytest.mark.parametrize("position", [",", "0,0", "400,-73", "north,west"])
def test_rows_of_which_none_can_be_used_are_reported(tmp_path, position):
    path = write(tmp_path / "a", table("time,lat,lon", lambda c: f"{c.iso},{position}", OWN))
    with pytest.raises(InputError, match="no usable rows: dropped 12 "):
        own_path(path, REPLAY, 3)


def test_having_been_outside_the_area_is_not_reported(tmp_path):
    path = write(tmp_path / "a", table(rows=[each._replace(lat=10.5) for each in OWN]))
    assert own_path(path, REPLAY, 3) == []


def test_a_path_that_was_taken_for_a_header_is_not_in_the_summary(tmp_path):
    path, summaries = write(tmp_path / "a", "Station,Zone,Secret\nA,B,C\n"), []
    task, options = Task(places=STOPS, length=3), ReadOptions(path_column="all")
    assert own_path(path, task, 3, options, on_read=summaries.append) == ["A", "B", "C"]
    assert "Secret" not in summaries[0].columns_text()


def test_places_may_be_numbers():
    points = [Point(place=number) for number in (7, 0, 7)]
    assert own_path(points, Task(places=NamedPlaces(("0", "7")), length=3), 3) == ["7", "0", "7"]


@pytest.mark.parametrize(
    "content",
    [
        "40.75,-73.25,home\n",
        "Secret Clinic,x\n40.75,-73.25\n",
        "time,lon,lat\n2024-03-11T00:00:00Z,40.75,-73.25\n",
        "time,lat,lon\nSecret,40.75,-73.25\n",
        "time,lat,lon\n01/02/2024,40.75,-73.25\n",
        '<gpx><trk><trkseg><trkpt lat="40.75Secret" lon="-73.25"/></trkseg></trk></gpx>\n',
        '[{"lat": 40.75, "lon": -73.25 Secret}]\n',
    ],
)
def test_errors_quote_no_location(tmp_path, monkeypatch, content):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError) as raised:
        own_path(write(tmp_path / "trace", content).name, REPLAY, 1)
    assert not any(part in str(raised.value) for part in ("40.7", "73.2", "Secret"))
    assert raised.value.__cause__ is None


def test_a_point_is_checked_and_does_not_print_itself():
    assert "40" not in repr(Point(1, 40.75, -73.25))
    for bad in ({"latitude": 1}, {"time": "noon", "place": "A"}, {"latitude": 1, "place": "A"}):
        with pytest.raises(InputError):
            Point(**bad)


def test_a_plain_trace_loads_no_library_that_it_does_not_need(tmp_path):
    script = """
import sys
from hushpath.protocol.task.parameters import Task
from hushpath.traces.own_trace import own_routes
from hushpath.traces.places.building import grid_over
for path in sys.argv[1:]:
    print(*own_routes(path, Task(places=grid_over("-74,40,-73,41", 2, 2), length=3), 3)[0])
print(sorted({"shapely", "h3", "charset_normalizer"} & set(sys.modules)))
"""
    forms = [FORMS["SNAP"], FORMS["seconds"], FORMS["JSON Lines"], *PERSONAL_FORMS.values()]
    files = [write(tmp_path / str(number), form(OWN)) for number, form in enumerate(forms)]
    shown = subprocess.check_output([sys.executable, "-c", script, *files], text=True)
    assert shown.splitlines() == [" ".join(PATHS[3])] * len(files) + ["[]"]
