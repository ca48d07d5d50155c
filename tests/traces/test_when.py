"""The right column gives the time, or at least the order."""

import random
from datetime import timedelta

import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.trips import Steps
from hushpath.traces.places.building import PlacesFromData

from support.checkins import CHECK_INS, PATHS, read, table, write

NAMES = PlacesFromData()
SHUFFLED = random.Random(3).sample(CHECK_INS, len(CHECK_INS))


@pytest.fixture
def file(tmp_path):
    return lambda content: write(tmp_path / "in", content)


def two_times(fix, other, spell):
    return table(f"user,{fix},lat,lon,{other}", lambda c: f"{c.line},{spell(c.time)}", SHUFFLED)


def uploaded(time):
    """Days later, and newest first."""
    return f"2024-04-01T00:{59 - time.day:02}:{59 - time.hour:02}Z"


@pytest.mark.parametrize(
    ("fix", "upload"),
    [
        ("gps_time", "created_at"),
        ("fixTime", "timestamp"),
        ("captured", "time"),
        ("device_time", "server_time"),
        ("seen", "created_at"),
        ("t", "created_at"),
        ("seen", "received_at"),
        ("timestamp", "uploaded_at"),
    ],
)
def test_the_time_of_the_fix_wins_over_that_of_the_upload(file, fix, upload):
    paths, summary = read(file(two_times(fix, upload, uploaded)))
    assert (paths, summary.columns["time"]) == (PATHS, [fix])


def test_a_date_and_a_clock_win_over_the_time_of_the_upload(file):
    def line(c):
        return f"{c.user},{uploaded(c.time)},{c.time:%Y-%m-%d,%H:%M},{c.lat},{c.lon}"

    assert read(file(table("user,created_at,gps_date,gps_time,lat,lon", line)))[0] == PATHS


def test_days_that_start_again_with_the_month_keep_the_files_order(file):
    path = file("user,day,hour,stop\na,30,9,W\na,31,9,X\na,1,9,Y\na,2,9,Z\n")
    paths, summary = read(path, NAMES, 4)
    assert paths == [tuple("WXYZ")]
    assert "start again" in summary.warnings[-1]


def test_two_times_that_fit_are_a_question(file):
    path = file(two_times("seen", "timestamp", uploaded))
    with pytest.raises(InputError, match=r"'seen'.*'timestamp'.*--time-column"):
        read(path)
    assert read(path, time_column="seen")[0] == PATHS


@pytest.mark.parametrize(
    ("name", "other", "spell"),
    [
        ("created_at", "user_created_at", lambda time: "2020-01-01T10:00:00Z"),
        ("created_at", "expires", uploaded),
        ("timestamp", "device_time", lambda time: f"{time - timedelta(hours=5):%Y-%m-%d %H:%M:%S}"),
        ("time", "trip_start_time", lambda time: f"{time:%Y-%m-%d} 00:10:00"),
    ],
)
def test_other_times_raise_no_doubt(file, name, other, spell):
    paths, summary = read(file(two_times(name, other, spell)))
    assert (paths, summary.columns["time"], summary.warnings) == (PATHS, [name], [])


@pytest.mark.parametrize("name", ["stop_sequence", "seq", "Order", "step", "point_index"])
def test_a_sequence_orders_the_rows(file, name):
    path = file(f"trip_id,stop,{name}\na,Z,10\nb,X,2\na,X,1\na,Y,9\nb,Y,1\nb,Y,3\n")
    for options in ({}, {"time_column": name}):
        paths, summary = read(path, NAMES, **options)
        assert (paths, summary.warnings) == ([tuple("XYZ"), tuple("YXY")], [])


def test_a_sequence_breaks_ties_and_stands_in_for_times_without_dates(file):
    for time in ("2024-03-11", "25:10:00"):
        path = file(f"user,time,seq,stop\na,{time},2,X\na,{time},1,Y\n")
        assert read(path, NAMES, 2, Steps(seconds=None))[0] == [("Y", "X")]


def test_a_sequence_that_starts_again_is_not_used(file):
    paths, summary = read(file("bus_id,seq,stop\na,1,X\na,2,Y\na,1,Z\n"), NAMES)
    assert paths == [tuple("XYZ")]
    assert "repeats a number" in summary.warnings[-1]


@pytest.mark.parametrize(
    ("rows", "warns"),
    [
        (["Sat,9,X", "Sun,8,Y", "Mon,7,Z"], False),
        (["Friday,9,Z", "Thursday,10,Y", "Thursday,9,X"], True),
    ],
)
def test_weekdays_order_the_rows(file, rows, warns):
    paths, summary = read(file(table("user,day,hour,stop", lambda row: f"a,{row}", rows)), NAMES)
    assert paths == [tuple("XYZ")]
    assert any("--time-column none" in each for each in summary.warnings) == warns


def test_the_unit_within_a_day_matters_only_to_short_steps(file):
    path = file("user,a,b,stop\nu,0,46,W\nu,0,47,X\nu,1,0,Y\nu,1,2,Z\nv,1,2,Z\n")
    hourly = Steps(seconds=3600)
    paths, summary = read(path, NAMES, 3, hourly, time_column="a,b")
    assert paths == [tuple("XYZ")]
    assert "--time-unit 30min" in summary.warnings[0]
    paths, summary = read(path, NAMES, 2, hourly, time_column="a,b", time_unit="min")
    assert (paths, summary.warnings) == ([("X", "Z")], [])


@pytest.mark.parametrize("header", [None, "user,lat,lon,logged"])
@pytest.mark.parametrize("per_second", [1, 1000])
def test_unix_times_need_no_name(file, header, per_second):
    def line(c):
        return f"{c.user},{c.lat},{c.lon},{int(c.time.timestamp()) * per_second}"

    path = file(table(header, line, SHUFFLED))
    paths, summary = read(path, worker_column="1", lat_column="2", lon_column="3")
    assert paths == PATHS
    assert "looks like times" in summary.warnings[0]


def test_packed_dates_that_may_begin_with_the_day_are_a_question(file):
    path = file("user,time,stop\na,300324100000,X\na,310324100000,Y\na,010424100000,Z\n")
    with pytest.raises(InputError, match="--date-order dmy"):
        read(path, NAMES)
    assert read(path, NAMES, date_order="dmy")[0] == [tuple("XYZ")]


def test_a_time_of_parts_that_lacks_its_day_is_refused(file):
    path = file("user,year,month,day,place\n1,2024,3,4,a\n1,2024,3,5,b\n")
    with pytest.raises(InputError, match="YEAR,MONTH,DAY"):
        read(path, NAMES, 2, time_column="year,month,year")


@pytest.mark.parametrize("word", ["none", "None"])
def test_no_times_can_be_asked_for_in_any_case_for_rows_of_names(file, word):
    path = file("from,to\na,b\nb,c\n")
    assert read(path, NAMES, 2, path_column="all", time_column=word)[0] == [("a", "b"), ("b", "c")]
