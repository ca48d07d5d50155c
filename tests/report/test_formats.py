import csv
import json
import re

import geopandas
import h3
import pytest
import shapely
from msgspec.structs import replace

from hushpath.analysis.report import write_result
from hushpath.protocol.task.places import Box, Grid, H3Cells, Zone, Zones
from hushpath.protocol.task.result import HotPath
from hushpath.protocol.task.statement import EXACT_WARNING

from support.results import AWKWARD_NAMES, as_released, city_result, paths_of, result_of


@pytest.fixture
def written(tmp_path):
    def write(result, extension, **options):
        write_result(result, tmp_path / f"out.{extension}", **options)
        return (tmp_path / f"out.{extension}").read_text(encoding="utf-8-sig")

    return write


@pytest.fixture
def geometries(written):
    return lambda *of: [
        f["geometry"] for f in json.loads(written(result_of(*of), "geojson"))["features"]
    ]


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def test_geojson_loads_in_geopandas(tmp_path):
    grid = Grid(Box(10, 50, 12, 52), 2, 2)
    counts = {("r0c0", "r0c0", "r1c0"): 40, ("r0c1",) * 3: 20}
    write_result(result_of(counts, grid), tmp_path / "a.geojson")
    frame = geopandas.read_file(tmp_path / "a.geojson")
    assert frame.crs.to_epsg() == 4326
    assert frame.is_valid.all()
    assert list(frame.geometry.to_wkt()) == [
        "LINESTRING (10.5 50.5, 10.5 51.5)",
        "POINT (11.5 50.5)",
    ]
    assert frame.drop(columns="geometry").iloc[0].to_dict() == {
        **{"rank": 1, "count": 40, "low": 30, "high": 50, "path": "r0c0 → r0c0 → r1c0"},
        **{"place_1": "r0c0", "place_2": "r0c0", "place_3": "r1c0"},
    }


@pytest.mark.parametrize(("threshold", "rows"), [(5, 1), (50, 0)])
def test_geojson_without_coordinates_or_paths_loads_too(tmp_path, threshold, rows):
    write_result(result_of(paths_of(ab=9), threshold=threshold), tmp_path / "a.geojson")
    frame = geopandas.read_file(tmp_path / "a.geojson")
    assert len(frame) == rows
    assert frame.geometry.isna().all()


def test_lines_are_cut_at_the_180th_meridian(geometries):
    (line,) = geometries({("r0c0", "r1c1", "r0c0"): 9}, Grid(Box(178, 0, -178, 4), 2, 2))
    assert line["type"] == "MultiLineString"
    assert line["coordinates"] == [
        [[179, 1], [180, 2]],
        [[-180, 2], [-179, 3], [-180, 2]],
        [[180, 2], [179, 1]],
    ]


def test_a_place_on_the_180th_meridian_leaves_no_empty_line(geometries):
    (line,) = geometries({("r0c1", "r0c2"): 9}, Grid(Box(177, 0, -177, 2), 1, 3))
    assert line == {"type": "LineString", "coordinates": [[-180, 1], [-178, 1]]}


@pytest.mark.parametrize("where", [(41.15, -8.61), (-16.8, 180), (90, 0)])
def test_an_h3_route_passes_through_its_cells(geometries, where):
    cell = h3.latlng_to_cell(*where, 6)
    (point,) = geometries({(cell,): 9}, H3Cells((cell,)))
    longitude, latitude = point["coordinates"]
    assert abs(longitude) <= 180
    assert h3.latlng_to_cell(latitude, longitude, 6) == cell


def test_a_route_ends_inside_a_bent_zone(geometries):
    horseshoe = ((0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3), (0, 0))
    islet = ((9, 9), (9.1, 9), (9, 9.1), (9, 9))
    (point,) = geometries({("bay",): 9}, Zones((Zone("bay", ((islet,), (horseshoe,))),)))
    assert shapely.Polygon(horseshoe).contains(shapely.Point(point["coordinates"]))


@pytest.mark.parametrize(
    "places",
    [
        H3Cells(("a",)),
        Zones((Zone("a", ()),)),
        Zones((Zone("a", (((),),)),)),
        Zones((Zone("a", ((((0, 0), (1e300, 0), (0, 1), (0, 0)),),)),)),
    ],
)
def test_places_that_cannot_be_drawn_count_as_having_no_coordinates(written, geometries, places):
    assert geometries(paths_of(a=9), places) == [None]
    assert data_of(written(result_of(paths_of(a=9), places), "html"))["frame"] is None


def test_csv_has_a_row_for_each_path(written):
    header, *rows = written(result_of(paths_of(ab=8, ba=12)), "csv").splitlines()
    assert [header, *(row.partition(',"A step is')[0] for row in rows)] == [
        "rank,count,low,high,state,place_1,place_2,basis",
        "1,12.0,9.0,15.0,done,b,a",
        "2,8.0,6.0,10.0,done,a,b",
    ]


