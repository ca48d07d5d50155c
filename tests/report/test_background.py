"""Cells' codes, the user's background, total flow, and the basis that every output states."""

import csv
import json
import re

import h3
import numpy as np
import pytest
import shapely
from msgspec.structs import replace

from hushpath import InputError, Steps, write_result
from hushpath.analysis.report.basis import basis
from hushpath.analysis.report.geography import background, scenery
from hushpath.analysis.report.geography.naming import cell_labels, landmarks
from hushpath.cli.app import run
from hushpath.protocol.task.places import Box, Grid, H3Cells
from hushpath.protocol.task.result import Reading

from support.results import AWKWARD_NAMES, feature, paths_of, result_of, write_features

STRIP = Grid(Box(0, 0, 4, 1), 1, 4)
ACROSS = result_of({("r0c0", "r0c1"): 9}, STRIP)
PORTO = h3.latlng_to_cell(41.15, -8.61, 8)


@pytest.fixture
def written(tmp_path):
    def write(result, extension, *features):
        given = write_features(tmp_path, *features) if features else None
        write_result(result, tmp_path / f"out.{extension}", background=given)
        return (tmp_path / f"out.{extension}").read_text(encoding="utf-8-sig")

    return write


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def test_a_cell_has_one_code_whatever_its_rank_and_in_every_format(written):
    a, b, c = h3.grid_disk(PORTO, 1)[:3]
    code = cell_labels(H3Cells((a,)), [a])[a]
    assert re.fullmatch("[B-Z]{2}[0-6]{2}", code)
    for result, step in [
        (result_of({(a, b): 9}, H3Cells((a, b))), 1),
        (result_of({(c, a): 9}, H3Cells((c, b, a))), 2),
    ]:
        (row,) = csv.DictReader(written(result, "csv").splitlines())
        (line,) = json.loads(written(result, "geojson"))["features"]
        drawn = {it["name"]: it["label"] for it in data_of(written(result, "html"))["places"]}
        assert row[f"place_{step}"] == a
        assert row[f"label_{step}"] == line["properties"][f"label_{step}"] == drawn[a] == code


def test_a_citys_cells_have_different_codes_and_far_twins_keep_their_indexes():
    city = h3.grid_disk(PORTO, 50)
    assert {len(code) for code in cell_labels(H3Cells(tuple(city)), city).values()} == {4}
    twins = [
        h3.cell_to_center_child(cell, 8)
        for cell in h3.cell_to_children(h3.cell_to_parent(PORTO, 2))
    ]
    assert cell_labels(H3Cells(tuple(twins)), twins) == {cell: cell for cell in twins}


def test_a_cell_is_named_after_the_most_telling_thing_in_it(tmp_path):
    file = write_features(
        tmp_path,
        feature(shapely.box(-9, -9, 3.9, 9), name="Shire"),
        feature(shapely.box(0, 0, 2, 1), NAME="Old Town"),
        feature(shapely.LineString([(0, 0.5), (2.6, 0.5)]), name="High Street"),
        feature(shapely.LineString([(2.1, 0.1), (2.2, 0.1)]), name="Alley"),
        feature(shapely.Point(0.1, 0.1), name="Kiosk"),
        feature(shapely.Point(0.5, 0.6), stop_name="Station"),
        feature(shapely.Point(3.5, 0.5)),
    )
    scene = background.read_background(file)
    names = landmarks(STRIP, STRIP.names, scene)
    assert list(names.values()) == ["Station", "Old Town", "High Street", "Shire"]
    assert landmarks(replace(STRIP, labels=tuple("abcd")), "abcd", scene) == {}


def test_a_citys_own_layers_make_one_background(tmp_path, capsys):
    layers = {
        "streets": [
            feature(shapely.LineString([(1, 0.5), (2, 0.5)]), STREET="Mill St", ST_NAME="M")
        ],
        "water": [feature(shapely.box(2.1, 0, 2.9, 1), TYPE="POND", NAME="<Null>")],
        "stops": [
            feature(shapely.Point(0.5, 0.5), LINE="RED", STATION="CENTRAL"),
            feature(shapely.Point(3.5, 0.5), station=17, station_name="Docks"),
        ],
    }
    files = [
        write_features(tmp_path, *features).rename(tmp_path / f"{name}.geojson")
        for name, features in layers.items()
    ]
    scene = background.as_background(files)
    assert [each.kind for each in scene.features] == ["street", "water", "point", "point"]
    named = {"r0c0": "CENTRAL", "r0c1": "Mill St", "r0c3": "Docks"}
    assert landmarks(STRIP, STRIP.names, scene) == named

    write_result(ACROSS, tmp_path / "a.json")
    command = ["report", str(tmp_path / "a.json"), *(f"--background={file}" for file in files)]
    assert run(command) == 0
    assert "r0c0 CENTRAL r0c1 Mill St" in " ".join(capsys.readouterr().out.split())
    assert run([*command, "--out", str(files[-1])]) == 2
    with pytest.raises(InputError, match="or a list of them"):
        write_result(ACROSS, tmp_path / "map.html", background=[files[0], 3])


def test_the_background_gives_named_places_a_map_and_lines(written):
    stops = [
        feature(shapely.Point(x, 1), name=f"Stop {x}", code=code) for x, code in enumerate("AB")
    ]
    result = result_of(paths_of(ab=9))
    assert data_of(written(result, "html"))["frame"] is None
    assert data_of(written(result, "html", *stops))["frame"]
    (line,) = json.loads(written(result, "geojson", *stops))["features"]
    assert line["geometry"]["coordinates"] == [[0, 1], [1, 1]]
    page = written(result, "html", stops[0])
    assert data_of(page)["frame"] is None
    assert "no point or area of the background is named &#x27;b&#x27;" in page


