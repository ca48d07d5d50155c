"""What each level of a task may spend, and the rule by which its workers choose nodes."""

from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sampling import Budget, Rule


def level_rule(task: Task, level: int, candidates: int) -> Rule:
    sampler = task.traits.sampler
    # Everyone holds a node at level 1, so there the fog node can draw the sample itself.
    if sampler is None or level == 1:
        return Rule(candidates, candidates, halved=sampler is not None)
    return sampler(candidates, Budget(task.level_epsilon(level), task.sampling_share, task.alpha))


def level_budgets(task: Task) -> dict[int, float]:
    """Each counted level's part of `noise_epsilon`, or nothing for a task without noise.

    `noise_shares` are only proportions, so no task can make the parts add up to more. Without
    them, half goes to the last level, whose counts are the result. The rest goes to level j in
    proportion to j, because counts shrink with depth.
    """
    if task.noise_epsilon is None:
        return {}
    if shares := task.noise_shares:
        parts = (task.noise_epsilon * share / sum(shares) for share in shares)
        return dict(zip(task.counted_levels, parts, strict=True))
    *earlier, last = task.counted_levels
    budgets = {level: task.noise_epsilon * level / (2 * sum(earlier)) for level in earlier}
    return budgets | {last: task.noise_epsilon / (2 if earlier else 1)}


def level_noise_epsilon(task: Task, level: int) -> float | None:
    """The ε of each count's noise. One worker moves a level's counts by `routes` in all."""
    return None if task.noise_epsilon is None else level_budgets(task)[level] / task.routes
