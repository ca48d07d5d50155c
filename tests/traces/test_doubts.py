"""What cannot be used is counted, and what is ambiguous is asked about."""

import gzip
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.task.trips import Steps
from hushpath.traces.formats import files
from hushpath.traces.places.building import PlacesFromData, grid_over
from hushpath.traces.tables import sources

from support.checkins import CHECK_INS, HEADER, PATHS, read, table, write
from support.trace_forms import FORMS, PERSONAL_FORMS

NAMES = PlacesFromData()


@pytest.fixture
def file(tmp_path):
    return lambda content: write(tmp_path / "in.csv", content)


def visits(*rows):
    return table("user,time,place", str, rows)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("u0,2024-03-11T23:59:00Z,0,0", "at (0, 0)"),
        ("u0,2024-03-11T23:59:00Z,,-73.1", "without coordinates"),
        ("u0,2024-03-11T23:59:00Z,NaN,-73.1", "without coordinates"),
        ("u0,2024-03-11T23:59:00Z,40.9,inf", "without coordinates"),
        ("u0,2024-03-11T23:59:00Z,400.9,-73.1", "with coordinates out of range"),
        ("u0,2024-03-11T23:59:00Z,40.9,286.9", "with coordinates out of range"),
        ("u0,2024-03-11T23:59:00Z,41.1,-73.1", "outside the area"),
        ("u0,2024-03-11T23:59:00Z,40,9,-73,1", "with more cells than the header"),
        ("u0,,40.9,-73.1", "without a time"),
        ("u0,2024-02-30T10:00:00Z,40.9,-73.1", "with an unreadable time"),
        ("u0,2024-03-11 25:00,40.9,-73.1", "with an unreadable time"),
        ("u0,2024-03-11 23:59 EST,40.9,-73.1", "with an unreadable time"),
        ("u0,0001-01-01T00:00:00Z,40.9,-73.1", "with an unreadable time"),
        ("u0,0,40.9,-73.1", "without a time"),
        (",2024-03-11T23:59:00Z,40.9,-73.1", "without a worker"),
    ],
)
def test_a_bad_row_is_dropped_and_counted(file, row, reason):
    paths, summary = read(file(f"Title\n\n{table()}\n{row}\n"))
    assert paths == PATHS
    assert summary.dropped == {reason: 1}
    assert f"1 {reason} (first at line {len(CHECK_INS) + 5})" in summary.lines()[1]


def test_line_numbers_count_the_breaks_inside_cells(file):
    text = FORMS["line break in a cell"](CHECK_INS) + "x,u0,soon,40.9,-73.1\n"
    assert list(read(file(text))[1].first_dropped.values()) == [f"line {len(text.splitlines())}"]


@pytest.mark.parametrize("form", ["comma", "SNAP", "JSON Lines"])
def test_ids_are_text(file, form):
    ids = {"u0": "007", "u1": "7", "u2": "1372636858620000589", "u3": "1372636858620000590"}
    text = FORMS[form]([each._replace(user=ids[each.user]) for each in CHECK_INS])
    for long in (ids["u2"], ids["u3"]):
        text = text.replace(f'"{long}"', long)
    assert read(file(text))[0] == PATHS


def test_dates_that_fit_both_ways_are_a_question(file):
    path = file(visits("a,01/01/2024,X", "a,03/02/2024,Y", "a,02/03/2024,Z"))
    with pytest.raises(
        InputError, match=r"in.csv, line 3: .*2024-02-03 or 2024-03-02.*--date-order"
    ):
        read(path, NAMES)
    assert read(path, NAMES, date_order="dmy")[0] == [("X", "Y", "Z")]
    assert read(path, NAMES, date_order="mdy")[0] == [("X", "Z", "Y")]


def test_one_late_date_settles_the_order(file):
    rows = ["a,03/02/2024,Y", "a,02/03/2024,Z"] * 300
    assert read(file(visits(*rows, "a,01/13/2024,X")), NAMES)[0] == [("X", "Z", "Y")]
    with pytest.raises(InputError, match=r"line 602 and .*line 603 put the day and the month"):
        read(file(visits(*rows, "a,01/13/2024,X", "a,13/01/2024,X")), NAMES)


