"""Lines, journeys, paths of names, and coordinates that are not plain degrees."""

import json
import sys

import geopandas
import pandas as pd
import polars as pl
import polyline
import pytest
import shapely

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.task.trips import Steps
from hushpath.traces import coordinates
from hushpath.traces.crowd import Crowd
from hushpath.traces.places.building import PlacesFromData

from support.checkins import CENTRES, CHECK_INS, PATHS, read, table, write
from support.trace_forms import FORMS

NAMES, ANY_GRID = PlacesFromData(), PlacesFromData(grid=(2, 2))
LINES = [[CENTRES[place][::-1] for place in path] for path in PATHS]
UTM = "EPSG:32618"


@pytest.fixture
def file(tmp_path):
    return lambda content: write(tmp_path / "in", content)


def in_two(line):
    return shapely.MultiLineString([[line[0], line[0]], line[1:]])


def features(geometry, properties=lambda number: {}):
    listed = [
        {"type": "Feature", "properties": properties(number), "geometry": geometry(line)}
        for number, line in enumerate(LINES)
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed})


@pytest.mark.parametrize(
    "spell",
    [
        lambda line: shapely.LineString(line).wkt,
        lambda line: shapely.MultiPoint(line).wkb_hex,
        lambda line: shapely.to_geojson(shapely.LineString(line)),
        lambda line: polyline.encode(line, geojson=True),
        lambda line: polyline.encode(line, 6, geojson=True),
        lambda line: json.dumps([{"lat": lat, "lng": lon} for lon, lat in line]),
        lambda line: json.dumps([line[:1], line[1:]]),
        lambda line: str(line),
        lambda line: "|".join(f"{lat},{lon}" for lon, lat in line),
    ],
)
def test_a_line_in_a_cell(file, spell):
    frame = pl.DataFrame({"trip_id": range(4), "geometry": list(map(spell, LINES))})
    paths, summary = read(file(frame.write_csv()))
    assert (paths, summary.warnings) == (PATHS, [])


def test_lines_of_several_parts_and_lines_in_kml(file):
    moves, expected = (
        Steps(seconds=86_400, moves=True),
        [path for path in PATHS if path[0] != path[1]],
    )
    geojson = features(lambda line: shapely.geometry.mapping(in_two(line)))
    assert read(file(geojson), steps=moves)[0] == expected
    assert (
        read(geopandas.GeoDataFrame(geometry=list(map(in_two, LINES))), steps=moves)[0] == expected
    )
    texts = (" ".join(f"{lon},{lat},0" for lon, lat in line) for line in LINES)
    mark = "<Placemark><LineString><coordinates>{}</coordinates></LineString></Placemark>"
    assert read(file(f"<kml>{''.join(map(mark.format, texts))}</kml>"))[0] == PATHS


def test_each_point_of_a_line_may_have_its_time(file):
    days = [f"2024-03-1{day}T10:00:00Z" for day in (3, 2, 1)]
    text = features(
        lambda line: {"type": "LineString", "coordinates": line[::-1]},
        lambda number: {
            "id": number,
            "coordinateProperties": {"times": days[: 3 if number else 2]},
        },
    )
    paths, summary = read(file(text))
    assert (paths, summary.dropped, summary.warnings) == (PATHS[1:], {"without a time": 3}, [])


@pytest.mark.parametrize(
    "point",
    [
        lambda time, lon, lat: {"time": time, "lat": lat, "lon": lon},
        lambda time, lon, lat: [time, lat, lon],
        lambda time, lon, lat: [lon, lat, 0, time],
    ],
)
def test_times_within_the_points_of_a_cell(file, point):
    timed = [
        [point(1_710_000_000 + day * 86_400, *at) for day, at in enumerate(line)] for line in LINES
    ]
    frame = pl.DataFrame({"user": range(4), "points": [json.dumps(each[::-1]) for each in timed]})
    assert read(file(frame.write_csv()))[0] == PATHS


def test_a_line_that_was_cut_short_is_not_a_shorter_trip(file):
    cells = [json.dumps(line) for line in LINES]
    frame = pl.DataFrame({"polyline": [*cells, json.dumps(LINES[0] * 2)[:-5]]})
    paths, summary = read(file(frame.write_csv()))
    assert (paths, summary.dropped) == (PATHS, {"without coordinates": 1})


