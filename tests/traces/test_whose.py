"""People are not merged, split or passed over, whatever the columns and folders are called."""

import json
from datetime import timedelta

import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import NamedPlaces
from hushpath.traces.places.building import PlacesFromData

from support.checkins import CHECK_INS, GRID, PATHS, own_path, read, table, write
from support.trace_forms import GOOGLE_FORMS, PERSONAL_FORMS, gpx, kml, tcx, zipped

PEOPLE = [[each for each in CHECK_INS if each.user == f"u{number}"] for number in range(4)]
# Hours apart, so that no two are anywhere at the same moment.
STAGGERED = [
    each._replace(time=each.time - timedelta(hours=int(each.user[1]) * 2))
    for each in CHECK_INS
    if each.time.hour == 23
]
TASK = Task(places=GRID, length=3)
csv = PERSONAL_FORMS["csv"]


@pytest.fixture
def file(tmp_path):
    return lambda content: write(tmp_path / "in", content)


def with_ids(names, cells, rows=CHECK_INS):
    return table(f"{names},time,lat,lon", lambda c: f"{cells(c)},{c.iso},{c.lat},{c.lon}", rows)


def model(c):
    return "iPhone 13 Pro" if c.user < "u3" else "SM-G991B"


@pytest.mark.parametrize("rows", [CHECK_INS, STAGGERED], ids=["at once", "staggered"])
@pytest.mark.parametrize(
    ("names", "cells", "worker"),
    [
        ("device,uuid", lambda c: f"{model(c)},{c.user}", "uuid"),
        ("phone,id", lambda c: f"{model(c)},{c.user}", "id"),
        ("device_id,install_id", lambda c: f"{model(c)},{c.user}", "install_id"),
        ("route,id", lambda c: f"7,{c.user}", "id"),
        ("bus,plate", lambda c: f"{c.user < 'u2'},{c.user}", "plate"),
        ("route_id,tram_id", lambda c: f"7,{c.user}", "tram_id"),
        ("id,name", lambda c: f"{c.user}{c.time:%d%H},{c.user}", "name"),
        ("user_id,device_id", lambda c: f",{c.user}", "device_id"),
        ("bus,vehicle_ref", lambda c: f"7,{c.user}", "vehicle_ref"),
        ("user,imei", lambda c: f"admin,{c.user}", "imei"),
        ("session_id,uuid", lambda c: f"{c.user}{c.time.day // 13},{c.user}", "uuid"),
        ("uuid", lambda c: c.user, "uuid"),
        ("name", lambda c: c.user, "name"),
    ],
)
def test_the_data_overrules_a_name(file, rows, names, cells, worker):
    paths, summary = read(file(with_ids(names, cells, rows)))
    assert (paths, summary.columns["worker"]) == (PATHS, [worker])


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("device,uuid", lambda c: f"{c.user},{c.user}{c.time:%d%H}"),
        ("device,trip_id", lambda c: f"{c.user},{c.user}{c.time:%d}"),
        ("device,venue_id", lambda c: f"{c.user},{c.user}{c.lat}{c.lon}"),
        ("user_id,device_id", lambda c: f"{c.user},{c.user}{c.time.hour % 2}"),
        ("vehicle,status", lambda c: f"{c.user},{c.time.hour}"),
    ],
)
def test_a_sound_column_stands_without_a_warning(file, names, cells):
    paths, summary = read(file(with_ids(names, cells)))
    assert (paths, summary.warnings) == (PATHS, [])


def test_a_column_that_fits_only_by_its_data_is_a_question(file):
    path = file(with_ids("device,bird", lambda c: f"{model(c)},{c.user}"))
    with pytest.raises(InputError, match="--worker-column bird or --worker-column device"):
        read(path)
    assert read(path, worker_column="bird")[0] == PATHS


def test_one_worker_in_two_places_at_once_is_doubted(file):
    path = file(with_ids("user_id", lambda c: int(c.user > "u0")))
    assert "two distant places at once" in read(path)[1].warnings[0]
    assert not any("distant" in each for each in read(path, worker_column="user_id")[1].warnings)


def test_files_tell_workers_apart_where_a_column_does_not(tmp_path):
    for number, rows in enumerate(PEOPLE):
        write(tmp_path / f"{number}.csv", with_ids("device", model, rows))
    assert read(tmp_path)[0] == PATHS