def test_a_year_that_could_come_first_is_a_question(file):
    path = file(visits("a,24/03/30,X", "a,24/04/01,Y", "a,24/04/02,Z"))
    with pytest.raises(InputError, match="--date-order ymd"):
        read(path, NAMES)
    assert read(path, NAMES, date_order="ymd")[0] == [("X", "Y", "Z")]


def test_spreadsheet_day_numbers_are_a_question(file):
    path = file(visits("a,45362.2,W", "a,45362.99,X", "a,45363.01,Y", "a,45364,Z"))
    with pytest.raises(InputError, match=r"line 2: .*--time-unit excel"):
        read(path, NAMES)
    assert read(path, NAMES, time_unit="excel")[0] == [("X", "Y", "Z")]


def test_times_without_a_zone_are_in_the_tasks_unless_the_column_says_utc(file):
    tokyo = Steps(timezone="Asia/Tokyo")
    local = FORMS["no zone"](CHECK_INS)
    assert read(file(local), steps=tokyo)[0] == PATHS
    as_utc = read(file(table()), steps=tokyo)[0]
    assert read(file(local.replace("time", "time (UTC)")), steps=tokyo)[0] == as_utc != PATHS


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("day", "clocks"),
    [
        ("2024-11-03", ["00:50", "01:20", "01:50", "01:10", "01:40", "02:10"]),
        ("2024-03-10", ["01:50", "01:59", "02:10", "02:50", "03:00", "03:20"]),
    ],
)
def test_a_clock_change_does_not_reorder_points(file, day, clocks, direction):
    rows = [f"a,{day} {clock}:00,{place}" for clock, place in zip(clocks, "FBDACE", strict=True)]
    steps = Steps(seconds=None, timezone="America/New_York")
    assert read(file(visits(*rows[::direction])), NAMES, 6, steps)[0] == [tuple("FBDACE")]


def test_equal_times_do_not_depend_on_row_order_unless_asked(file):
    rows = ["a,2024-03-11,Y", "a,2024-03-11,X"]
    for order in (rows, rows[::-1]):
        paths, summary = read(file(visits(*order)), NAMES, 1)
        assert paths == [("Y",)]
        assert "--file-order" in summary.warnings[-1]
    assert read(file(visits(*rows)), NAMES, 1, file_order=True)[0] == [("X",)]


def test_data_without_times_is_in_file_order(file):
    path = file("user,stop\na,Z\nb,Y\na,Z\nb,Z\na,X\n")
    paths, summary = read(path, NAMES, 2)
    assert paths == [("Y", "Z"), ("Z", "Z")]
    assert "file order" in summary.warnings[0]
    paths, summary = read(path, NAMES, 2, Steps(seconds=86_400, moves=True), file_order=True)
    assert (paths, summary.warnings) == ([("Y", "Z"), ("Z", "X")], [])


def test_columns_can_be_given_by_name_or_number(file):
    def line(c):
        return f"{c.lon},{c.time:%H:%M},{c.lat},{c.time:%Y-%m-%d},{c.user},0"

    named = {"lon_column": "a", "time_column": "d,b", "lat_column": "C", "worker_column": "e"}
    assert read(file(table("a,b,c,d,e,lat", line)), **named)[0] == PATHS
    numbers = {"lon_column": "1", "time_column": "4,2", "lat_column": "3", "worker_column": "5"}
    assert read(file(table(None, line)), **numbers)[0] == PATHS


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zürich", "São Bento", "Gare de l’Est"]),
        ("cp1251", ["Московский вокзал", "Площадь Восстания", "Невский проспект"]),
        ("utf-8", ["=1+1", "[bold]x[/]", "<b>Café</b>"]),
    ],
)
def test_names_stay_as_they_were_written(file, encoding, names):
    text = visits(*(f"a,2024-03-1{day},{name}" for day, name in enumerate(names)))
    paths, summary = read(file(text.encode(encoding)), NAMES)
    assert paths == [tuple(names)]
    assert any("--encoding" in each for each in summary.warnings) == (encoding != "utf-8")


def test_spellings_of_one_name_are_one_place(file):
    text = visits("a,2024-03-11,Café Nord", "a,2024-03-12,Cafe\u0301\u00a0Nord", "a,2024-03-13,@")
    path = file(text.encode().replace(b"@", "Café Nord".encode("cp1252")))
    assert read(path, NamedPlaces(("Sud", "Café Nord")))[0] == [("Café Nord",) * 3]


