"""Reading location data and task files from Python."""

import logging
import time
from pathlib import Path

from hushpath._keywords import warn
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Places
from hushpath.protocol.task.trips import Part, Steps, Trips
from hushpath.roles.logs import log
from hushpath.traces import task_file
from hushpath.traces.crowd import Crowd
from hushpath.traces.options import ReadOptions
from hushpath.traces.places.building import PlacesFromData
from hushpath.traces.reader import Source, read_crowd


def read_paths(
    source: Source,
    places: Places | None = None,
    *,
    length: int = 5,
    steps: Steps | None = None,
    options: ReadOptions | None = None,
    part: Part = "start",
    trip_gap: float | None = None,
    hours: str | None = None,
    days: str | None = None,
) -> Crowd:
    """Each person's routes, from a file, a folder, a list of those, or a frame.

    A frame is one of pandas, GeoPandas or Polars. Without `places`, they are the names in the
    data's column of places. The summary of the read goes to the `hushpath` logger, and anything
    doubtful becomes a warning. `part`, `trip_gap` in seconds, `hours` and `days` are a task's.
    """
    trips = Trips(part=part, trip_gap=trip_gap, hours=hours, days=days)
    crowd, summary = read_crowd(
        source, places or PlacesFromData(), length=length, steps=steps, options=options, trips=trips
    )
    for line in summary.lines():
        log(logging.INFO, "reader", "read", {"summary": line})
    for warning in summary.warnings:
        warn(warning)
    return crowd


def load_task(path: str | Path) -> Task:
    """A task from its TOML file. A start such as "now" is fixed by this call."""
    return task_file.load_task(Path(path), time.time())