@pytest.fixture(scope="module")
def projected():
    frame = pd.DataFrame(CHECK_INS)
    points = geopandas.points_from_xy(frame.pop("lon"), frame.pop("lat"))
    return geopandas.GeoDataFrame(frame, geometry=points, crs=4326).to_crs(UTM)


def test_a_declared_coordinate_system_is_used(tmp_path, projected):
    assert read(projected)[0] == read(projected.to_crs(4326))[0] == PATHS
    for name in ("a.gpkg", "a.geojson"):
        projected.to_file(tmp_path / name)
        assert read(tmp_path / name)[0] == PATHS
    cells = {"user": list(projected.user), "time": [each.iso for each in CHECK_INS]}
    frame = pl.DataFrame({**cells, "geometry": list(projected.geometry.to_wkb())})
    geo = {"columns": {"geometry": {"encoding": "WKB", "crs": projected.crs.to_json_dict()}}}
    frame.write_parquet(tmp_path / "a.parquet", metadata={"geo": json.dumps(geo)})
    assert read(tmp_path / "a.parquet")[0] == PATHS
    with_srid = [f"SRID=32618;{each.wkt}" for each in projected.geometry]
    assert read(pl.DataFrame({**cells, "geometry": with_srid}))[0] == PATHS


def test_a_geopackage_of_several_layers_is_a_question(tmp_path, projected):
    for layer in ("may", "june"):
        projected.to_file(tmp_path / "a.gpkg", layer=layer)
    with pytest.raises(InputError, match="--sheet: it has 'may', 'june'"):
        read(tmp_path / "a.gpkg")
    assert read(tmp_path / "a.gpkg", sheet="june")[0] == PATHS


def test_projected_columns_need_crs_and_its_library(file, projected, monkeypatch):
    frame = pd.DataFrame(projected).assign(
        easting=projected.geometry.x, northing=projected.geometry.y
    )
    path = file(frame.drop(columns="geometry").to_csv(index=False))
    with pytest.raises(InputError, match=r"do not look like degrees.*--crs"):
        read(path)
    assert read(path, crs=UTM)[0] == PATHS
    with pytest.raises(InputError, match="not a coordinate system"):
        read(path, crs="EPSG:1")
    coordinates._transformer.cache_clear()
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(InputError, match=r"hushpath\[crs\]"):
        read(path, crs=UTM)


@pytest.mark.parametrize(
    ("unit", "spell"),
    [
        ("e7", lambda degrees: round(degrees * 1e7)),
        ("semicircles", lambda degrees: round(degrees * 2**31 / 180)),
        ("ddmm", lambda degrees: int(degrees) * 100 + (degrees - int(degrees)) * 60),
    ],
)
def test_the_area_shows_an_unnamed_unit(file, unit, spell):
    path = file(table(rows=[c._replace(lat=spell(c.lat), lon=spell(c.lon)) for c in CHECK_INS]))
    paths, summary = read(path)
    assert paths == PATHS
    assert f"--crs {unit}" in summary.warnings[0]
    with pytest.raises(InputError, match="--crs"):
        read(path, ANY_GRID)
    assert read(path, ANY_GRID, crs=unit)[0] == PATHS


def test_small_x_and_y_are_doubted(file):
    rows = [c._replace(lat=c.lat % 1 * 40, lon=c.lon % 1 * 40) for c in CHECK_INS]
    path = file(table("user,time,y,x", rows=rows))
    assert "do not look like degrees" in read(path, ANY_GRID)[1].warnings[-1]
    assert not read(path, ANY_GRID, crs="EPSG:4326")[1].warnings


def test_an_order_that_was_assumed_is_said(file):
    paris = [c._replace(lat=c.lat + 8, lon=c.lon + 76) for c in CHECK_INS]
    path = file(table(None, rows=paris))
    assert "--lat-column 4 --lon-column 3" in read(path, ANY_GRID)[1].warnings[0]
    assert not read(path, ANY_GRID, lat_column="3", lon_column="4")[1].warnings
    assert not read(file(FORMS["SNAP"](paris)), ANY_GRID)[1].warnings
    path = file(FORMS["lat, lon"](paris))
    assert "--axis-order lon,lat" in read(path, ANY_GRID)[1].warnings[0]
    paths, summary = read(path, ANY_GRID, axis_order="lat,lon")
    assert (paths, summary.warnings) == (PATHS, [])


