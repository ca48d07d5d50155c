"""One level at one fog node, drawn as counts per node and not worker by worker.

Each node's sum and group size have the distribution that they have in the protocol. What is
left out is the slight dependence between different nodes' group sizes.
"""

import math
from dataclasses import dataclass

import numpy as np

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.errors import LevelError
from hushpath.protocol.peer_sum.estimation import checked_estimates
from hushpath.protocol.peer_sum.fog_states import LEAST_REPORTING
from hushpath.protocol.peer_sum.masking.rings import Rings
from hushpath.protocol.peer_sum.noise import piece_shape
from hushpath.protocol.peer_sum.rounds import PARTICIPANT_ROUNDS
from hushpath.protocol.task.levels import level_noise_epsilon, level_rule
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sampling import Rule, drawn_at_level_one
from hushpath.protocol.task.sizing import (
    Sizing,
    after_dropouts,
    at_least,
    least_crowd,
    least_neighbours,
    least_piece,
    ring_g,
    size_level,
)
from hushpath.protocol.wire.messages import Turnout

# A dropout goes silent in any one round. If it is the last, its report is already in, and counts.
UNREPORTED_SHARE = 1 - 1 / len(PARTICIPANT_ROUNDS)
_NEGLIGIBLE = 1e-4
_MOST_SAMPLED = 2_000
_MOST_CELLS = 2**20


@dataclass(frozen=True, slots=True)
class SimulatedLevel:
    # None if no node took reports.
    estimates: Estimates | None
    turnout: Turnout
    # Per node. 0 for a group too small to take reports.
    group_sizes: Ints
    # What the fog node would report, but for the risk that depends on where losses fell.
    sizing: Sizing | None = None


@dataclass(frozen=True, slots=True)
class _Participants:
    """Per node, its holders who chose it, and those who chose it and report 0."""

    total: int
    ones: Ints
    zeros: Ints

    @property
    def sizes(self) -> Ints:
        return self.ones + self.zeros

    def thinned(self, left: int, rule: Rule, rng: np.random.Generator) -> "_Participants":
        """A uniform choice of `left` of them."""
        if left == self.total:
            return self
        ones = _sample(self.ones, self.total, left, rng)
        if rule.size == rule.candidates:
            return _Participants(left, ones, left - ones)
        # Among those who are no holders of a node, the ones that chose it.
        others = self.total - self.ones
        return _Participants(
            left, ones, rng.hypergeometric(self.zeros, others - self.zeros, left - ones)
        )


def simulate_level(
    task: Task, level: int, holders: Ints, workers: int, drop: float, rng: np.random.Generator
) -> SimulatedLevel:
    """`holders` has each candidate's true count. Raises `LevelError` as the protocol would."""
    rule = level_rule(task, level, len(holders))
    # Nobody is sampled if workers have several routes, so who takes part depends on no route.
    several = task.routes > 1
    grouped = _intentions(rule, 0 * holders if several else holders, workers, rng)
    intended = grouped.sizes
    if rule.halved:
        grouped = grouped.thinned(drawn_at_level_one(workers), rule, rng)
    participants = grouped.total
    sizes = _open_sizes(task, grouped)
    if not sizes.any():
        return SimulatedLevel(None, Turnout(workers, participants), sizes)

    counted, dropouts, sizing = grouped, 0, _sizing(task, rule, grouped)
    if drop:
        spare = workers - least_crowd(task)
        regrouped, counted, dropouts = _lose_dropouts(task, rule, grouped, drop, spare, rng)
        sizes = _open_sizes(task, regrouped)
        if regrouped is not grouped and sizes.any():
            sizing = _sizing(task, rule, regrouped).after(sizing)
    headcounts = np.where((sizes > 0) & (counted.sizes >= least_piece(task)), counted.sizes, 0)
    ones = counted.ones
    if several:
        room = counted.total * task.routes
        ones = _sample(holders, workers * task.routes, room, rng) if drop else holders
    sums = np.where(headcounts > 0, ones, 0)
    if (epsilon := level_noise_epsilon(task, level)) is not None:
        # Pólya draws add up to a Pólya draw, so a group's pieces are drawn as one.
        reporting = np.flatnonzero(headcounts)
        shape = (headcounts * piece_shape(task, sizes))[reporting]
        up, down = rng.negative_binomial(shape, -math.expm1(-epsilon), (2, len(shape)))
        sums[reporting] += up - down
    estimates = checked_estimates(task, level, sums, intended, sizes, headcounts, counted.total)
    turnout = Turnout(workers, participants, dropouts, counted.total)
    return SimulatedLevel(estimates, turnout, sizes, sizing)


def _sizing(task: Task, rule: Rule, grouped: _Participants) -> Sizing:
    sizes = _open_sizes(task, grouped)
    rings = 1 if rule.size == rule.candidates else rule.size
    return size_level(task, grouped.total, *np.unique(sizes[sizes > 0]).tolist(), rings=rings)


