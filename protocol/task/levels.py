"""What each level of a task may spend, and the rule by which its workers choose nodes."""

from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sampling import Budget, Rule


def level_rule(task: Task, level: int, candidates: int) -> Rule:
    sampler = task.traits.sampler
    # Everyone holds a node at level 1, so there the fog node can draw the sample itself.
    if sampler is None or level == 1:
        return Rule(candidates, candidates, halved=sampler is not None)
    return sampler(candidates, Budget(task.level_epsilon(level), task.sampling_share, task.alpha))


def level_noise_epsilon(task: Task, level: int) -> float | None:
    """Half of the budget for the last level, whose counts are the result.

    The rest goes to level j in proportion to j, because counts shrink with depth.
    """
    if task.noise_epsilon is None or task.length == 1:
        return task.noise_epsilon
    if level == task.length:
        return task.noise_epsilon / 2
    return task.noise_epsilon * level / (task.length * (task.length - 1))
