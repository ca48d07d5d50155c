"""How many neighbours and guardians a level needs, and the risks that remain."""

import math
from functools import lru_cache
from itertools import accumulate
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from hushpath.protocol.task.parameters import MAX_G, Task

EXPOSURE_BOUND = 2.0**-20
SPLIT_BOUND = 2.0**-20
RECOVERY_FAILURE_BOUND = 1e-3
MAX_GUARDIANS = 1_000

Chance: TypeAlias = Annotated[float, Meta(ge=0, le=1)]


class Sizing(Struct, frozen=True, array_like=True):
    """The chances assume that workers collude and drop out independently, at the task's rates."""

    g: int
    h: int
    t: int
    # That t of one worker's guardians collude.
    exposure: Chance
    # That any worker is left with fewer than t guardians.
    recovery_failure: Chance
    # That colluders and dropouts cut one ring's honest workers in two.
    split: Chance
    # That each of one worker's neighbours on a ring colludes or drops out.
    surrounded: Chance


def size_level(task: Task, participants: int, smallest_group: int | None = None) -> Sizing:
    """`smallest_group` is the smallest ring that takes reports; by default, all participants."""
    g = ring_g(task, participants)
    neighbours = min(2 * (g - 1), (smallest_group or max(participants, 1)) - 1)
    h, t = _guardians(participants, task.collusion, task.dropout)
    return Sizing(
        g=g,
        h=h,
        t=t,
        exposure=min(1.0, _at_least(h, task.collusion)[t]),
        recovery_failure=min(1.0, participants * _at_least(h, task.dropout)[h - t + 1]),
        split=_split_chance(task, participants, g),
        surrounded=float(task.collusion + task.dropout) ** neighbours,
    )


def ring_g(task: Task, participants: int) -> int:
    """With noise, a piece of a ring holds only a piece of the noise, so rings must not split."""
    g = task.base_g
    if task.noise_epsilon is not None:
        while g < MAX_G and _split_chance(task, participants, g) > SPLIT_BOUND:
            g += 1
    return g


def least_t(guardians: int, collusion: float) -> int:
    """The threshold for so many guardians: enough to keep colluders out, at most a majority.

    The majority binds only in small tasks, where a higher t would survive almost no dropout.
    """
    return min(_private_t(guardians, collusion), guardians // 2 + 1)


@lru_cache(maxsize=256)
def _guardians(participants: int, collusion: float, dropout: float) -> tuple[int, int]:
    most = max(1, min(participants - 1, MAX_GUARDIANS))
    for h in range(2, most + 1):
        t = _private_t(h, collusion)
        if t <= h and participants * _at_least(h, dropout)[h - t + 1] <= RECOVERY_FAILURE_BOUND:
            return h, t
    return most, least_t(most, collusion)


@lru_cache(maxsize=4096)
def _private_t(guardians: int, collusion: float) -> int:
    tails = _at_least(guardians, collusion)
    return next(t for t in range(2, guardians + 3) if t > guardians or tails[t] <= EXPOSURE_BOUND)


def _split_chance(task: Task, members: int, g: int) -> float:
    """A union bound: a ring splits only at two gaps, each of g − 1 workers in a row."""
    if members <= 2 * g - 1:
        return 0.0
    gap = (task.collusion + task.dropout) ** (g - 1)
    return min(1.0, math.comb(members, 2) * gap**2)


def _at_least(trials: int, chance: float) -> list[float]:
    """Item k is the chance of k or more successes, for k up to trials + 1."""
    masses = [
        math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k) for k in range(trials + 1)
    ]
    return [*reversed([*accumulate(reversed(masses))]), 0.0]
