"""Results for the tests of what shows them, counted exactly from a few paths."""

from collections import Counter

import numpy as np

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
    for level in range(1, (length if finished is None else finished) + 1):
        totals = Counter()
        for path, count in counts.items():
            totals[path[:level]] += count * (path[: level - 1] in prefixes)
        kept = ranked(
            HotPath(path, float(count), count * (1 - spread), count * (1 + spread))
            for path, count in totals.items()
            if count >= task.threshold
        )[: task.max_kept]
        rows = np.array([[index[name] for name in path] for path in prefixes], np.int64)
        candidates = Candidates(task, rows.reshape(len(prefixes), level - 1), task.region("fog"))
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
        paths=levels[-1].paths[: task.top] if len(levels) == length else (),
        privacy=privacy_statement(task, []),
        levels=tuple(levels),
        task=task,
    )


def city_result(**settings):
    city = demo_city()
    return result_of(city.true_counts(), city.places, **settings)


def paths_of(**counts):
    """paths_of(ab=9) is nine workers who go from a to b."""
    return {tuple(letters): count for letters, count in counts.items()}
