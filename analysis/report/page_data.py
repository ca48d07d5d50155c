"""All that the page's script is given. What is not put here cannot leak from the page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hushpath.analysis.report import released, wording
from hushpath.analysis.report.projection import project
from hushpath.analysis.report.shapes import shapes_around
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.task.places import H3Cells
from hushpath.protocol.task.result import Level, Result
from hushpath.protocol.text import printable


def page_data(result: Result) -> dict[str, Any]:
    used = released.used_places(result)
    shapes = shapes_around(result.task.places, used)
    index = {name: number for number, name in enumerate(dict.fromkeys([*used, *shapes]))}
    frame, drawings = project([shapes[name] for name in index], len(used)) if shapes else (None, [])
    labels = released.short_labels(result)
    lettered = isinstance(result.task.places, H3Cells)
    return {
        "top": result.task.top,
        "length": released.longest_length(result),
        "lettered": lettered,
        "frame": frame,
        "places": [
            {
                "name": printable(name),
                "label": labels.get(name, "") if lettered else printable(name),
                **(drawings[number] if frame else {}),
            }
            for name, number in index.items()
        ],
        "levels": [_level(result, level, index) for level in result.levels],
    }


def _level(result: Result, level: Level, index: Mapping[str, int]) -> dict[str, Any]:
    paths = released.survivors(result, level.level)
    offered = _continuations(result, [hot.path for hot in paths], level.level)
    return {
        "length": level.level,
        "candidates": level.candidates,
        "turnout": [getattr(level, field) for field in wording.turnout_columns(result).values()],
        "workers": level.workers,
        "participants": level.participants,
        "counted": level.counted,
        "routes": [
            {
                "stops": [index[name] for name in hot.path],
                "count": hot.count,
                "low": hot.low,
                "high": hot.high,
                "range": wording.interval(hot),
                "chance": wording.chance(hot),
                "maybe_noise": hot.maybe_noise,
                "continuations": continuations,
            }
            for hot, continuations in zip(paths, offered, strict=True)
        ],
    }


def _continuations(
    result: Result, paths: Sequence[Sequence[str]], length: int
) -> Sequence[int | None]:
    """How many candidates of the next level extend each path, where that can be told."""
    following = next((level for level in result.levels if level.level > length), None)
    if paths and following:
        index = {name: number for number, name in enumerate(result.task.places.names)}
        prefixes = np.array([[index[name] for name in path] for path in paths], np.int64)
        candidates = Candidates(result.task, prefixes, np.ones(len(index), np.bool_))
        # There were fewer if the fog nodes' regions left places out.
        if len(candidates) == following.candidates:
            return [int(each) for each in np.bincount(candidates.parents, minlength=len(paths))]
    return [None] * len(paths)