def test_an_unfinished_task_exports_its_longest_paths_and_its_state(written):
    result = result_of(paths_of(abc=8), finished=2, state="failed")
    assert written(result, "csv").splitlines()[1].startswith("1,8.0,6.0,10.0,failed,a,b,")
    collection = json.loads(written(result, "geojson"))
    assert collection["hushpath"]["state"] == "failed"
    assert collection["features"][0]["properties"]["path"] == "a → b"


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_csv_cell_is_a_formula(written, delimiter):
    names = (*AWKWARD_NAMES, "+1", "-1", "@a", " =1", "\t=1", "\r=1", "a;=1;", 'a;"=1', "＝1")
    lines = written(result_of({names: 9}), "csv").splitlines()
    cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
    assert len(lines) == 2
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@＝"))]


def test_ordinary_names_reach_the_csv_unchanged(written):
    names = ["Saint-Denis", 'Gare\xa0"Nord", 2', "東京"]
    assert (
        list(csv.reader(written(result_of({tuple(names): 9}), "csv").splitlines()))[1][5:8] == names
    )


@pytest.mark.parametrize("extension", ["html", "geojson", "csv"])
def test_no_count_below_the_threshold_is_written(written, extension):
    result = result_of({("home", "work"): 9, ("home", "clinic"): 1})
    paths = (*result.paths, HotPath(("home", "clinic"), 1.2345, 1, 2))
    levels = (result.levels[0], replace(result.levels[1], paths=paths))
    text = written(replace(result, paths=paths, levels=levels), extension)
    assert "home" in text
    assert "clinic" not in text
    assert "1.2345" not in text


def test_the_page_does_not_tell_which_other_h3_cells_a_replay_saw(written):
    busy = h3.latlng_to_cell(41.15, -8.61, 8)
    rare = [h3.grid_ring(busy, distance)[0] for distance in (1, 9)]
    pages = [
        written(result_of({(busy,): 9, (cell,): 1}, H3Cells((busy, cell))), "html") for cell in rare
    ]
    assert pages[0] == pages[1]


def test_the_page_keeps_places_across_the_180th_meridian_side_by_side(written):
    result = result_of({("r0c0", "r0c1", "r0c2"): 9}, Grid(Box(177, 0, -177, 2), 1, 3))
    boxes = [place["box"] for place in data_of(written(result, "html"))["places"]]
    assert [(left, right) for left, _, right, _ in boxes] == [
        (-3000, -1000),
        (-1000, 1000),
        (1000, 3000),
    ]


def test_only_a_page_with_streets_may_load_anything(written):
    def policy(page):
        return re.search(r'Content-Security-Policy" content="(.*?)"', page)[1]

    plain, streets = (written(city_result(), "html", street_map=each) for each in (False, True))
    assert policy(plain).startswith("default-src 'none'; ")
    assert not re.search(r"https?:|unsafe|\*", policy(plain))
    assert "tile.openstreetmap.org" not in plain
    assert "img-src data: https://tile.openstreetmap.org;" in policy(streets)
    assert "contacts nobody" in plain
    assert "contacts nobody" not in streets


@pytest.mark.parametrize(("finished", "path"), [(1, "ab"), (2, "abca")])
def test_tables_hold_the_longest_counted_length(written, finished, path):
    result = result_of(paths_of(abca=9), method="poplar", levels=(2, 4), finished=finished)
    _, row = csv.reader(written(result, "csv").splitlines())
    (feature,) = json.loads(written(result, "geojson"))["features"]
    assert row[5:-1] == feature["properties"]["path"].split(" → ") == list(path)


def test_geojson_without_noise_warns_and_gives_no_odds(written):
    privacy = json.loads(written(as_released(city_result()), "geojson"))["hushpath"]["privacy"]
    assert privacy["not_protected"][0] == EXACT_WARNING
    assert not re.search("ε|1 in ", " ".join(privacy["protected"]))


@pytest.mark.parametrize(
    ("delta", "badge"), [(1e-6, "Noisy counts, ε = 3 in all"), (1.0, "with no guarantee")]
)
def test_the_badge_gives_the_epsilon_of_the_whole_result_if_one_holds(written, delta, badge):
    result = result_of(paths_of(ab=90), epsilon=1, noise_epsilon=2)
    page = written(replace(result, privacy=replace(result.privacy, count_delta=delta)), "html")
    badges = re.search(r'class="facts">(.*)</ul>', page)[1]
    assert badge in badges
    assert badges.count("ε") == (delta < 1)


def test_the_page_of_a_simulation_claims_no_protection(written):
    real = city_result()
    simulated = replace(real, simulated=True)
    assert "from masked reports" in written(real, "html")
    assert "from masked reports" not in written(simulated, "html")
    assert "Simulated: nobody was protected" in written(simulated, "html")
