import json

import h3
import numpy as np
import pytest
import shapely

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import H3Cells, NamedPlaces
from hushpath.traces.city import demo_city
from hushpath.traces.crowd import Crowd
from hushpath.traces.places.building import describe_places, grid_over, h3_over, zones_from
from hushpath.traces.places.geometry import beyond_reach, box_around, locate, reach_within
from hushpath.traces.places.zones import shape_of

from support.checkins import write


def where(places, *points):
    lat, lon = np.array(points, float).T
    return [places.names[each] if each >= 0 else None for each in locate(places, lat, lon)]


def square(west, south, size):
    return [
        [west + x * size, south + y * size, 5] for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
    ]


def zones_file(folder, *features):
    listed = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": kind, "coordinates": rings},
        }
        for properties, kind, rings in features
    ]
    return write(
        folder / "z.geojson", json.dumps({"type": "FeatureCollection", "features": listed})
    )


def test_grid_edges():
    grid = grid_over("0.1,0.1,0.5,0.5", 4, 4)
    points = [(0.1, 0.1), (0.5, 0.5), (0.3, 0.2), (0.1, 0.5), (0.0999, 0.2), (0.2, 0.5001)]
    assert where(grid, *points) == ["r0c0", "r3c3", "r2c1", "r0c3", None, None]


def test_a_box_across_the_180th_meridian():
    points = [(-17, 171), (-17, 179.9), (-17, 180), (-17, -180), (-17, -170), (-17, 0), (-17, -169)]
    expected = ["r0c0", "r0c0", "r0c1", "r0c1", "r0c1", None, None]
    assert where(grid_over((170, -20, -170, -10), 1, 2), *points) == expected
    box = box_around(np.array([-17.0, -16.0]), np.array([179.5, -179.5]))
    assert (box.west, box.east) == (179.4999, -179.4999)


@pytest.mark.parametrize(
    ("box", "resolution"),
    [
        ((-8.7, 41.1, -8.5, 41.2), 8),
        ((179, -17, -179, -16), 5),
        ((-170, -60, 170, 70), 1),
        ((2, 48, 2.001, 48.001), 4),
    ],
)
def test_h3_cells_cover_the_whole_box(box, resolution):
    places = h3_over(box, resolution)
    draw = np.random.default_rng(1)
    lat = draw.uniform(box[1], box[3], 2000)
    lon = (draw.uniform(box[0], box[2] + 360 * (box[0] > box[2]), 2000) + 180) % 360 - 180
    points = list(zip(lat, lon, strict=True))
    expected = [h3.latlng_to_cell(*point, resolution) for point in points]
    assert where(places, *points) == expected
    assert len(places.names) < 1.3 * len(set(expected)) + 2
    assert where(places, (-89, 0)) == [None]


def test_zones_with_holes_parts_and_crossed_borders(tmp_path):
    path = zones_file(
        tmp_path,
        ({"NAME": "Ring"}, "Polygon", [square(0, 0, 3), square(1, 1, 1)]),
        ({"NAME": "Îles"}, "MultiPolygon", [[square(100, 0, 1)], [square(102, 0, 1)]]),
        ({"NAME": "Îles"}, "Polygon", [square(3, 0, 1)]),
        ({"NAME": "Bow"}, "Polygon", [[[10, 0], [12, 2], [12, 0], [10, 2]]]),
        ({"NAME": "Pin"}, "Point", [1.5, 1.5]),
    )
    zones = zones_from(path)
    assert zones.names == ("Ring", "Îles", "Bow")
    points = [
        (0.5, 0.5),
        (1.5, 1.5),
        (0.5, 100.5),
        (0.5, 101.5),
        (0.5, 102.5),
        (0.5, 3.5),
        (0.5, 3),
    ]
    assert where(zones, *points) == ["Ring", None, "Îles", None, "Îles", "Îles", "Ring"]
    assert where(zones, (1, 10.1), (1, 11.9), (0.1, 11)) == ["Bow", "Bow", None]
    cells = describe_places(h3=5, area=path)
    assert [name is None for name in where(cells, *points[:4])] == [False, True, False, True]


