"""Results for the tests of what shows them, counted exactly from a few paths."""

import json
import random
from collections import Counter

import numpy as np
import shapely
from msgspec.structs import replace

from hushpath.analysis.in_memory import run_in_memory
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.task.result import RESULT_FORMAT, HotPath, Level, Result, ranked
from hushpath.protocol.task.statement import privacy_statement
from hushpath.traces.city import demo_city

AWKWARD_NAMES = (
    "</script><script>window.ran = 1</script>",
    '<img src=x onerror="window.ran = 1"><!--',
    "=1+1",
    "[bold red]Zoo[/] :smile: $title",
    "\x1b[2Jtwo\nlines\u202e",
    '東京駅; @SUM(A1), "Mitte"',
)


def result_of(counts, places=None, *, spread=0.25, finished=None, state="done", **settings):
    """`counts` maps paths to their workers. Intervals reach `spread` of a count each way."""
    length = len(next(iter(counts)))
    places = places or NamedPlaces(tuple(sorted({name for path in counts for name in path})))
    task = Task(places=places, length=length, **settings)
    index = {name: number for number, name in enumerate(places.names)}
    workers, levels, prefixes = sum(counts.values()), [], [()]
    for level in task.counted_levels[:finished]:
        totals, before = Counter(), task.level_before(level)
        for path, count in counts.items():
            totals[path[:level]] += count * (path[:before] in prefixes)
        kept = ranked(
            HotPath(path, float(count), count * (1 - spread), count * (1 + spread))
            for path, count in totals.items()
            if count >= task.threshold
        )[: task.max_kept]
        rows = np.array([[index[name] for name in path] for path in prefixes], np.int64)
        candidates = Candidates(task, rows.reshape(len(prefixes), before), task.region("fog"))
        levels.append(
            Level(
                level=level,
                candidates=len(candidates),
                workers=workers,
                participants=workers // 2,
                dropouts=level,
                counted=workers // 2 - level,
                seconds=1.5,
                bytes=2_000_000,
                paths=kept,
            )
        )
        prefixes = [hot.path for hot in kept]
    return Result(
        format=RESULT_FORMAT,
        state=state,
        workers=workers,
        paths=levels[-1].paths[: task.top] if len(levels) == len(task.counted_levels) else (),
        privacy=privacy_statement(task, []),
        levels=tuple(levels),
        task=task,
    )


def city_result(**settings):
    city = demo_city()
    return result_of(city.true_counts(), city.places, **settings)


def uploaded_result(**settings):
    """By the real servers: lengths 2 and 4 of 20 uploads, and then two reports called rejected."""
    task = Task(
        places=NamedPlaces(tuple("abc")), length=4, method="poplar", levels=(2, 4), **settings
    )
    paths = ["abca"] * 9 + ["abcb"] * 6 + ["ccab"] * 5
    result = run_in_memory(task, paths, entropy=random.Random(0).randbytes)
    first, last = result.levels
    return replace(result, levels=(first, replace(last, rejected=2, counted=18)))


def as_released(result):
    """With the statement that the first release saved for an esr task without noise."""
    protected = (
        "Reports were masked, so fog nodes and the cloud saw only sums over groups of workers. If "
        "10% of workers collude with them and 20% drop out, the chance that they can open a given "
        "worker's report is, at worst, about 1 in 3,800.",
        "Whether a worker took part, and which nodes it chose, is locally differentially private "
        "with ε = 0.001 over the whole task.",
    )
    privacy = replace(
        result.privacy,
        local_epsilon=0.001,
        protected=protected,
        not_protected=("The counts carry no noise.",),
    )
    return replace(result, privacy=privacy)


def feature(geometry, **properties):
    shape = shapely.geometry.mapping(geometry)
    return {"type": "Feature", "geometry": shape, "properties": properties}


def write_features(folder, *features):
    file = folder / "background.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return file


def paths_of(**counts):
    """paths_of(ab=9) is nine workers who go from a to b."""
    return {tuple(letters): count for letters, count in counts.items()}
