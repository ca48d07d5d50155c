"""What the one-call functions share: their keywords, and how they warn."""

import warnings
from collections.abc import Iterable, Sequence
from typing import TypedDict

from msgspec.structs import replace

from hushpath.protocol.errors import InputError, worded
from hushpath.protocol.task.parameters import Keep, Levels, Pruning, Task
from hushpath.traces.crowd import Crowd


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
    length = parameters.get("length", task.length if task else None)
    places = task.places if task else paths.places if isinstance(paths, Crowd) else None
    rows = paths.named_paths() if isinstance(paths, Crowd) else paths
    crowd = Crowd.from_paths(rows, places, length)
    chosen: Parameters = {**parameters, "length": crowd.length}
    if task is None:
        # No deployment has this task, so no older worker's limits bear on it.
        chosen.setdefault("keep", "auto")
    task = Task(places=crowd.places, **chosen) if task is None else replace(task, **chosen)
    return task, crowd


def warn(text: str) -> None:
    """From a public function, at its caller's line."""
    warnings.warn(worded(text), stacklevel=3)
