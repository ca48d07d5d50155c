"""Whether a result's top is certain, and what to do if pruning may have hidden a part of it."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from hushpath.protocol.task.result import Level, Result

# The least chance of being in the top at which a path counts as certain.
SURE = 0.95


def judged(result: Result, ceilings: Mapping[str, float]) -> Result:
    """`ceilings` has, for each fog node, the largest count that it may have pruned by itself."""
    task = result.task
    if not result.levels or result.levels[-1].level < task.length:
        return replace(result, certain=False)
    apart = _pruned_apart(result, ceilings)
    doubt = _doubt(result, apart)
    sure = all(hot.chance is None or hot.chance >= SURE for hot in result.paths)
    # With noise or sampling, a short list may lack a path that fell under the threshold by chance.
    whole = len(result.paths) == task.top or not (task.noise_epsilon or task.traits.samples)
    certain = result.state == "done" and doubt is None and sure and whole
    return replace(result, certain=certain, doubt=doubt, pruned_apart=apart)


def _pruned_apart(result: Result, ceilings: Mapping[str, float]) -> float | None:
    """Fog nodes that share a place can each have pruned a part of one path."""
    task = result.task
    if task.pruning == "global" or len(ceilings) < 2:
        return None
    return float(np.max(sum(each * task.region(fog) for fog, each in ceilings.items())))


def _doubt(result: Result, apart: float | None) -> str | None:
    task, paths = result.task, result.paths
    weakest = max((_ceiling(result, level) for level in result.levels), default=0.0)
    hidden = weakest if apart is None else apart
    last = paths[-1].count if len(paths) == task.top else None
    is_split = apart is not None
    if is_split and not (task.noise_epsilon or task.traits.samples):
        hidden = max([hidden, *(hot.high for hot in result.levels[-1].paths[task.top :])])
    was_full = any(_ceiling(result, level) for level in result.levels[:-1])
    if last is None:
        if hidden < task.threshold or not hidden or not (was_full or is_split):
            return None
    elif hidden <= last:
        return None
    remedies = ["pruning to global"] if is_split else []
    if was_full or not is_split:
        remedies.append(f"keep above {task.max_kept:,}")
    beside = "" if last is None else f", and the last of the top {task.top} has {last:,.0f}"
    return (
        f"The top is not certain: pruning may have hidden a path of up to {hidden:,.0f} workers"
        f"{beside}. Set {' and '.join(remedies)}."
    )


def _ceiling(result: Result, level: Level) -> float:
    """The weakest survivor of a level that had no room for more, or else 0."""
    is_full = result.task.kept_at(level.level) <= len(level.paths) < level.candidates
    return level.paths[-1].count if is_full else 0.0
