"""Each real file, read with one command, against a computation that shares no code with it."""

import csv
import gzip
import json
from collections import Counter, defaultdict
from datetime import UTC, datetime
from itertools import groupby, pairwise
from xml.etree import ElementTree

import h3
import pytest

from hushpath.cli.options.source import SourceOptions, load_replay
from hushpath.cli.options.task import TaskOptions

from support.commands import in_process


def lines(path):
    content = path.read_bytes()
    return (gzip.decompress(content) if path.suffix == ".gz" else content).decode().splitlines()


def seconds(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def snap(path):
    for user, time, lat, lon, _ in csv.reader(lines(path), delimiter="\t"):
        yield user, seconds(time), lat, lon


def cambridge(path):
    for _, user, date, time, lon, lat, _ in csv.reader(lines(path)[1:]):
        yield user, seconds("-".join(date.split("/")[::-1]) + "T" + time), lat, lon


def weeks(path):
    for number, row in enumerate(csv.DictReader(lines(path))):
        yield row["tid"], number, row["lat"], row["lon"]


def porto(path):
    for trip, row in enumerate(csv.DictReader(lines(path))):
        for number, (lon, lat) in enumerate(json.loads(row["POLYLINE"])):
            yield trip, number, lat, lon


def ships(path):
    for row in csv.DictReader(lines(path)):
        yield row["MMSI"], seconds(row["BaseDateTime"]), row["LAT"], row["LON"]


def geolife(folder):
    for path in folder.glob("*/Trajectory/*.plt"):
        for lat, lon, _, _, _, date, time in csv.reader(lines(path)[6:]):
            yield path.parts[-3], seconds(f"{date}T{time}"), lat, lon


def geojson(path):
    for feature in json.loads(path.read_text())["features"]:
        row = feature["properties"]
        yield row["User"], seconds(row["time"]), row["lat"], row["lon"]


def semicolons(path):
    for user, time, lat, lon, *_ in csv.reader(lines(path)[1:], delimiter=";"):
        yield user, seconds(time), lat, lon


def gpx(path):
    for point in ElementTree.parse(path).iterfind(".//{*}trkpt"):
        yield 0, seconds(point.findtext("{*}time")), point.get("lat"), point.get("lon")


def owntracks(path):
    for message in (json.loads(line.split("\t")[2]) for line in lines(path)):
        if message["_type"] == "location":
            yield 0, message["tst"], message["lat"], message["lon"]


def grid(west, south, east, north, size):
    def place(lat, lon):
        if west <= lon <= east and south <= lat <= north:
            row = min(int((lat - south) / (north - south) * size), size - 1)
            return f"r{row}c{min(int((lon - west) / (east - west) * size), size - 1)}"
        return None

    return place, ["--box", f"{west},{south},{east},{north}", "--grid", f"{size}x{size}"]


def hexagons(resolution):
    return lambda lat, lon: h3.latlng_to_cell(lat, lon, resolution), ["--h3", resolution]


def count_paths(points, place_of, step, moves):
    traces = defaultdict(list)
    for worker, time, lat, lon in points:
        if place := place_of(float(lat), float(lon)):
            traces[worker].append((time, place))
    counts = Counter()
    for trace in traces.values():
        places = list({time // step: place for time, place in sorted(trace)}.values())
        places = [place for place, _ in groupby(places)] if moves else places
        if len(places) >= 5:
            counts[tuple(places[:5])] += 1
    return counts


NEW_YORK, USA = grid(-74.26, 40.48, -73.70, 40.92, 4), grid(-125, 24, -66, 50, 4)
CASES = {
    "gowalla_nyc.csv.gz": (snap, NEW_YORK, 86_400, []),
    "gowalla_paris.txt": (snap, grid(2.08, 48.58, 2.62, 49.11, 3), 86_400, []),
    "gowalla_cambridge.csv": (cambridge, grid(0.05, 52.15, 0.2, 52.27, 3), 86_400, []),
    "brightkite_sample.txt.gz": (snap, USA, 86_400, []),
    "brightkite_weeks.csv.gz": (weeks, USA, 1, []),
    "porto_taxi.csv.gz": (porto, hexagons(8), 1, ["--moves"]),
    "ais_new_york.csv.gz": (ships, NEW_YORK, 600, ["--step", "10m"]),
    "formats/geolife": (geolife, hexagons(10), 1, ["--moves"]),
    "formats/points.geojson": (geojson, hexagons(8), 3600, ["--step", "1h"]),
    "formats/semicolons.csv": (semicolons, hexagons(9), 1, ["--moves"]),
    "formats/track.gpx": (gpx, hexagons(9), 1, ["--moves"]),
    "formats/owntracks.rec": (owntracks, hexagons(7), 1, ["--moves"]),
}
# Workers and the highest counts, from an independent model of the protocol.
KNOWN = {
    "gowalla_nyc.csv.gz": (2322, [330, 71, 63, 62, 60, 49, 45, 31, 29, 26]),
    "gowalla_paris.txt": (307, [165]),
    "brightkite_sample.txt.gz": (405, [146, 30, 28, 24, 5]),
}


@pytest.mark.parametrize("name", CASES)
def test_every_path_and_count(capsys, data, name):
    points, (place_of, places), step, more = CASES[name]
    expected = count_paths(points(data / name), place_of, step, "--moves" in more)
    status, out, err = in_process(
        capsys, "paths", data / name, *places, *more, "--top", 9999, "--json"
    )
    assert status == 0, err
    answer = json.loads(out)
    assert {tuple(row["path"]): row["count"] for row in answer["paths"]} == expected
    workers, counts = KNOWN.get(name, (expected.total(), []))
    assert answer["workers"] == workers
    assert [row["count"] for row in answer["paths"][: len(counts)]] == counts


def test_the_porto_trips_make_a_task_whose_top_routes_run_from_cell_to_neighbour(capsys, data):
    source = SourceOptions(files=[data / "porto_taxi.csv.gz"], h3=8, moves=True)
    task, crowd = load_replay(source, TaskOptions())
    assert len(task.places.names) < 200
    for route, _ in crowd.true_counts().most_common(10):
        assert all(h3.are_neighbor_cells(*step) for step in pairwise(route))
    assert "warning: the worker column 'TRIP_ID'" in capsys.readouterr().err


def test_hubways_journeys(capsys, data):
    rows = csv.DictReader(lines(data / "hubway_trips.csv.gz"))
    expected = Counter(
        tuple(row[f"{end}_station_name"].strip() for end in ("start", "end")) for row in rows
    )
    ends = ["--place-column", "start_station_name,end_station_name", "--length", 2]
    status, out, err = in_process(
        capsys, "paths", data / "hubway_trips.csv.gz", *ends, "--top", 9999, "--json"
    )
    assert status == 0, err
    assert {tuple(row["path"]): row["count"] for row in json.loads(out)["paths"]} == expected


PORTO = "porto_taxi.csv.gz --h3 8 --moves --worker-per row --part anywhere"
# Counted apart from Hushpath, as the number of workers who have the route at least once.
ROUTES = {
    "us_flights.csv.gz --place-column place --length 3": "277 260 252 252 251 249 230 228 218 212",
    "us_flights.csv.gz --place-column place --length 3 --part anywhere": (
        "1281 1196 926 879 865 809 761 751 723 709"
    ),
    f"{PORTO} --length 3": "160 159 153 152 140 127 119 118 115 114",
    PORTO: "150 150 100 100 98 83 76 76 76 74",
    "hubway_trips.csv.gz --place-column start_station_name,end_station_name --part ends": (
        "127 114 81 70 69 68"
    ),
}


@pytest.mark.parametrize("command", ROUTES)
def test_the_busiest_routes(capsys, data, command):
    name, *options = command.split()
    expected = list(map(int, ROUTES[command].split()))
    arguments = data / name, *options, "--top", len(expected), "--json"
    status, out, err = in_process(capsys, "paths", *arguments)
    assert status == 0, err
    assert [row["count"] for row in json.loads(out)["paths"]] == expected


# The samples whose right answer is described in words, and what shows it.
IN_WORDS = {
    "tdrive_lon_first_west.txt": "--lat-column 4 --lon-column 3",
    "local_metres.csv": "x and y do not look like degrees",
    "one_csv.tar.gz": "Workers: 3 with a path",
}


def test_the_samples_of_files_that_are_easily_misread(capsys, data):
    listed = data.parent / "inputs/cases.json"
    if not listed.exists():
        pytest.skip("there is no inputs/cases.json beside the real data")
    for case in json.loads(listed.read_text()):
        arguments = [listed.with_name(case["file"]), *case["args"].split(), "--json"]
        status, out, err = in_process(capsys, "paths", *arguments)
        if isinstance(case["expect"], str):
            assert IN_WORDS[case["file"]] in err
        else:
            assert status == 0, err
            counts = {" ".join(row["path"]): row["count"] for row in json.loads(out)["paths"]}
            assert counts == case["expect"], case["file"]
