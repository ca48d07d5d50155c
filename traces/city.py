"""An invented city, with one day of its people or one trip of each, for the demo."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from hushpath.protocol.checks import check_whole
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Zone, Zones
from hushpath.protocol.task.result import Reading
from hushpath.traces.crowd import Crowd
from hushpath.traces.routes import crowd_of, find_routes
from hushpath.traces.time.clock import from_wall_times, microseconds, time_zone
from hushpath.traces.time.stepping import Visits

# A 4x4 grid over this box has a cell for each district.
BOX = "-35.072,39.958,-34.928,40.042"

# As on the map, north at the top. A river runs between the second row and the third.
_MAP = (
    (None, "Northfield", "Highgate", "Airport"),
    ("Westwood", "University", "Central", "Tech Park"),
    ("Riverside", "Old Town", "Exchange", "Harbour"),
    ("Millbrook", "Market", "Southbank", None),
)

# Home, the way in, work, lunch and the evening, with the share of people who live that day.
_ROUTINES = (
    (0.108, ("Northfield", "Central", "Exchange", "Old Town", "Riverside")),
    (0.092, ("Millbrook", "Market", "Exchange", "Harbour", "Southbank")),
    (0.079, ("Highgate", "Central", "Tech Park", "Harbour", "Old Town")),
    (0.068, ("Westwood", "Northfield", "University", "Old Town", "Market")),
    (0.059, ("Southbank", "Exchange", "Tech Park", "Central", "Highgate")),
    (0.051, ("Riverside", "Old Town", "University", "Central", "Westwood")),
    (0.044, ("Northfield", "Highgate", "Airport", "Tech Park", "Central")),
    (0.038, ("Millbrook", "Riverside", "Old Town", "Market", "Millbrook")),
    (0.033, ("Southbank", "Market", "Harbour", "Exchange", "Old Town")),
    (0.029, ("Airport", "Central", "Exchange", "Market", "Harbour")),
)

# Where everyone else may be at each of those five times.
_HAUNTS = (
    ("Northfield", "Highgate", "Westwood", "Riverside", "Millbrook", "Southbank"),
    ("Central", "Market", "Old Town", "Exchange", "Highgate"),
    ("Exchange", "Tech Park", "University", "Harbour", "Airport", "Central"),
    ("Old Town", "Market", "Harbour", "Central", "University"),
    ("Riverside", "Old Town", "Southbank", "Westwood", "Northfield", "Millbrook", "Highgate"),
)

_SQUARES = {
    name: (column, row)
    for row, names in enumerate(reversed(_MAP))
    for column, name in enumerate(names)
    if name
}

# The main roads as travelled in the morning: the share of commuters, the ways onto the road, the
# road, and the ways off it. No commute begins on one, so only `anywhere` finds them.
_ROADS = (
    (
        0.5,
        (("Westwood",), ("Riverside", "Westwood"), ("Northfield",), ("Highgate", "Northfield")),
        ("University", "Central", "Exchange", "Old Town", "Market"),
        (("Southbank",), ("Millbrook",)),
    ),
    (
        0.3,
        (("Millbrook", "Market"), ("Southbank", "Market"), ("Riverside",)),
        ("Old Town", "Exchange", "Harbour", "Tech Park", "Central"),
        (("Highgate",), ("University",)),
    ),
    (
        0.2,
        (("Millbrook",), ("Old Town",)),
        ("Riverside", "Westwood", "University", "Northfield", "Highgate"),
        (("Airport",), ("Central",)),
    ),
)
# The shares of trips that go to work and that come home. The rest wander, on any day.
_TO_WORK, _HOME = 0.45, 0.35
_MONDAY = datetime(2025, 3, 3)
_Trip = list[tuple[datetime, str]]


def demo_city(workers: int = 1000, seed: int = 7) -> Crowd:
    """Ten routines that many people share, and a long tail of days that few do."""
    check_whole("workers", workers, 1, 10**6)
    random = np.random.default_rng(seed)
    days: list[tuple[str, ...]] = [
        day for share, day in _ROUTINES for _ in range(int(share * workers))
    ]
    while len(days) < workers:
        # Some begin like a routine and then go their own way.
        routine = _ROUTINES[random.integers(len(_ROUTINES))][1]
        day = routine[: random.integers(3)]
        for haunts in _HAUNTS[len(day) :]:
            elsewhere = [name for name in haunts if (name,) != day[-1:]]
            day += (elsewhere[random.integers(len(elsewhere))],)
        days.append(day)
    crowd = Crowd.from_paths([days[each] for each in random.permutation(workers)], districts())
    return replace(crowd, reading=Reading(with_route=workers, left_out=0, timed=False))


def demo_routes(task: Task, workers: int, seed: int = 7) -> Crowd:
    """The routes of the people's trips, for a task over the districts that cuts traces."""
    numbers = {name: number for number, name in enumerate(task.places.names)}
    people, walls, places = np.array(
        [
            (person, microseconds(time), numbers[name])
            for person, trip in enumerate(_trips(workers, seed))
            for time, name in trip
        ]
    ).T
    times = from_wall_times(walls, people, time_zone(task.steps.timezone))
    routes = find_routes(Visits(people, times, places), task.steps, task.trips, task.length)
    if not len(routes.paths):
        raise InputError(
            f"none of the city's trips has such a route: {routes.selected:,} are selected, and "
            f"the longest has {routes.longest} places"
        )
    return crowd_of(task.places, routes, task.trips)


