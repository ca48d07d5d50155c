"""How many workers, neighbours and guardians a level needs, and the risks that remain."""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct
from msgspec.structs import replace

from hushpath.protocol.task.methods import SMALLEST_PIECE
from hushpath.protocol.task.parameters import MAX_CANDIDATES, MAX_G, Task

# What each way of losing a worker's privacy may have as its chance, in one attempt at a level.
RISK_BOUND = 2.0**-20
RECOVERY_FAILURE_BOUND = 1e-3
MAX_GUARDIANS = 1_000
# Each time that a worker deals shares of its secrets is one more chance for colluders. Restarts
# count, so this is more than the failures that a fog node allows itself.
MAX_DEALINGS = 8
# Shares of a crowd are decimal fractions, which floating point can miss on either side.
_ROUNDING = 1e-9

Chance: TypeAlias = Annotated[float, Meta(ge=0, le=1)]


class Sizing(Struct, frozen=True, array_like=True):
    """The chances assume that each worker colludes independently, at the task's rate."""

    g: int
    h: int
    t: int
    # That t of one worker's guardians collude.
    exposure: Chance
    # That any worker is left with fewer than t guardians.
    recovery_failure: Chance
    # That a sum holds less than a whole noise: colluders and dropouts cut its ring in two, too
    # many of its group collude, or another worker's piece is opened.
    split: Chance
    # That on some ring of one worker, each of its neighbours colludes or drops out.
    surrounded: Chance
    # How many attempts the chances add up. 0 from a fog node of the first release, whose chances
    # cover one attempt, one ring and no excess of colluders.
    dealings: Annotated[int, Meta(ge=0, le=MAX_DEALINGS)] = 0

    def after(self, earlier: "Sizing | None") -> "Sizing":
        """With the risks of the level's earlier attempts added."""
        if earlier is None:
            return self
        return replace(
            self,
            exposure=min(1.0, self.exposure + earlier.exposure),
            split=min(1.0, self.split + earlier.split),
            surrounded=min(1.0, self.surrounded + earlier.surrounded),
            dealings=self.dealings + earlier.dealings,
        )


def size_level(task: Task, participants: int, *groups: int, rings: int = 1) -> Sizing:
    """`groups` has the sizes of the rings that take reports, and a worker is on `rings` of them.

    By default, all participants share one ring.
    """
    groups = groups or (max(participants, 1),)
    noisy = task.noise_epsilon is not None
    g = ring_g(task, participants)
    # Whoever is opened takes its piece out of everybody's noise, so nobody may be.
    bound = RISK_BOUND / max(participants, 1) if noisy else RISK_BOUND
    h, t = _guardians(participants, task.collusion, task.dropout, bound)
    exposure = at_least(t, h, task.collusion)
    split = _split_chance(task, participants, g)
    if noisy:
        split += max(_thin_noise(task, size) for size in groups) + participants * exposure
    neighbours = min(2 * (g - 1), min(groups) - 1)
    return Sizing(
        g=g,
        h=h,
        t=t,
        exposure=exposure,
        recovery_failure=min(1.0, participants * at_least(h - t + 1, h, task.dropout)),
        split=min(1.0, split),
        surrounded=min(1.0, rings * float(task.collusion + task.dropout) ** neighbours),
        dealings=1,
    )


def worst_sizing(task: Task) -> Sizing:
    """For a level whose sizes were never reported: every attempt, with the fewest workers."""
    samples = task.traits.samples
    fewest = task.least_group if samples else max(task.least_group, least_crowd(task))
    # The chances fall with the size, but unevenly, and no lower than what sizing aims at.
    sizes = range(fewest, fewest + 10)
    worst = [size_level(task, size, rings=MAX_CANDIDATES if samples else 1) for size in sizes]
    return replace(
        worst[0],
        exposure=min(1.0, MAX_DEALINGS * max(RISK_BOUND, *(each.exposure for each in worst))),
        split=min(1.0, MAX_DEALINGS * max(3 * RISK_BOUND, *(each.split for each in worst))),
        surrounded=min(1.0, MAX_DEALINGS * worst[0].surrounded),
        dealings=MAX_DEALINGS,
    )


def after_dropouts(task: Task, workers: int) -> int:
    """How many are left of so many, once as many have dropped out as the task tolerates."""
    return workers - math.floor(task.dropout * workers + _ROUNDING)


def least_crowd(task: Task) -> int:
    """The workers that every level needs at each fog node, if the task names a number."""
    return after_dropouts(task, task.min_workers or 0)