def test_a_background_elsewhere_is_left_out_and_said_to_be(written):
    page = written(ACROSS, "html", feature(shapely.box(100, 50, 101, 51), name="Far Away"))
    assert "Far Away" not in page
    assert "nothing near these routes" in page


def test_a_large_background_is_thinned_to_its_budget(written, monkeypatch):
    monkeypatch.setattr(scenery, "MAX_CORNERS", 500)
    monkeypatch.setattr(scenery, "MAX_NAMES", 5)
    lines = np.random.default_rng(0).uniform(0, 1, (200, 20, 2))
    streets = [feature(shapely.LineString(line), name=f"{at}") for at, line in enumerate(lines)]
    river = feature(shapely.LineString([(0, 0), (9, 1)]), waterway="river")
    drawn = data_of(written(ACROSS, "html", *streets, river))["frame"]["scenery"]
    assert 800 < len(re.findall(r"\d+", "".join(drawn["layers"].values()))) <= 1000
    assert len(drawn["names"]) == 5
    assert drawn["layers"]["river"]


def test_a_backgrounds_names_stay_text(written):
    for name in (*AWKWARD_NAMES, "\ud800"):
        spot = feature(shapely.Point(0.5, 0.5), name=name)
        page = written(ACROSS, "html", spot)
        assert (page.count("<script"), page.count("<img"), page.count("\x1b")) == (2, 0, 0)
        (row,) = csv.DictReader(written(ACROSS, "csv", spot).splitlines())
        assert row["landmark_1"][0] not in "=\x1b"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("{", "line 1 is not valid GeoJSON"),
        ("[" * 100_000, "not valid GeoJSON"),
        ('{"type": "Topology"}', "TopoJSON"),
        ('{"features": [{"geometry": null}]}', "no point, line or polygon"),
        ('{"features": [3]}', "feature 1 is not a GeoJSON object"),
        ('{"features": [{}, {}, {}, {}]}', "over 3 features"),
        ('{"type": "LineString", "coordinates": [[1, 2]]}', "feature 1 has no valid geometry"),
        ('{"type": "Point", "coordinates": [530000, 180000]}', "WGS 84"),
        ('{"type": "Point", "coordinates": [NaN, 1]}', "WGS 84"),
        (" " * 2**20 + "{}", "larger than the limit"),
    ],
    ids=lambda each: each[:20],
)
def test_a_bad_background_gets_a_clear_error(tmp_path, monkeypatch, content, words):
    monkeypatch.setattr(background, "MAX_FEATURES", 3)
    monkeypatch.setattr(background, "MAX_BYTES", 2**20)
    (tmp_path / "bad.geojson").write_text(content)
    with pytest.raises(InputError, match=f"bad.geojson.*{words}"):
        write_result(ACROSS, tmp_path / "map.html", background=tmp_path / "bad.geojson")


def test_the_command_names_cells_says_how_to_serve_and_spares_the_background(tmp_path, capsys):
    write_result(ACROSS, tmp_path / "a.json")
    file = write_features(tmp_path, feature(shapely.Point(0.5, 0.5), name="Station"))
    command = ["report", str(tmp_path / "a.json"), "--background", str(file), "--out"]
    assert run([*command, str(tmp_path / "my map.html"), "--street-map"]) == 0
    said = capsys.readouterr()
    assert "r0c0 Station" in said.out
    assert f"http.server 8000 --bind 127.0.0.1 -d {tmp_path}" in said.err
    assert "http://127.0.0.1:8000/my%20map.html" in said.err
    assert run([*command, str(file)]) == 2
    assert "Station" in file.read_text()


def test_total_flow_adds_up_all_kept_routes_but_no_stays_and_no_likely_noise(written):
    result = result_of(paths_of(abab=40, cabb=20, aaaa=9, cbbb=8, ccca=6), top=2)
    last = result.levels[-1]
    paths = (*last.paths[:-1], replace(last.paths[-1], maybe_noise=True))
    result = replace(result, levels=(*result.levels[:-1], replace(last, paths=paths)))
    data = data_of(written(result, "html"))
    flows = [
        ("".join(data["places"][stop]["name"] for stop in flow["stops"]), flow["count"])
        for flow in data["levels"][-1]["flows"]
    ]
    assert flows == [("ab", 60), ("ba", 40), ("ca", 20), ("cb", 8)]


@pytest.mark.parametrize("extension", ["html", "geojson", "csv"])
def test_every_file_states_its_basis(written, extension):
    steps = Steps(seconds=900, timezone="Europe/Lisbon")
    trips = {"part": "anywhere", "hours": "07:00-10:00", "days": "mon-fri", "trip_gap": 1800}
    result = result_of(paths_of(abc=2322), method="full", routes=4, steps=steps, **trips)
    reading = Reading(with_route=2322, left_out=4793)
    text = written(replace(result, simulated=True, reading=reading), extension)
    for words in (
        "last place in a span of 15 minutes (Europe/Lisbon)",
        "3 steps in a row, anywhere in a trip. A pause of over 30 minutes",
        "at most 4 routes",
        "07:00-10:00 on mon-fri",
        "4,793 of the 7,115 people",
        "Simulated: ",
    ):
        assert words in text


def test_a_deployment_knows_only_its_declines_and_untimed_data_has_no_days():
    deployed = replace(result_of(paths_of(ab=9)), declined={"budget": 2, "noise": 1})
    assert "3 are known to have declined. It is not known how many" in basis(deployed).people
    assert "span of 1 day" in basis(deployed).step
    untimed = replace(deployed, reading=Reading(with_route=9, left_out=0, timed=False))
    assert basis(untimed).step == "A step is one recorded place."