def demo_csv(workers: int, seed: int = 7) -> str:
    """The same trips, with a point in each district on the way."""
    random = np.random.default_rng(seed)
    lines = ["user_id,time,latitude,longitude"]
    for person, trip in enumerate(_trips(workers, seed), 1):
        for time, name in trip:
            lon, lat = _bend(*(random.uniform(0.38, 0.62, 2) + _SQUARES[name]))
            lines.append(f"{person},{time.isoformat()}Z,{lat:.5f},{lon:.5f}")
    return "\n".join(lines) + "\n"


def districts() -> Zones:
    return Zones(tuple(Zone(name, ((_outline(*at),),)) for name, at in _SQUARES.items()))


def districts_geojson() -> str:
    features = [
        {
            "type": "Feature",
            "properties": {"name": zone.name},
            "geometry": {"type": "MultiPolygon", "coordinates": zone.polygons},
        }
        for zone in districts().zones
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _trips(workers: int, seed: int) -> Iterator[_Trip]:
    """One for each person, in one week."""
    check_whole("workers", workers, 1, 10**6)
    random = np.random.default_rng(seed)
    for kind in random.random(workers):
        if kind < _TO_WORK:
            way, days, hour = _commute(random), 5, random.normal(8.25, 0.6)
        elif kind < _TO_WORK + _HOME:
            way, days, hour = _commute(random)[::-1], 5, random.normal(17.75, 0.8)
        else:
            way, days, hour = _wander(random), 7, random.uniform(6, 23)
        start = 86_400 * random.integers(days) + round(3600 * hour)
        seconds = start + np.cumsum(random.integers(180, 420, len(way)))
        times = [_MONDAY + timedelta(seconds=each) for each in seconds.tolist()]
        yield list(zip(times, way, strict=True))


def _commute(random: np.random.Generator) -> tuple[str, ...]:
    _, onto, road, off = _ROADS[random.choice(len(_ROADS), p=[each[0] for each in _ROADS])]
    return onto[random.integers(len(onto))] + road + off[random.integers(len(off))]


def _wander(random: np.random.Generator) -> tuple[str, ...]:
    way: tuple[str, ...] = ()
    onward = list(_SQUARES)
    for _ in range(random.integers(3, 8)):
        way += (onward[random.integers(len(onward))],)
        here = _SQUARES[way[-1]]
        onward = [each for each, at in _SQUARES.items() if math.dist(at, here) == 1]
        if not (onward := [each for each in onward if each not in way]):
            break
    return way


def _outline(column: int, row: int) -> tuple[tuple[float, float], ...]:
    south, north = row + 0.06 * (row == 2), row + 1 - 0.06 * (row == 1)
    corners = [(column, south), (column + 1, south), (column + 1, north), (column, north)]
    ring = [
        _bend(x + (next_x - x) * part / 8, y + (next_y - y) * part / 8)
        for (x, y), (next_x, next_y) in pairwise([*corners, corners[0]])
        for part in range(8)
    ]
    return (*ring, ring[0])


def _bend(x: float, y: float) -> tuple[float, float]:
    """Turn a chessboard into a town. It lies in mid-Atlantic, to be mistaken for no real one."""
    x, y = x - 2, y - 2
    east = x * (1 - 0.035 * y * y) + 0.13 * math.sin(1.9 * y + 0.8 * x) + 0.04 * math.sin(5 * y)
    north = y * (1 - 0.035 * x * x) + 0.17 * math.sin(1.6 * x + 0.5) + 0.04 * math.sin(4 * x + y)
    return round(-35 + 0.036 * east, 5), round(40 + 0.021 * north, 5)
