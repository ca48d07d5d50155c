"""Turns what a task leaves open into explicit values, from its public parameters alone.

The cloud does this before it signs a task, so no party has a default of its own to apply.
"""

from itertools import pairwise
from typing import Any

from msgspec.structs import asdict

from hushpath.protocol.task.encoding import is_of_first_release
from hushpath.protocol.task.parameters import NARROW_CANDIDATES, NARROW_KEPT, Task

# For one level: 256 kB from each worker of the peer sum, or about 15 ms for each uploaded report
# at each of the two servers.
CANDIDATE_BUDGET = 64_000


def settled(task: Task, fogs: int) -> Task:
    """Settling a task twice changes nothing."""
    changes: dict[str, Any] = {}
    is_open = task.level_keeps is None and not isinstance(task.keep, int)
    if task.traits.samples:
        changes = {"keep": None} if task.keep == "auto" else {}
        changes |= {"levels": None} if task.levels == "auto" else {}
    elif task.has_auto_levels:
        levels = _fewest_levels(task)
        changes = {"levels": levels}
        if is_open:
            changes |= {"keep": None, "level_keeps": _widths(task, levels, CANDIDATE_BUDGET)}
        if task.noise_epsilon is not None:
            changes["noise_shares"] = _noise_shares(levels, task.noise_epsilon)
    elif is_open:
        changes = {"keep": min(_widths(task, task.counted_levels, _budget(task)))}
    if task.noise_epsilon is not None and fogs == 1:
        # The same paths survive either way, but the cloud needs all counts to judge them well.
        changes["pruning"] = "global"
    return Task(**asdict(task) | changes)


def _budget(task: Task) -> int:
    """Workers of the first release go on serving a task that they could have served."""
    fits = task.keep is None and is_of_first_release(task)
    fits &= max(task.candidate_bounds().values()) <= NARROW_CANDIDATES
    return NARROW_CANDIDATES if fits else CANDIDATE_BUDGET


def _widths(task: Task, levels: tuple[int, ...], budget: int) -> tuple[int, ...]:
    """As many survivors as the next level's budget allows, and no fewer than 4 × top."""
    widths = [budget // task.ways_on(level, after) for level, after in pairwise(levels)]
    return tuple(max(task.max_kept, min(width, NARROW_KEPT)) for width in (*widths, NARROW_KEPT))


def _fewest_levels(task: Task) -> tuple[int, ...]:
    """The fewest that fit the budget at the least width, and of those the fewest candidates."""
    # Without noise, fewer levels only save rounds, which is worth fewer candidates.
    budget = CANDIDATE_BUDGET if task.noise_epsilon else CANDIDATE_BUDGET // 4
    # For each length, the best way there: its number of levels, its candidates and its levels.
    best: list[tuple[int, int, tuple[int, ...]]] = [(0, 0, ())]
    for after in range(1, task.length + 1):
        ways = []
        for level, (count, total, levels) in enumerate(best):
            prefixes = min(task.max_kept, task.ways_on(0, level)) if level else 1
            candidates = prefixes * task.ways_on(level, after)
            if candidates <= budget or level == after - 1:
                ways.append((count + 1, total + candidates, (*levels, after)))
        best.append(min(ways))
    return best[-1][2]


def _noise_shares(levels: tuple[int, ...], epsilon: float) -> tuple[int, ...]:
    """In hundredths. The less noise, the surer a top prefix survives, and the less it needs.

    The figures were chosen on generated crowds (benchmarks/accuracy.py).
    """
    *earlier, _ = levels
    last = round(50 + 23 * min(epsilon, 1))
    return (*(max(1, round((100 - last) * level / sum(earlier))) for level in earlier), last)