def _intentions(rule: Rule, holders: Ints, workers: int, rng: np.random.Generator) -> _Participants:
    joined = rng.binomial(holders, rule.holder_joins)
    others = rng.binomial(workers - holders.sum(), rule.other_joins)
    total = int(joined.sum() + others)
    size, nodes = rule.size, rule.candidates
    if size == nodes:
        return _Participants(total, joined, total - joined)
    ones = rng.binomial(joined, rule.includes_own)
    missed = joined - ones
    zeros = (
        rng.binomial(others, size / nodes, nodes)
        + rng.binomial(ones.sum() - ones, (size - 1) / (nodes - 1))
        + rng.binomial(missed.sum() - missed, size / (nodes - 1))
    )
    return _Participants(total, ones, zeros)


def _sample(counts: Ints, total: int, size: int, rng: np.random.Generator) -> Ints:
    """How many of each count are among `size` of `total` workers."""
    return rng.multivariate_hypergeometric(np.append(counts, total - counts.sum()), size)[:-1]


def _open_sizes(task: Task, grouped: _Participants) -> Ints:
    least = max(task.least_group, ring_g(task, grouped.total))
    return np.where(grouped.sizes >= least, grouped.sizes, 0)


def _lose_dropouts(
    task: Task,
    rule: Rule,
    grouped: _Participants,
    drop: float,
    spare: int,
    rng: np.random.Generator,
) -> tuple[_Participants, _Participants, int]:
    """Who is grouped in the attempt that succeeds, who is counted, and how many went silent.

    The crowd may lose `spare` workers before it is smaller than the task allows.
    """
    fates = rng.random(grouped.total)
    reports, stays = fates >= drop * UNREPORTED_SHARE, fates >= drop
    dropouts = grouped.total - int(stays.sum())
    reporters = grouped.thinned(int(reports.sum()), rule, rng)
    if reporters.total < max(LEAST_REPORTING * grouped.total, least_piece(task)):
        raise LevelError(f"only {reporters.total} of {grouped.total} participants were left")
    if (over := grouped.total - reporters.total - spare) > 0:
        needed = least_crowd(task)
        raise LevelError(f"only {needed - over} workers answered, and the level needs {needed}")
    isolated = _isolated_share(task, rule, reports, rng)
    counted = reporters.thinned(rng.binomial(reporters.total, 1 - isolated), rule, rng)
    if (
        counted.total < max(LEAST_REPORTING * grouped.total, grouped.total - spare)
        or _has_too_little_noise(task, _open_sizes(task, grouped), counted.sizes)
        or _unguarded(task, reports)
    ):
        # The second attempt groups those who are left.
        grouped, counted, stays = reporters, reporters, stays[reports]
    if unguarded := _unguarded(task, stays):
        raise LevelError(f"too few guardians answered to unmask {unguarded} workers")
    return grouped, counted, dropouts


def _has_too_little_noise(task: Task, sizes: Ints, headcounts: Ints) -> bool:
    return task.noise_epsilon is not None and bool(
        (headcounts < [after_dropouts(task, size) for size in sizes.tolist()]).any()
    )


def _unguarded(task: Task, present: Flags) -> int:
    """How many workers have fewer than t of their guardians present."""
    sizing = size_level(task, len(present))
    before = sizing.h // 2
    totals = np.cumsum(np.pad(present, (before + 1, sizing.h - before), "wrap"))
    guardians: Ints = totals[sizing.h + 1 :] - totals[: len(present)] - present
    return int(np.count_nonzero(guardians < sizing.t))


def _isolated_share(task: Task, rule: Rule, reports: Flags, rng: np.random.Generator) -> float:
    """The share of reporters that dropouts cut off on some ring, from a sample of real rings."""
    g, lost = ring_g(task, len(reports)), 1 - float(reports.mean())
    rings = 1 if rule.size in (1, rule.candidates) else rule.candidates
    # Most of a worker's neighbours on one ring must be gone before it is cut off, unless the
    # ring was hardly larger than the least piece.
    bare = at_least(2 * g - 1 - least_neighbours(g), 2 * g - 2, lost)
    roomy = len(reports) * rule.size / rule.candidates > 4 * least_piece(task) or rule.size == 1
    if roomy and least_piece(task) * min(rings, rule.size) * bare < _NEGLIGIBLE:
        return 0.0
    present = reports[: min(_MOST_SAMPLED, _MOST_CELLS // rings)]
    chosen = rng.random((len(present), rings)) < (1 if rings == 1 else rule.size / rings)
    left = Rings(chosen, g, task.least_group).without_isolated(present, least_piece(task))
    return 1 - int(left.sum()) / max(1, int(present.sum()))
