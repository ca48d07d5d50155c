"""Made-up crowds: the paper's Zipf data, a town, and a sample scaled to another size."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from hushpath.protocol.arrays import Ints
from hushpath.protocol.checks import check_number, check_whole
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import MAX_PLACES, Box, Grid, NamedPlaces
from hushpath.traces.crowd import Crowd

PAPER_WORKERS = 5_000
PAPER_PLACES = 5
# The paper gives no exponent. This is Zipf's own.
EXPONENT = 1.0
MAX_WORKERS = 10_000_000
_MOST_RANKS = 100_000


def numbered_places(count: int = PAPER_PLACES) -> NamedPlaces:
    check_whole("the number of places", count, 1, MAX_PLACES)
    return NamedPlaces(tuple(str(number) for number in range(1, count + 1)))


def zipf_crowd(
    task: Task, workers: int = PAPER_WORKERS, exponent: float = EXPONENT, seed: int = 0
) -> Crowd:
    """The task's possible paths get random ranks, and rank r a weight of r ** -exponent."""
    check_whole("the number of workers", workers, 1, MAX_WORKERS)
    check_number("the Zipf exponent", exponent, 0, 10)
    rng = np.random.default_rng(seed)
    ranked = rng.permutation(_possible_paths(task, rng))
    weights = np.arange(1.0, len(ranked) + 1) ** -exponent
    return Crowd(task.places, ranked[rng.choice(len(ranked), workers, p=weights / weights.sum())])


def town_crowd(
    side: int, workers: int, length: int = 5, steepness: float = 1.5, seed: int = 0
) -> Crowd:
    """On a grid, each worker returns to its home, or moves to a cell that is near and popular."""
    rng, cells = np.random.default_rng(seed), side * side
    popularity = rng.permutation(np.arange(1.0, cells + 1) ** -steepness)
    positions = np.array(np.divmod(np.arange(cells), side)).T
    distances = np.abs(positions[:, None] - positions).max(axis=2)
    pull = np.cumsum(
        popularity * np.exp(-0.8 * distances) * rng.lognormal(0, 0.7, (cells, cells)), 1
    )
    homes, loyalty = (
        rng.choice(cells, workers, p=popularity / popularity.sum()),
        rng.random(workers),
    )
    steps = [homes]
    for _ in range(length):
        options = pull[steps[-1]]
        onward = (rng.random((workers, 1)) * options[:, -1:] > options).sum(axis=1)
        steps.append(np.where(rng.random(workers) < loyalty, homes, onward))
    return Crowd(Grid(Box(0, 0, 1, 1), side, side), np.column_stack(steps[1:]))


def resized(crowd: Crowd, workers: int, seed: int = 0) -> Crowd:
    """Whole copies of the crowd, and a random part of it for the rest."""
    check_whole("the number of workers", workers, 1, MAX_WORKERS)
    rng = np.random.default_rng(seed)
    picks = np.resize(rng.permutation(len(crowd)), workers)
    return chosen_workers(crowd, rng.permutation(picks))


def chosen_workers(crowd: Crowd, workers: Ints) -> Crowd:
    """These workers, each with all of its routes. One that is named twice is copied."""
    owners = crowd.owners
    if owners is None:
        return dataclasses.replace(crowd, paths=crowd.paths[workers])
    held = np.bincount(owners, minlength=len(crowd))
    copies = np.repeat(np.arange(len(workers)), held[workers])
    shift = np.cumsum(held)[workers] - np.cumsum(held[workers])
    rows = np.argsort(owners, kind="stable")[np.arange(len(copies)) + shift[copies]]
    return dataclasses.replace(crowd, paths=crowd.paths[rows], owners=copies)


def _possible_paths(task: Task, rng: np.random.Generator) -> Ints:
    """All of them, or a random choice where they are too many to rank."""
    everywhere = np.ones(len(task.places.names), np.bool_)
    paths = np.flatnonzero(everywhere)[:, None]
    for _ in range(task.length - 1):
        # Successors are listed once for each last place, and not for each of the many paths.
        ends, end_of = np.unique(paths[:, -1], return_inverse=True)
        onward = Candidates(replace(task, levels=None), ends[:, None], everywhere)
        choices = np.bincount(onward.parents, minlength=len(ends))
        totals = np.cumsum(choices[end_of])
        if not totals[-1]:
            raise InputError("the task allows no path of its length")
        picks = rng.choice(totals[-1], min(totals[-1], _MOST_RANKS), replace=False)
        parents = totals.searchsorted(picks, side="right")
        steps = onward.paths(np.cumsum(choices)[end_of[parents]] + picks - totals[parents])[:, -1]
        paths = np.column_stack([paths[parents], steps])
    return paths
