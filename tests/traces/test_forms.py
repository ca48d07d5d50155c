"""Every form of the same check-ins gives the same paths."""

import json

import pandas as pd
import polars as pl
import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.trips import Steps
from hushpath.traces.formats.tabular import delimited

from support.checkins import CENTRES, CHECK_INS, GRID, PATHS, own_path, read, table, write
from support.trace_forms import FORMS, GOOGLE_FORMS, PERSONAL_FORMS, geolife, gpx, workbook

EVERY_POINT = Steps(seconds=None)


def of(user):
    return [each for each in CHECK_INS if each.user == f"u{user}"]


@pytest.mark.parametrize("form", FORMS)
def test_form_is_read_whatever_its_name(tmp_path, form):
    paths, summary = read(write(tmp_path / "export.dat", FORMS[form](CHECK_INS)))
    assert paths == PATHS
    assert summary.dropped == ({"repeated": len(CHECK_INS)} if "repeated" in form else {})
    assert summary.rows == len(CHECK_INS) + summary.dropped.total()
    assert not summary.warnings


@pytest.mark.parametrize("form", [*FORMS, *PERSONAL_FORMS, *GOOGLE_FORMS])
def test_a_worker_reads_every_form_too(tmp_path, form):
    path = write(tmp_path / "trace", (FORMS | PERSONAL_FORMS | GOOGLE_FORMS)[form](of(3)))
    assert own_path(path, Task(places=GRID, length=3), 3) == list(PATHS[3])


@pytest.mark.parametrize("form", ["comma", "line break in a cell", "stray quotes", "month first"])
def test_batches_do_not_show(tmp_path, monkeypatch, form):
    monkeypatch.setattr(delimited, "_BATCH_BYTES", 200)
    assert read(write(tmp_path / "a", FORMS[form](CHECK_INS)))[0] == PATHS


@pytest.mark.parametrize("ending", PERSONAL_FORMS)
def test_a_file_for_each_worker(tmp_path, ending):
    files = [write(tmp_path / f"{n}.{ending}", PERSONAL_FORMS[ending](of(n))) for n in range(4)]
    for name in ("README.txt", ".hidden.csv", "map.png"):
        write(tmp_path / name, "not data")
    paths, summary = read(tmp_path)
    assert paths == read([*files, files[0]])[0] == PATHS
    assert summary.columns["worker"] == ["one per file"]
    assert "Passed over 3 files: empty or not data." in summary.notes


def test_a_folder_for_each_worker(tmp_path):
    for user in range(4):
        for name, rows in (("b", of(user)[:5]), ("a", of(user)[5:])):
            write(tmp_path / f"gpx/{user}/{name}.gpx", gpx(rows))
            write(tmp_path / f"geolife/{user}/Trajectory/{name}.plt", geolife(rows))
    paths, summary = read(tmp_path / "gpx")
    assert paths == PATHS
    assert "--worker-per file" in summary.warnings[0]
    assert read(tmp_path / "gpx", length=1, worker_per="file")[1].workers == 8
    assert read(tmp_path / "geolife")[0] == PATHS


def test_geolife_times_are_gmt_in_any_zone(tmp_path):
    zone = Steps(timezone="Asia/Shanghai")
    expected = read(write(tmp_path / "a.csv", table(rows=of(3))), steps=zone)[0]
    assert read(write(tmp_path / "a.plt", geolife(of(3))), steps=zone)[0] == expected != PATHS[3:]


def test_a_worker_column_spans_files(tmp_path):
    write(tmp_path / "a.csv", FORMS["day first"](CHECK_INS[::3]))
    write(tmp_path / "b.jsonl", FORMS["JSON Lines"](CHECK_INS[1::3]))
    write(tmp_path / "c.parquet", FORMS["Parquet"](CHECK_INS[2::3]))
    assert read(tmp_path)[0] == PATHS


