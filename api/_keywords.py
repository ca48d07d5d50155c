"""What the one-call functions share: their keywords, and how they warn."""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any, TypedDict

from msgspec.structs import replace

from hushpath.protocol.errors import InputError, worded
from hushpath.protocol.task.parameters import Keep, Levels, Pruning, Task, route_length
from hushpath.protocol.task.trips import Part, Steps, Trips
from hushpath.traces.crowd import Crowd
from hushpath.traces.routes import crowd_of_lists


class Parameters(TypedDict, total=False):
    length: int
    top: int
    method: str
    epsilon: float
    alpha: float
    threshold: float
    keep: Keep
    noise_epsilon: float | None
    pruning: Pruning
    levels: Levels
    routes: int
    part: Part
    trip_gap: float | None
    hours: str | None
    days: str | None


def task_and_crowd(
    paths: Crowd | Iterable[Sequence[str]], task: Task | None, parameters: Parameters
) -> tuple[Task, Crowd]:
    """`parameters` override `task`. Without either, places and length are those of `paths`."""
    # A frame iterates over its columns, and a file's name over its letters.
    is_rows = isinstance(paths, Iterable) and not isinstance(paths, str)
    if not isinstance(paths, Crowd) and (not is_rows or hasattr(paths, "columns")):
        raise InputError("give a Crowd or lists of place names: read_paths reads a file or a frame")
    if unknown := parameters.keys() - Parameters.__optional_keys__:
        raise InputError(f"unknown parameter {min(unknown)!r}; a Task has all the others")
    crowd = _crowd_for(paths, task, parameters)
    if isinstance(paths, Crowd):
        crowd = dataclasses.replace(crowd, reading=paths.reading)
    chosen: dict[str, Any] = {**parameters, "length": crowd.length}
    if crowd.trips is not None:
        chosen |= asdict(crowd.trips)
    if isinstance(paths, Crowd) and paths.steps and (task is None or not _states_steps(task)):
        # Or the result would call them daily steps in UTC, however they were read.
        chosen["steps"] = replace(paths.steps, windows=None)
    if task is None:
        # No deployment has this task, so no older worker's limits bear on it.
        chosen.setdefault("keep", "auto")
    task = Task(places=crowd.places, **chosen) if task is None else replace(task, **chosen)
    return task, crowd


def _states_steps(task: Task) -> bool:
    return task.steps != Steps().within(task.trips)


def _crowd_for(
    paths: Crowd | Iterable[Sequence[str]], task: Task | None, parameters: Parameters
) -> Crowd:
    length = parameters.get("length", task.length if task else None)
    places = task.places if task else paths.places if isinstance(paths, Crowd) else None
    asked: dict[str, Any] = asdict(task.trips) if task and task.trips.cuts_traces else {}
    asked |= {key: value for key, value in parameters.items() if key in asdict(Trips())}
    trips = Trips(**asked)
    if isinstance(paths, Crowd):
        read_for = asdict(paths.trips) if paths.trips else asked
        if differing := [key for key in asked if asked[key] != read_for[key]]:
            raise InputError(f"the crowd was read with another {differing[0]}: tell read_paths")
        if paths.owners is not None or (paths.trips and paths.trips.cuts_traces):
            trips = paths.trips or trips
            if length is not None and route_length(trips, length) != paths.length:
                raise InputError(f"the crowd's routes have {paths.length} places: tell read_paths")
            renumbered = Crowd.from_paths(paths.named_paths(), places)
            return Crowd(renumbered.places, renumbered.paths, paths.owners, trips)
        paths = paths.named_paths()
    if not trips.cuts_traces:
        return Crowd.from_paths(paths, places, length)
    return crowd_of_lists(paths, places, length, trips, moves=bool(task and task.steps.moves))


def warn(text: str) -> None:
    """From a public function, at its caller's line."""
    warnings.warn(worded(text), stacklevel=3)