@pytest.mark.parametrize(
    ("feature", "cause"),
    [
        (({"a": "x", "b": "y"}, "Polygon", [square(0, 0, 1)]), "--zone-property.*'a', 'b'"),
        (({"name": None}, "Polygon", [square(0, 0, 1)]), "feature 1 has no 'name'"),
        (({"name": "x"}, "Polygon", [square(583960, 4507523, 9)]), "WGS 84"),
        (({"name": "x"}, "Polygon", [[[179, 0], [-179, 0], [-179, 1]]]), "180th meridian"),
        (({"name": "x"}, "Polygon", [[[0, 0], [1, 1]]]), "three corners"),
        (({"name": "x"}, "Polygon", [[1, 2]]), "not a valid polygon"),
        (({"name": "x"}, "Point", [1, 2]), "no Polygon"),
    ],
)
def test_bad_zones(tmp_path, feature, cause):
    with pytest.raises(InputError, match=f"z.geojson.*{cause}"):
        zones_from(zones_file(tmp_path, feature))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: describe_places(box="1,2,3", grid="2x2"), "four numbers"),
        (lambda: describe_places(box="1,2,3,4", grid="2by2"), "ROWSxCOLS"),
        (lambda: describe_places(box="1,2,3,4"), "needs a grid"),
        (lambda: describe_places(grid="2x2", h3=3), "one kind"),
        (lambda: h3_over("-180,-80,180,80", 15), "more than 20,000 H3 cells"),
        (lambda: where(H3Cells(("nowhere",)), (1, 1)), "must be H3 cells"),
        (lambda: reach_within(NamedPlaces(("a",)), 1), "needs places with coordinates"),
        (lambda: reach_within(grid_over("0,0,1,1", 100, 100), 500), "lower --max-step-km"),
    ],
)
def test_bad_places(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize(
    ("places", "lat", "lon"),
    [
        (grid_over("179.8,60,-179.8,60.2", 12, 12), 60.1, 180),
        (h3_over("179.8,60,-179.8,60.2", 7), 60.1, 180),
        (demo_city(10).places, 40, -35),
    ],
)
def test_reach_allows_every_short_step_and_few_long_ones(places, lat, lon):
    draw = np.random.default_rng(1)
    lats = draw.uniform(lat - 0.05, lat + 0.05, (20_000, 2))
    lons = (draw.uniform(lon - 0.12, lon + 0.12, (20_000, 2)) + 180) % 360 - 180
    steps = locate(places, lats.ravel(), lons.ravel()).reshape(-1, 2)
    km = np.array([h3.great_circle_distance(*pair) for pair in np.stack([lats, lons], 2)])
    inside = (steps >= 0).all(axis=1)
    short, long = steps[inside & (km <= 2)], steps[inside & (km > 11)]
    reach = Task(places=places, reach=reach_within(places, 2)).reach
    assert len(short) > 100
    assert beyond_reach(short, reach) == 0
    assert beyond_reach(long, reach) > 0.95 * len(long) > 0


def test_reach_makes_many_places_fit():
    grid = grid_over("0,0,1,1", 30, 30)
    with pytest.raises(InputError, match="--max-step-km"):
        Task(places=grid)
    counts = np.frombuffer(Task(places=grid, reach=reach_within(grid, 0)).reach.counts, "<u2")
    assert set(counts) == {4, 6, 9}


def test_a_crowd_from_plain_paths():
    crowd = Crowd.from_paths([["b", "a", "c"], ["b", "c"], ["d"], ("b", "a")], length=2)
    assert crowd.places == NamedPlaces(("a", "b", "c"))
    assert crowd.true_counts() == {("b", "a"): 2, ("b", "c"): 1}
    assert crowd.true_counts(1) == {("b",): 3}
    for bad in ([], ["ab"], [[1, 2]], [["a"], ["a", "b"]], [["z"]]):
        with pytest.raises(InputError):
            Crowd.from_paths(bad, crowd.places)


def test_the_city_has_a_clear_top_ten_that_moves_and_districts_that_do_not_overlap():
    city = demo_city()
    ranked = city.true_counts().most_common()
    assert city.paths.shape == (1000, 5)
    assert ranked[9][1] > 5 * ranked[10][1]
    assert len(ranked) > 200
    assert (np.diff(city.paths) != 0).all()
    assert (city.paths == demo_city().paths).all()
    shapes = [shape_of(zone) for zone in city.places.zones]
    assert shapely.union_all(shapes).area == pytest.approx(sum(shape.area for shape in shapes))
