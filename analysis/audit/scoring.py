"""Runs the real protocol, and the attacks that fit its method."""

import random
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from hushpath.analysis.audit.findings import AUDIT_FORMAT, CONFIDENCE, Audit, Reconstruction
from hushpath.analysis.audit.fog_scoring import audit_fog
from hushpath.analysis.audit.reconstruction import NO_SOLVER, has_solver, reconstruct
from hushpath.analysis.audit.server_scoring import audit_servers
from hushpath.protocol.arrays import Ints
from hushpath.protocol.checks import check_number, check_whole
from hushpath.protocol.errors import InputError
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.parameters import MAX_CANDIDATES, Task
from hushpath.protocol.task.settling import settled
from hushpath.traces.crowd import Crowd

DRAWS = 50_000
MAX_WORKERS = 20_000
STAYERS = 40
# The attacks keep several numbers for each worker and candidate, or each byte of an upload.
_MOST_CELLS = 30_000_000
_BYTES_PER_BIT = 100
# What a task without noise is compared with.
_NOISE_EPSILON = 1.0


def audit(
    task: Task,
    crowd: Crowd,
    *,
    colluding: float = 0.0,
    draws: int = DRAWS,
    repeats: int = 0,
    stayers: int = STAYERS,
    seed: int = 0,
    on_progress: Callable[[str], None] = lambda text: None,
) -> Audit:
    """One fog node serves everyone, so the task's regions play no part.

    With sampling, the reconstruction runs the task `repeats` times for `stayers` of the workers.
    """
    task = replace(task, regions={})
    check_number("the colluding share", colluding, 0, 0.95)
    check_whole("the number of draws", draws, 0, 10_000_000)
    check_whole("the number of repeats", repeats, 0, 100)
    check_whole("the number of stayers", stayers, 1, 1_000)
    if not task.least_workers <= len(crowd) <= (most := _most_workers(task)):
        raise InputError(
            f"an audit of this task takes {task.least_workers:,} to {most:,} workers, "
            f"not {len(crowd):,}: choose a number with --workers"
        )
    task = settled(task, 1)
    # Without sampling, every sum is over everyone, and tells no two workers apart.
    repeats *= task.traits.samples
    if repeats and not has_solver():
        raise InputError(NO_SOLVER)
    crowd = _one_route_each(task, crowd, seed)
    order = np.random.default_rng(seed).permutation(len(crowd))
    honest = order >= round(colluding * len(crowd))
    # Several times as fast as numpy's `bytes` for the few bytes of a coin.
    entropy = random.Random(seed).randbytes

    def on_level(level: int) -> None:
        on_progress(f"Running level {level} of {task.length}.")

    attack = audit_servers if task.traits.has_teller else audit_fog
    risk = (1 - CONFIDENCE) / len(task.counted_levels)
    levels = tuple(attack(task, crowd, honest, draws, risk, entropy, on_level))
    small = replace(task, min_workers=None)
    homes = crowd.paths[order[: max(stayers, small.least_workers)], 0]
    rebuilt = _reconstructions(small, homes, repeats, entropy, on_progress) if repeats else ()
    return Audit(
        format=AUDIT_FORMAT,
        method=task.method,
        workers=len(crowd),
        colluders=int((~honest).sum()),
        seed=seed,
        confidence=CONFIDENCE,
        exceeds_epsilon=any(level.exceeds_epsilon for level in levels),
        levels=levels,
        reconstructions=tuple(rebuilt),
    )


def _one_route_each(task: Task, crowd: Crowd, seed: int) -> Crowd:
    """Drawn as a worker would. The attacks guess at one route, so more cannot be audited."""
    if crowd.owners is None:
        return crowd
    if task.routes > 1:
        raise InputError(
            "an audit follows one route of each worker, and these have several: give --routes 1"
        )
    rows = np.random.default_rng(seed).permutation(len(crowd.paths))
    return Crowd(
        crowd.places, Crowd(crowd.places, crowd.paths[rows], crowd.owners[rows]).first_paths()
    )


def _most_workers(task: Task) -> int:
    if task.traits.has_teller:
        cells = _BYTES_PER_BIT * task.routes * task.route_bits
    else:
        widest = max(level - before for before, level in pairwise((0, *task.counted_levels)))
        cells = min(MAX_CANDIDATES, task.max_kept * len(task.places.names) ** widest)
    return min(MAX_WORKERS, _MOST_CELLS // cells)


def _reconstructions(
    task: Task, homes: Ints, repeats: int, entropy: Entropy, on_progress: Callable[[str], None]
) -> Iterator[Reconstruction]:
    """Without noise, and then with it if the method can have any."""
    noises = [None] if task.traits.leak else [None, task.noise_epsilon or _NOISE_EPSILON]
    for noise in noises:
        on_progress(f"Reconstructing {len(homes)} workers, with{'' if noise else 'out'} noise.")
        yield reconstruct(replace(task, noise_epsilon=noise), homes, repeats, entropy)
