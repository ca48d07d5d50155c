"""A task for a crowd whose paths are known, as replays and simulations play it."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from hushpath.protocol.arrays import Ints
from hushpath.protocol.checks import check_whole
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import MAX_ROUTES, Task
from hushpath.protocol.task.result import Reading
from hushpath.protocol.text import counted

TELLER = "teller"


def as_replayed(task: Task, workers: int) -> Task:
    """Once, with a teller of the replay's own if it needs one. Uploads close when all are in."""
    task = replace(task, name=None, every=None)
    if task.traits.has_teller:
        return replace(task, teller=TELLER, expected_workers=workers)
    return replace(task, teller=None, expected_workers=None)


def beyond_cap(task: Task, held: Sequence[int]) -> str | None:
    """What the cap leaves out, in words, if workers hold these numbers of routes."""
    excess = [count - task.routes for count in held if count > task.routes]
    if not excess:
        return None
    remedy = f"The most that a worker has is {max(held):,}"
    if task.traits.samples:
        remedy += ", and only methods full and poplar take more than one"
    elif max(held) > MAX_ROUTES:
        remedy += f", and the cap can be at most {MAX_ROUTES}"
    return (
        f"The cap of {counted(task.routes, 'route')} for each worker leaves out {sum(excess):,} of "
        f"{sum(held):,} routes ({sum(excess) / sum(held):.0%}), from {len(excess):,} of "
        f"{len(held):,} workers, so counts are lower than the true ones. {remedy}."
    )


def under_cap(reading: Reading | None, task: Task, held: Sequence[int] | Ints) -> Reading | None:
    return reading and replace(reading, capped=int((np.asarray(held) > task.routes).sum()))


def share_out(
    task: Task, paths: Ints, fogs: int | None, most_fogs: int, least: int
) -> dict[str, Ints]:
    """Each fog node's rows of `paths`: in turn, or by the region that holds most of a path."""
    count = len(task.regions) or (1 if fogs is None else fogs)
    check_whole("the number of fog nodes", count, 1, most_fogs)
    if fogs not in (None, count):
        raise InputError("a task with regions has one fog node for each of them")
    names = list(task.regions) or [f"fog-{index + 1}" for index in range(count)]
    homes = np.arange(len(paths)) % count
    if task.regions:
        inside = (np.logical_and.accumulate(task.region(fog)[paths], axis=1) for fog in names)
        depths = np.array([steps.sum(axis=1, dtype=np.uint8) for steps in inside])
        # Regions that hold equally much of a path, from its start, take turns.
        best = np.cumsum(depths == depths.max(axis=0), axis=0, dtype=np.uint16)
        homes = np.argmax(best > np.arange(len(paths)) % best[-1], axis=0)
    if (fewest := np.bincount(homes, minlength=count).min()) < least:
        each = f" at each of {count} fog nodes" if count > 1 else ""
        raise InputError(f"too few workers: the task needs {least}{each}, and has {fewest}")
    return {fog: np.flatnonzero(homes == index) for index, fog in enumerate(names)}