def test_row_numbers_in_separate_files_are_not_taken_for_workers(tmp_path):
    for name in "ab":
        write(tmp_path / f"{name}.csv", "id,time,place\n1,2024-03-11,X\n2,2024-03-12,Y\n")
    with pytest.raises(InputError, match="--worker-column id or --worker-per file"):
        read(tmp_path, NAMES, 1)


def test_swapped_axes_are_noticed_even_beyond_90_degrees(file):
    path = file(f"{HEADER}\na,2024-03-11,116.3,39.9\n")
    for places in (grid_over("116,39,117,40", 2, 2), PlacesFromData(h3=8)):
        with pytest.raises(InputError, match="swapped"):
            read(path, places, 1)


REFUSED = {
    "swapped": (table("user,time,lon,lat"), "swapped: exchange --lat-column"),
    "empty": ("", "no rows"),
    "header only": (table(rows=[]), "no rows"),
    "all elsewhere": (table().replace("40.", "10."), "no usable rows: dropped 48 outside the area"),
    "no longitude": (table("user,time,lat,height"), "--lon-column.*'height'"),
    "no worker": (table("colour,time,lat,lon"), "--worker-column"),
    "unknown header": (table("a,b,c,d"), "--lat-column"),
    "not SNAP's order": (table(None, lambda c: f"{c.user},{c.lat},{c.lon},{c.iso}"), "a number"),
    "two latitudes": (table("user,time,start_lat,end_lat"), "'start_lat'.*'end_lat'.*--lat-column"),
    "no dates": (f"{HEADER}\na,10:00,40.1,-73.1\n", "none has dates"),
    "projected": ("user,time,x,y\na,2024-03-11,583960,4507523\n", "must hold degrees"),
    "too short": (table(rows=CHECK_INS[:6]), "no worker has 3 steps, and the most is 2"),
    "picture": (b"\x89PNG\r\n\x1a\n" + random.Random(1).randbytes(3000), "not text"),
    "web page": ("<!DOCTYPE html><html></html>", "not plain GPX"),
    "entities": ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]><gpx/>', "not plain GPX"),
    "cut gzip": (FORMS["gzip"](CHECK_INS)[:-20], "cut short"),
    "cut Parquet": (FORMS["Parquet"](CHECK_INS)[:-20], "cut short"),
    "cut xlsx": (FORMS["xlsx"](CHECK_INS)[:-200], "damaged"),
    "cut JSON": (FORMS["GeoJSON"](CHECK_INS)[:-20], r"line \d+ is not valid JSON"),
    "deep JSON": ("[" * 100_000, "nests too deeply"),
    "long line": (table() + "x" * (files.MAX_LINE_BYTES + 1), "line 50 is longer than the limit"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_the_file_and_the_cause(file, case):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=f"in.csv.*{cause}"):
        read(file(content))


def test_size_limits(file, monkeypatch):
    with pytest.raises(InputError, match="unpacks to more than 64 MiB"):
        read(file(gzip.compress(b"\n" * 2**20) * 100))
    with file("").open("wb") as sparse:
        sparse.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 2,048 MiB"):
        read(sparse.name)
    monkeypatch.setattr(sources, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="more points than the limit"):
        read(file(table()))


@settings(max_examples=150)
@given(
    form=st.sampled_from(
        sorted(
            (FORMS | PERSONAL_FORMS).keys()
            - {"xlsx", "Parquet", "GeoParquet", "Parquet with structs"}
        )
    ),
    edits=st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 9), st.binary(max_size=4)), max_size=4
    ),
)
def test_a_damaged_file_gives_paths_or_an_input_error(tmp_path_factory, form, edits):
    content = (FORMS | PERSONAL_FORMS)[form](CHECK_INS[:9])
    content = content if isinstance(content, bytes) else content.encode()
    for start, cut, added in edits:
        content = content[:start] + added + content[start + cut :]
    try:
        outcome = read(write(tmp_path_factory.getbasetemp() / "damaged", content), length=1)[0]
    except InputError as problem:
        outcome = str(problem)
    assert "damaged" in outcome if isinstance(outcome, str) else len(outcome[0]) == 1