def test_the_area_reverses_a_cell_unless_an_option_fixed_it(file):
    path = file(table(None, lambda c: f"{c.user};{c.iso};POINT({c.lat} {c.lon})"))
    paths, summary = read(path)
    assert paths == PATHS
    assert "--axis-order lat,lon" in summary.warnings[0]
    assert not read(path, axis_order="lat,lon")[1].warnings
    with pytest.raises(InputError, match="swapped: give --axis-order lat,lon"):
        read(path, axis_order="lon,lat")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        *(
            (f'user,path\na,"A b{mark}C{mark}1"\nb,"C{mark}C{mark}A b{mark}C"\n', "path")
            for mark in (";", " > ", "->", "|", ", ", " - ")
        ),
        (
            'user,time,via\na,2024-03-11,"[\'A b\', \'C\', 1]"\nb,2024-03-11,"{C,C,""A b""}"\n',
            "via",
        ),
        ('{"id": 1, "path": ["A b", "C", 1]}\n{"id": 2, "path": ["C", "C", "A b"]}\n', "path"),
        ("A b -> C -> 1\nC -> C -> A b\n", "all"),
        ('[["A b", "C", 1], ["C", "C", "A b"]]', "all"),
        ("route\nA b;C;1\nC;C;A b\n", "route"),
        ("A b,C,1\nC\nC,C,A b,C,C\n", "all"),
        ("user,stop1,stop2,stop3,stop4\na,A b,C,1,\nb,C,C,A b,NA\n", "all"),
        ("first\tsecond\tthird\nA b\tC\t1\nC\tC\tA b\n", "all"),
        ("x,a,b,c\n9,A b,C,1\n9,C,C,A b\n", "a,b,c"),
    ],
)
def test_a_path_of_names(file, text, column):
    assert read(file(text), NAMES, path_column=column)[0] == [("A b", "C", "1"), ("C", "C", "A b")]


def test_a_long_path_after_many_short_ones_is_whole(file):
    assert read(file("1 2\n" * 300 + "3 4 5\n"), NAMES, path_column="all")[0] == [tuple("345")]


def test_places_may_be_whole_numbers(file):
    frame = pd.DataFrame({"user": "a", "place": [12, None, 7]})
    assert read(frame, NAMES, 2)[0] == [("12", "7")]
    assert read(file(frame.to_csv()), NamedPlaces(("7", "12")), 2)[0] == [("12", "7")]
    assert read(pl.DataFrame({"path": [[12, 7]]}), NAMES, 2, path_column="path")[0] == [("12", "7")]
    assert Crowd.from_paths([[12, 7]]).named_paths() == [("12", "7")]


@pytest.mark.parametrize(
    "header",
    [
        "bike_id,started_at,ended_at,start_lat,start_lng,end_lat,end_lng",
        "vendor,pickup_datetime,dropoff_datetime,pickup_latitude,pickup_longitude,"
        "dropoff_latitude,dropoff_longitude",
        "mode,t1,t2,lat1,lon1,lat2,lon2",
    ],
)
def test_a_journey_on_each_row(file, header):
    def line(path):
        ends = ",".join(str(each) for place in path[::2] for each in CENTRES[place])
        return f"1,2024-03-11 10:00,2024-03-11 10:09,{ends}"

    paths, summary = read(file(table(header, line, PATHS)), length=2)
    assert (paths, summary.warnings) == (sorted(path[::2] for path in PATHS), [])


def test_a_persons_journeys_follow_one_another(file):
    path = file(
        "card_id,date,tap_in_time,tap_out_time,from,to\n"
        "a,2024-03-11,10:30,11:00,B,A\na,2024-03-11,10:00,10:30,D,C\n"
    )
    assert (
        read(path, NAMES, 4)[0]
        == read(path, NAMES, 4, place_column="from,to")[0]
        == [tuple("DCBA")]
    )
