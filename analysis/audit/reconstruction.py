"""Recovers where workers stay from the sums alone.

The fog node knows who was in each sum. For workers who stay put, every sum for a prefix that never
leaves one place is an equation in who is at that place, and sampling makes each a different one.
"""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from hushpath.analysis.audit.findings import Reconstruction
from hushpath.analysis.audit.fog_view import FogView, record
from hushpath.analysis.audit.mask_stripping import piece_sums
from hushpath.protocol.arrays import Ints
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.levels import level_noise_epsilon
from hushpath.protocol.task.parameters import Task

NO_SOLVER = "the reconstruction needs SciPy: pip install 'hushpath[audit]'"
# The first limit is the one that usually ends a search, and it keeps a seeded audit repeatable.
_MOST_BRANCHES = 200
_MOST_SECONDS = 20.0


class _Equation(NamedTuple):
    workers: Ints
    place: int
    total: int
    # What missing the total by one costs. With Laplace noise, the cheapest fit is the likeliest.
    weight: float


def has_solver() -> bool:
    return find_spec("scipy") is not None


def reconstruct(task: Task, homes: Ints, tasks: int, entropy: Entropy) -> Reconstruction:
    """Runs the task so many times, for workers who each stay at their place in `homes`."""
    task = replace(task, steps=replace(task.steps, moves=False))
    names = task.places.names
    paths = [(names[home],) * task.length for home in homes.tolist()]
    equations: list[_Equation] = []
    for _ in range(tasks):
        equations += _equations(task, record(task, paths, (), entropy))
    guesses = _best_fit(equations, len(homes), len(names)) if equations else None
    return Reconstruction(
        noise_epsilon=task.noise_epsilon,
        workers=len(homes),
        tasks=tasks,
        sums=len(equations),
        recovered=None if guesses is None else int((guesses == homes).sum()),
        recovered_from_counts=int(np.bincount(homes).max()),
        fits_every_sum=guesses is not None
        and all((guesses[each.workers] == each.place).sum() == each.total for each in equations),
    )


def _equations(task: Task, view: FogView) -> Iterator[_Equation]:
    for seen in view.levels:
        candidates = seen.candidates(task)
        paths = candidates.paths(np.arange(len(candidates)))
        stays = (paths == paths[:, :1]).all(axis=1)
        weight = level_noise_epsilon(task, candidates.level) or 1.0
        for workers, nodes, totals in piece_sums(seen, view.peers):
            for node, total in zip(nodes[stays[nodes]], totals[stays[nodes]], strict=True):
                yield _Equation(workers, int(paths[node, 0]), int(total), weight)


def _best_fit(equations: list[_Equation], workers: int, places: int) -> Ints | None:
    """One place for each worker, so that the sums are missed by as little as possible."""
    # SciPy is an optional extra.
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    # The unknowns: whether each worker is at each place, then each sum's excess and shortfall.
    seats, sums = workers * places, len(equations)
    rows = np.repeat(np.arange(sums), [len(each.workers) for each in equations])
    columns = np.concatenate([each.workers * places + each.place for each in equations])
    members = sparse.coo_matrix((np.ones(len(rows)), (rows, columns)), shape=(sums, seats))
    one_place = sparse.kron(sparse.eye(workers), np.ones((1, places)))
    matrix = sparse.bmat([[members, sparse.eye(sums), -sparse.eye(sums)], [one_place, None, None]])
    wanted = [each.total for each in equations] + [1] * workers
    found = milp(
        [0.0] * seats + [each.weight for each in equations] * 2,
        constraints=LinearConstraint(matrix, wanted, wanted),
        integrality=np.arange(seats + 2 * sums) < seats,
        bounds=Bounds(0, np.inf),
        options={"node_limit": _MOST_BRANCHES, "time_limit": _MOST_SECONDS},
    )
    if found.x is None:
        return None
    guesses: Ints = found.x[:seats].reshape(workers, places).argmax(axis=1)
    return guesses
