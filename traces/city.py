"""An invented city and one day of its people, for the demo."""

import math
from itertools import pairwise

import numpy as np

from hushpath.protocol.checks import check_whole
from hushpath.protocol.task.places import Zone, Zones
from hushpath.traces.crowd import Crowd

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
    return Crowd.from_paths([days[each] for each in random.permutation(workers)], _districts())


def _districts() -> Zones:
    return Zones(
        tuple(
            Zone(name, ((_outline(column, row),),))
            for row, names in enumerate(reversed(_MAP))
            for column, name in enumerate(names)
            if name
        )
    )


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
