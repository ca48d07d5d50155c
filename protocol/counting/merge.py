"""The cloud's merge: equal paths of different fog nodes are added up."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.ranking import Ranking, rank
from hushpath.protocol.counting.tallies import even_counts, tally_estimates, tally_paths
from hushpath.protocol.counting.trie import Candidates, root, row_numbers
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import HotPath, Level, ranked
from hushpath.protocol.wire.messages import Tally


def merge_level(
    task: Task, before: Level | None, tallies: Mapping[str, Tally], ceilings: Mapping[str, float]
) -> tuple[Level, Ints]:
    """The level after `before`, and its surviving paths, from each fog node's tally.

    A fog node that pruned a path may still have had up to its ceiling of workers on it, and
    the path's interval reaches that much higher.
    """
    regions = [task.region(fog) for fog in tallies]
    prefixes, prefix_counts = _survivors_of(task, before) if before else (root(), None)
    candidates = Candidates(task, prefixes, np.logical_or.reduce(regions))
    paths = candidates.paths(np.arange(len(candidates)))
    listed = [row_numbers(paths, tally_paths(task, tally)) for tally in tallies.values()]
    total = _added_up([tally_estimates(tally) for tally in tallies.values()], listed, len(paths))
    turnouts = [tally.turnout for tally in tallies.values()]
    workers = sum(turnout.workers for turnout in turnouts)
    if prefix_counts is None:
        prefix_counts = even_counts(task, candidates, workers)
    chosen = np.setdiff1d(np.concatenate(listed), -1) if task.pruning == "local" else None
    ranking = rank(task, candidates, total, prefix_counts, chosen)

    kept, unseen = paths[ranking.nodes], np.zeros(len(ranking.nodes))
    for fog, region, own in zip(tallies, regions, listed, strict=True):
        if ceilings[fog]:
            unseen += ceilings[fog] * (region[kept].all(axis=1) & ~np.isin(ranking.nodes, own))
    level = Level(
        level=candidates.level,
        candidates=len(candidates),
        workers=workers,
        participants=sum(turnout.participants for turnout in turnouts),
        dropouts=sum(turnout.dropouts for turnout in turnouts),
        counted=sum(turnout.counted for turnout in turnouts),
        seconds=round(max(turnout.seconds for turnout in turnouts), 3),
        bytes=sum(turnout.bytes for turnout in turnouts),
        paths=ranked(_hot_paths(task, kept, ranking, total.counts[ranking.nodes], unseen)),
    )
    return level, kept


def _survivors_of(task: Task, level: Level) -> tuple[Ints, Floats]:
    """In ascending order, with their counts."""
    number = {name: place for place, name in enumerate(task.places.names)}
    rows = [[number[name] for name in hot.path] for hot in level.paths]
    paths = np.array(rows, np.int64).reshape(-1, level.level)
    order = np.lexsort(paths.T[::-1])
    return paths[order], np.array([hot.count for hot in level.paths])[order]


def _added_up(parts: Sequence[Estimates], nodes: Sequence[Ints], size: int) -> Estimates:
    """Each part has estimates for its `nodes`, where -1 is a path that is no candidate."""
    targets = np.concatenate(nodes)
    joined = Estimates(
        np.concatenate([part.counts for part in parts]),
        np.concatenate([part.sampling for part in parts]),
        np.concatenate([part.noise for part in parts]),
    )
    known = np.flatnonzero(targets >= 0)
    return joined[known].added_up(targets[known], size)


def _hot_paths(
    task: Task, paths: Ints, ranking: Ranking, raw: Floats, unseen: Floats
) -> Iterator[HotPath]:
    names, is_noisy = task.places.names, task.noise_epsilon is not None
    figures = np.column_stack([ranking.counts, ranking.low, ranking.high + unseen, raw]).tolist()
    chances = [None] * len(paths) if ranking.chances is None else ranking.chances.round(2).tolist()
    for path, row, chance in zip(paths.tolist(), figures, chances, strict=True):
        count, low, high, released = (round(figure, 3) for figure in row)
        yield HotPath(
            tuple(names[place] for place in path),
            count,
            low,
            high,
            raw=released if is_noisy else None,
            chance=chance,
            maybe_noise=is_noisy and low < 1,
        )