def least_piece(task: Task) -> int:
    """No sum over fewer workers is ever opened."""
    return max(SMALLEST_PIECE, after_dropouts(task, task.least_group))


def least_neighbours(g: int) -> int:
    """How many of its 2 (g − 1) neighbours on a ring must mask a report that counts.

    Many more would unravel a ring: the worker beside a gap has only g − 1 left.
    """
    return g // 2


def ring_g(task: Task, participants: int) -> int:
    """With noise, a piece of a ring holds only a piece of the noise, so rings must not split."""
    g = task.base_g
    if task.noise_epsilon is not None:
        while g < MAX_G and _split_chance(task, participants, g) > RISK_BOUND:
            g += 1
    return g


def stated_size(task: Task, size: int) -> int:
    """The size that a ring's workers are told, and by which each scales its piece of the noise.

    They expect the average number of colluders. With noise they are told a smaller size, at which
    the pieces make a whole noise even with as many colluders as chance allows. So the guarantee
    does not depend on a worker's version. Workers refuse a size under `min_group`.
    """
    if task.noise_epsilon is None or size <= task.least_group:
        return size
    honest = after_dropouts(task, size) - _most_colluders(size - 1, task.collusion)
    return min(size, max(task.least_group, math.floor(honest / honest_share(task) + _ROUNDING)))


def honest_share(task: Task) -> float:
    return 1 - task.collusion - task.dropout


def least_guardians(task: Task, participants: int) -> int:
    """What a fog node of any release gives a worker among so many participants, or more."""
    return _guardians(participants, task.collusion, task.dropout, RISK_BOUND)[0]


def least_t(guardians: int, collusion: float, bound: float = RISK_BOUND) -> int:
    """The threshold for so many guardians: enough to keep colluders out, at most a majority.

    The majority binds only in small tasks, where a higher t would survive almost no dropout.
    """
    return min(_private_t(guardians, collusion, bound), guardians // 2 + 1)


def at_least(successes: int, trials: int, chance: float) -> float:
    """The binomial distribution's upper tail."""
    if successes <= 0:
        return 1.0
    if successes > trials or chance == 0:
        return 0.0
    if successes < trials * chance:
        # Terms are added from the largest down, so the smaller tail is the one to sum.
        return 1 - _tail(trials - successes + 1, trials, 1 - chance)
    return _tail(successes, trials, chance)


@lru_cache(maxsize=2**14)
def _tail(first: int, trials: int, chance: float) -> float:
    ways = math.lgamma(trials + 1) - math.lgamma(first + 1) - math.lgamma(trials - first + 1)
    term = math.exp(ways + first * math.log(chance) + (trials - first) * math.log1p(-chance))
    total = 0.0
    while total + term > total:
        total += term
        term *= (trials - first) / (first + 1) * chance / (1 - chance)
        first += 1
    return total


@lru_cache(maxsize=1024)
def _guardians(
    participants: int, collusion: float, dropout: float, bound: float
) -> tuple[int, int]:
    most = max(1, min(participants - 1, MAX_GUARDIANS))
    for h in range(2, most + 1):
        t = _private_t(h, collusion, bound)
        if participants * at_least(h - t + 1, h, dropout) <= RECOVERY_FAILURE_BOUND:
            return h, t
    return most, least_t(most, collusion, bound)


def _private_t(guardians: int, collusion: float, bound: float) -> int:
    return max(2, _most_colluders(guardians, collusion, bound) + 1)


@lru_cache(maxsize=2**14)
def _most_colluders(workers: int, collusion: float, bound: float = RISK_BOUND) -> int:
    """More than this many of the workers collude with a chance of at most `bound`."""
    return bisect_left(
        range(workers), True, key=lambda most: at_least(most + 1, workers, collusion) <= bound
    )


def _thin_noise(task: Task, size: int) -> float:
    """That an honest worker's group keeps too few honest pieces, even if no colluder drops out."""
    needed = math.ceil(honest_share(task) * stated_size(task, size) - _ROUNDING)
    return at_least(after_dropouts(task, size) - needed + 1, size - 1, task.collusion)


def _split_chance(task: Task, members: int, g: int) -> float:
    """A union bound: a ring splits only at two gaps, each of g − 1 workers in a row."""
    if members <= 2 * g - 1:
        return 0.0
    gap = (task.collusion + task.dropout) ** (g - 1)
    return min(1.0, math.comb(members, 2) * gap**2)
