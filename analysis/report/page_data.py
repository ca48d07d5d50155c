"""All that the page's script is given. What is not put here cannot leak from the page."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hushpath.analysis.report import released, wording
from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.geography.map_data import map_data
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.task.result import HotPath, Level, Result
from hushpath.protocol.text import counted

MAX_FLOWS = 100


def page_data(result: Result, background: Background | None) -> dict[str, Any]:
    used, top = released.used_places(result), released.top_places(result)
    places, index = map_data(result.task.places, top, used, background)
    return {
        "top": result.task.top,
        "length": released.longest_length(result),
        "searched": not wording.is_truth(result),
        **places,
        "levels": [_level(result, level, index) for level in result.levels],
    }


def _level(result: Result, level: Level, index: Mapping[str, int]) -> dict[str, Any]:
    paths = released.survivors(result, level.level)
    real = [hot for hot in paths if not hot.maybe_noise]
    offered = _continuations(result, [hot.path for hot in paths], level.level)
    return {
        "length": level.level,
        "candidates": level.candidates,
        "turnout": [getattr(level, field) for field in wording.turnout_columns(result).values()],
        "workers": level.workers,
        "participants": level.participants,
        "counted": level.counted,
        "summed": len(real),
        "flows": _flows(real, index),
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


def _flows(paths: Sequence[HotPath], index: Mapping[str, int]) -> list[dict[str, Any]]:
    """The busiest moves from one place to another, each summed over the paths that make it."""
    counts: dict[tuple[str, str], list[float]] = {}
    for hot in paths:
        for start, end in dict.fromkeys(pairwise(hot.path)):
            if start != end:
                counts.setdefault((start, end), []).append(hot.count)
    return [
        {
            "stops": [index[name] for name in move],
            "count": round(sum(counts[move]), 3),
            "range": counted(len(counts[move]), "route"),
        }
        for move in sorted(counts, key=lambda move: (-sum(counts[move]), move))[:MAX_FLOWS]
    ]


def _continuations(
    result: Result, paths: Sequence[Sequence[str]], length: int
) -> Sequence[int | None]:
    """How many candidates of the next level extend each path, where that can be told."""
    following = next((level for level in result.levels if level.level > length), None)
    if paths and following and not wording.is_truth(result):
        index = {name: number for number, name in enumerate(result.task.places.names)}
        prefixes = np.array([[index[name] for name in path] for path in paths], np.int64)
        candidates = Candidates(result.task, prefixes, np.ones(len(index), np.bool_))
        # There were fewer if the fog nodes' regions left places out.
        if len(candidates) == following.candidates:
            return [int(each) for each in np.bincount(candidates.parents, minlength=len(paths))]
    return [None] * len(paths)
