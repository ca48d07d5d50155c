"""The cloud's merge: equal paths of different fog nodes are added up."""

from collections.abc import Mapping

import numpy as np

from hushpath.protocol.arrays import Ints
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.tallies import tally_estimates, tally_paths
from hushpath.protocol.counting.trie import Candidates, survivors
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import HotPath, Level, ranked
from hushpath.protocol.wire.messages import Tally


def merge_level(
    task: Task, prefixes: Ints, tallies: Mapping[str, Tally], ceilings: Mapping[str, float]
) -> tuple[Level, Ints]:
    """One level of the result, and its surviving paths, from each fog node's tally.

    A fog node that pruned a path may still have had up to its ceiling of workers on it, and
    the path's interval reaches that much higher.
    """
    listed = [tally_paths(task, tally) for tally in tallies.values()]
    parts = [tally_estimates(tally) for tally in tallies.values()]
    paths, targets = np.unique(np.concatenate(listed), axis=0, return_inverse=True)
    targets = targets.ravel()
    total = Estimates(
        np.concatenate([part.counts for part in parts]),
        np.concatenate([part.sampling for part in parts]),
        np.concatenate([part.noise for part in parts]),
    ).added_up(targets, len(paths))
    low, high = total.intervals()

    regions = [task.region(fog) for fog in tallies]
    own_targets = np.split(targets, np.cumsum([len(each) for each in listed])[:-1])
    for fog, region, own in zip(tallies, regions, own_targets, strict=True):
        pruned_there = np.all(region[paths], axis=1)
        pruned_there[own] = False
        high = high + ceilings[fog] * pruned_there

    kept = survivors(task, total.counts) if task.pruning == "global" else np.arange(len(paths))
    names = task.places.names
    turnouts = [tally.turnout for tally in tallies.values()]
    level = Level(
        level=task.level_after(prefixes.shape[1]),
        candidates=len(Candidates(task, prefixes, np.logical_or.reduce(regions))),
        workers=sum(turnout.workers for turnout in turnouts),
        participants=sum(turnout.participants for turnout in turnouts),
        dropouts=sum(turnout.dropouts for turnout in turnouts),
        counted=sum(turnout.counted for turnout in turnouts),
        seconds=round(max(turnout.seconds for turnout in turnouts), 3),
        bytes=sum(turnout.bytes for turnout in turnouts),
        paths=ranked(
            HotPath(
                tuple(names[place] for place in paths[node]),
                *(round(float(values[node]), 3) for values in (total.counts, low, high)),
            )
            for node in kept
        ),
    )
    return level, paths[kept]