@pytest.mark.parametrize("mark", ["NA", "N/A", "None", "<NA>", "-", "NULL", "\\N"])
def test_a_mark_for_a_missing_value_is_no_place_and_no_person(file, mark):
    text = f"user,place\na,Elm\na,{mark}\na,Oak\n{mark},Elm\n{mark},Elm\n"
    paths, summary = read(file(text), PlacesFromData(), 2)
    assert paths == [("Elm", "Oak")]
    assert summary.dropped == {"without a worker": 2, "without a place": 1}


def test_spellings_of_one_id_are_one_person(file):
    text = "user,place\nZo\u00eb,Elm\nZoe\u0308,Oak\n"
    assert read(file(text), PlacesFromData(), 2)[0] == [("Elm", "Oak")]


def test_a_place_may_be_called_na(file):
    names, text = PlacesFromData(), "user,place\na,Elm\na,NA\na,Oak\n"
    assert "--missing ''" in read(file(text), names, 2)[1].warnings[0]
    assert read(file(text), names, 2, missing="")[0] == [("Elm", "NA")]
    assert read(file(text), names, 2, missing="Elm")[0] == [("NA", "Oak")]
    assert read(file(text), NamedPlaces(("Elm", "NA")), 2)[0] == [("Elm", "NA")]
    assert read(file("user,place\na,ZA\na,NA\na,BW\n"), names, 2)[0] == [("ZA", "NA")]
    as_r_writes = '"user","place"\n"a",NA\n"a","NA"\n"a","Oak"\n'
    assert read(file(as_r_writes), names, 2)[0] == [("NA", "Oak")]


def message(c, **more):
    where = {"lat": c.lat, "lon": c.lon, "tst": int(c.time.timestamp())}
    return json.dumps({"_type": "location", "tid": "ne", **where, **more})


def fixes(rows):
    return [{"time": c.iso, "lat": c.lat, "lon": c.lon} for c in rows]


SEVERAL = {
    "GPX": gpx(*PEOPLE, names="abcd"),
    "GPX without names": gpx(*PEOPLE),
    "GPX with one name": gpx(*PEOPLE, names=["Track"] * 4),
    "GPX with two tracks each": gpx(
        *(half for rows in PEOPLE for half in (rows[:6], rows[6:])), names="aabbccdd"
    ),
    "GPX with a segment each": gpx(*PEOPLE).replace("</trk><trk><name></name>", ""),
    "KML": kml(*PEOPLE),
    "OwnTracks": table(None, lambda c: message(c, topic=f"owntracks/{c.user}/phone")),
    "OwnTracks on one account": table(None, lambda c: message(c, topic=f"owntracks/us/{c.user}")),
    "a recorder's file": table(None, lambda c: f"{c.iso}\t*\t{message(c, tid=c.user)}"),
    "JSON by name": json.dumps({rows[0].user: fixes(rows) for rows in PEOPLE}),
    "JSON by name, deeper": json.dumps({"all": {r[0].user: {"gps": fixes(r)} for r in PEOPLE}}),
    "JSON by name and key": json.dumps({r[0].user: dict(enumerate(fixes(r))) for r in PEOPLE}),
    "JSON lists": json.dumps([fixes(rows) for rows in PEOPLE], indent=1),
}


@pytest.mark.parametrize("form", SEVERAL)
def test_several_devices_in_one_file(file, form):
    assert read(file(SEVERAL[form]))[0] == PATHS
    assert read(file(SEVERAL[form]), length=1, worker_per="file")[1].workers == 1
    if form != "JSON lists":
        with pytest.raises(InputError, match="rows of 4 workers"):
            own_path(file(SEVERAL[form]), TASK, 3)


def test_tracks_whose_names_take_turns_are_doubted(file):
    rows = sorted(STAGGERED, key=lambda each: each.time)
    path = file(gpx(*([each] for each in rows), names=[each.user for each in rows]))
    assert "--worker-column track" in read(path)[1].warnings[0]
    assert read(path, worker_column="track")[0] == PATHS


def test_tracks_that_follow_one_another_are_one_persons(file):
    rows = PEOPLE[3]
    path = file(gpx(rows[:4], rows[4:8], rows[8:], rows[8:], names=["Ride", "Run", "Ride", "Ride"]))
    paths, summary = read(path)
    assert (paths, summary.warnings) == (PATHS[3:], [])
    assert read(path, length=1, worker_column="track")[1].workers == 2


