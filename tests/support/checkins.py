"""A small crowd whose paths are known by construction, to be written in many forms."""

import random
from datetime import UTC, datetime
from typing import NamedTuple

from hushpath.traces.options import ReadOptions
from hushpath.traces.own_trace import own_routes
from hushpath.traces.places.building import grid_over
from hushpath.traces.reader import read_crowd

BOX = "-74,40,-73,41"
GRID = grid_over(BOX, 2, 2)
CENTRES = {
    "r0c0": (40.25, -73.75),
    "r0c1": (40.25, -73.25),
    "r1c0": (40.75, -73.75),
    "r1c1": (40.75, -73.25),
}
PATHS = [
    ("r0c0", "r0c1", "r1c1"),
    ("r0c0", "r0c1", "r1c1"),
    ("r1c0", "r1c0", "r0c0"),
    ("r1c1", "r0c0", "r1c0"),
]
HEADER = "user,time,lat,lon"


class CheckIn(NamedTuple):
    user: str
    time: datetime
    lat: float
    lon: float

    @property
    def iso(self):
        return f"{self.time:%Y-%m-%dT%H:%M:%SZ}"

    @property
    def line(self):
        return f"{self.user},{self.iso},{self.lat},{self.lon}"


def _check_ins():
    """Each day's place is visited just before midnight, and a decoy just after it and at noon.

    So a wrong zone, order or half of the day gives another path.
    """
    draw = random.Random(1)
    for user, path in enumerate(PATHS):
        for day, place in enumerate((*path, "r0c0")):
            decoys = [each for each in CENTRES if each != place]
            for hour, where in ((0, draw.choice(decoys)), (12, draw.choice(decoys)), (23, place)):
                moment = datetime(2024, 3, 11 + day, hour, 40, 10, tzinfo=UTC)
                yield CheckIn(f"u{user}", moment, *CENTRES[where])


CHECK_INS = list(_check_ins())


def table(header=HEADER, line=lambda each: each.line, rows=CHECK_INS):
    return "".join(f"{text}\n" for text in [*filter(None, [header]), *map(line, rows)])


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def own_path(*arguments, **options):
    """The one route of a worker whose trace is not cut, or none."""
    (path,) = own_routes(*arguments, **options) or [[]]
    return path


def read(source, places=GRID, length=3, steps=None, **options):
    """The sorted paths, and the summary."""
    crowd, summary = read_crowd(
        source, places, length=length, steps=steps, options=ReadOptions(**options)
    )
    return sorted(crowd.named_paths()), summary