def test_gpx_points_without_a_time_or_a_latitude_are_counted(tmp_path):
    bad = '<trkpt lat="40.1" lon="-73.1"/>'
    bad += '<trkpt lat="" lon="1"><time>2024-03-11T23:59:00Z</time></trkpt>'
    paths, summary = read(write(tmp_path / "a", gpx(of(3)).replace("</trkseg>", bad + "</trkseg>")))
    assert paths == PATHS[3:]
    assert summary.dropped == {"without a time": 1, "without coordinates": 1}


def test_two_sheets_that_fit_are_a_question(tmp_path):
    path = write(tmp_path / "a.xlsx", workbook(CHECK_INS, ("May", "June")))
    with pytest.raises(InputError, match=r"'May' and 'June'.*--sheet"):
        read(path)
    assert read(path, sheet="June")[0] == PATHS


def trips():
    lines = [[[*CENTRES[place][::-1], 80.0] for place in path] for path in PATHS]
    return pl.DataFrame(
        {
            "TRIP_ID": ["1.37E+18"] * 5,
            "TAXI_ID": [1, 2, 3, 3, 4],
            "TIMESTAMP": [1_700_000_000 + 1000 * trip for trip in range(5)],
            "POLYLINE": [*lines, []],
        }
    )


def trips_file(path, frame):
    lines = [json.dumps(line) for line in frame["POLYLINE"].to_list()]
    return write(path, frame.with_columns(POLYLINE=pl.Series(lines)).write_csv())


def test_polylines_with_rounded_trip_ids(tmp_path):
    path = trips_file(tmp_path / "a.csv", trips())
    paths, summary = read(path, steps=EVERY_POINT)
    assert paths == read(trips(), steps=EVERY_POINT)[0] == PATHS
    assert "'TRIP_ID'" in summary.warnings[0]
    assert (summary.rows, summary.dropped) == (5, {"without coordinates": 1})
    assert not read(path, steps=EVERY_POINT, worker_per="row")[1].warnings
    taxis, summary = read(path, length=6, steps=EVERY_POINT, worker_column="TAXI_ID")
    assert (taxis, summary.warnings) == ([PATHS[2] + PATHS[3]], [])
    paths, summary = read(path, steps=EVERY_POINT, worker_column="TRIP_ID")
    assert paths == PATHS[:1]
    assert "'TRIP_ID' has one value" in summary.warnings[0]


def test_polyline_points_can_be_spaced_and_a_repeated_trip_is_no_new_worker(tmp_path):
    path = trips_file(tmp_path / "a.csv", pl.concat([trips(), trips()]))
    assert read(path, steps=Steps(seconds=15), point_interval=15)[0] == PATHS


@pytest.mark.parametrize(
    "make",
    [
        lambda columns: pl.DataFrame(columns),
        lambda columns: pl.LazyFrame(columns).with_columns(pl.col("user").cast(pl.Categorical)),
        lambda columns: pl.DataFrame(columns).with_columns(pl.col("time").dt.epoch("ms")),
        lambda columns: pd.DataFrame(columns),
        lambda columns: pd.DataFrame(columns).set_index(["user", "time"]),
        lambda columns: pd.DataFrame(columns).astype({"user": "category", "lat": "Float64"}),
        lambda columns: pd.DataFrame(columns).astype(str),
        lambda columns: pd.DataFrame(CHECK_INS).set_axis(range(4), axis=1),
    ],
)
def test_frames(make):
    columns = dict(zip(CHECK_INS[0]._fields, map(list, zip(*CHECK_INS, strict=True)), strict=True))
    assert read(make(columns))[0] == PATHS


def test_gaps_in_a_pandas_frame_are_counted():
    frame = pd.DataFrame(CHECK_INS)
    frame.loc[0, "user"], frame.loc[1, "time"], frame.loc[3, "lat"] = None, pd.NaT, float("nan")
    paths, summary = read(frame)
    assert paths == PATHS
    assert summary.dropped == {"without a worker": 1, "without a time": 1, "without coordinates": 1}
