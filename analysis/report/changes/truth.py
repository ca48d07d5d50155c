"""A crowd's true counts as a result, so that a private one can be set beside them."""

from dataclasses import asdict

from msgspec.structs import replace

from hushpath.analysis.report.wording import NOT_PRIVATE
from hushpath.protocol.task.parameters import MAX_KEPT, Task
from hushpath.protocol.task.result import RESULT_FORMAT, UNPROTECTED, HotPath, Level, Result, ranked
from hushpath.protocol.task.statement import Privacy
from hushpath.protocol.task.trips import Steps, Trips
from hushpath.traces.crowd import Crowd


def true_result(crowd: Crowd, steps: Steps, trips: Trips, top: int) -> Result:
    """Each length holds its `MAX_KEPT` busiest routes, however few workers they have."""
    blank = blank_result(crowd, steps, trips, top)
    levels = tuple(_level(crowd, length) for length in blank.task.counted_levels)
    return replace(blank, state="done", levels=levels, paths=levels[-1].paths[:top])


def blank_result(crowd: Crowd, steps: Steps, trips: Trips, top: int = 1) -> Result:
    """Before any counting. It already has its basis."""
    task = Task(
        places=crowd.places,
        length=crowd.length,
        top=top,
        keep=top,
        method="full",
        threshold=1,
        pruning="global",
        steps=steps,
        **asdict(trips),
    )
    privacy = Privacy(
        method=UNPROTECTED,
        local_epsilon=None,
        count_epsilon=None,
        count_delta=None,
        collusion=0.0,
        dropout=0.0,
        exposure=1.0,
        protected=(),
        not_protected=(NOT_PRIVATE,),
    )
    return Result(
        format=RESULT_FORMAT,
        state="running",
        workers=len(crowd),
        paths=(),
        reading=crowd.reading,
        privacy=privacy,
        levels=(),
        task=task,
    )


def _level(crowd: Crowd, length: int) -> Level:
    counts = crowd.true_counts(length)
    paths = ranked(HotPath(path, float(n), float(n), float(n)) for path, n in counts.items())
    return Level(
        level=length,
        candidates=len(counts),
        workers=len(crowd),
        participants=len(crowd),
        dropouts=0,
        counted=len(crowd),
        seconds=0.0,
        bytes=0,
        paths=paths[:MAX_KEPT],
    )