@pytest.mark.parametrize(
    "layout",
    [
        "user_id={who}/week={part}/part-0.csv",
        "week={part}/user={who}/part-0.csv",
        "{who}/2024-03-1{part}/gps.csv",
        "{who}/2024/0{part}/gps.csv",
        "{who}/week{part}/{who}.csv",
        "{who}/outing {part}/gps.csv",
        "2024-03-1{part}/{who}/gps.csv",
        "2024-03-1{part}/{who}.csv",
        "all/{who}_2024031{part}.csv",
        "paris/{who}/{part}.csv",
    ],
)
def test_folders_of_people_and_periods(tmp_path, layout):
    files = {
        layout.format(who=rows[0].user, part=part): csv(half)
        for rows in PEOPLE
        for part, half in ((1, rows[:5]), (2, rows[5:]))
    }
    for name, content in files.items():
        write(tmp_path / "in" / name, content)
    assert read(tmp_path / "in")[0] == read(write(tmp_path / "a.zip", zipped(files)))[0] == PATHS
    if layout.startswith("{who}"):
        paths, summary = read(tmp_path / "in", worker_per="top-folder")
        assert (paths, summary.warnings) == (PATHS, [])


@pytest.mark.parametrize("in_turn", [True, False])
def test_numbered_files_stay_apart_but_are_doubted_if_they_take_turns(tmp_path, in_turn):
    for name, rows in zip(("ana", "ben"), PEOPLE, strict=False):
        halves = (rows[:5], rows[5:]) if in_turn else (rows[::2], rows[1::2])
        for number, half in enumerate(halves, 1):
            write(tmp_path / f"{name}_{number}.csv", csv(half))
    summary = read(tmp_path, length=1)[1]
    assert summary.workers == 4
    assert ["differ only in a number" in each for each in summary.warnings] == [True] * in_turn
    assert read(tmp_path, length=1, worker_per="file")[1].warnings == []


def test_people_whose_folders_look_like_periods_or_lie_in_groups_stay_apart(tmp_path):
    for number, rows in enumerate(PEOPLE):
        write(tmp_path / f"{number // 2}/200{number}/gps.csv", csv(rows))
    assert read(tmp_path)[0] == PATHS


def test_no_file_of_locations_is_passed_over_in_silence(tmp_path):
    folder = tmp_path / "in"
    write(folder / "licence-plate-1.csv", csv(PEOPLE[0]))
    write(folder / "no ending", csv(PEOPLE[1]))
    write(folder / "c.kmz", zipped({"doc.kml": kml(PEOPLE[2]), "files/icon.png": "x"}))
    write(tmp_path / "elsewhere/d.xml", tcx(PEOPLE[3]))
    (folder / "link").symlink_to(tmp_path / "elsewhere")
    (folder / "loop").symlink_to(folder)
    write(folder / "e.fit", PERSONAL_FORMS["fit"](PEOPLE[0])[:-9])
    paths, summary = read(folder, worker_per="file")
    assert paths == PATHS
    assert summary.warnings == [f"passed over {folder}/e.fit: it is FIT, but damaged or cut short"]


def test_a_second_copy_is_no_second_person(tmp_path):
    files = {f"{number}.gpx": gpx(rows) for number, rows in enumerate(PEOPLE)}
    for name, content in {**files, "all.zip": zipped(files), "0.tcx": tcx(PEOPLE[0])}.items():
        write(tmp_path / name, content)
    assert read(tmp_path)[0] == PATHS


def test_a_takeout_is_one_person(tmp_path):
    history = "Takeout/Location History/"
    for number, rows in enumerate(PEOPLE):
        semantic = history + "Semantic Location History/2024/2024_{}.json"
        files = {
            history + "Records.json": GOOGLE_FORMS["records"](rows[:4]),
            history + "Settings.json": '{"devices": [{"tag": 1}], "enabled": true}',
            semantic.format("MARCH"): GOOGLE_FORMS["semantic"](rows[4:8]),
            semantic.format("APRIL"): GOOGLE_FORMS["semantic"](rows[8:]),
            "Takeout/archive_browser.html": "<html>",
        }
        write(tmp_path / f"{number}.zip", zipped(files))
    assert read(tmp_path)[0] == PATHS
    assert (
        read(tmp_path / "3.zip")[0] == [tuple(own_path(tmp_path / "3.zip", TASK, 3))] == PATHS[3:]
    )
