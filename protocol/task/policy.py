"""What a worker is willing to take part in."""

from msgspec import Struct

from hushpath.protocol.checks import check_number, check_whole
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import check_name
from hushpath.protocol.task.declines import Decline, Objection
from hushpath.protocol.task.methods import SMALLEST_PIECE
from hushpath.protocol.task.parameters import MAX_G, Task

# Budgets are sums of decimal fractions, which floating point can overshoot.
_ROUNDING = 1e-9


def task_epsilon(task: Task) -> float:
    """What a task takes from a budget: its local ε and the ε of its counts compose."""
    return task.local_epsilon + (task.noise_epsilon or 0.0)


class Policy(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    max_epsilon: float = 4.0
    total_epsilon: float = 20.0
    min_g: int = 8
    min_group: int = 8
    # A task that tolerates less collusion gives each worker fewer guardians.
    min_collusion: float = 0.1
    require_noise: bool = False
    allow_sr: bool = False
    # The names of the tellers that may hold this worker's shares. None accepts any certified one.
    trusted_tellers: tuple[str, ...] | None = None
    # How many tasks without noise it joins in all, since no ε bounds those. None sets no limit.
    max_exact_tasks: int | None = None
    # In seconds. `total_epsilon` then bounds each period, and no longer all time.
    budget_period: float | None = None

    def __post_init__(self) -> None:
        check_number("max_epsilon", self.max_epsilon, 0, 1e9)
        check_number("total_epsilon", self.total_epsilon, 0, 1e9)
        check_whole("min_g", self.min_g, SMALLEST_PIECE, MAX_G)
        check_whole("min_group", self.min_group, SMALLEST_PIECE, 10**6)
        check_number("min_collusion", self.min_collusion, 0, 0.3)
        if self.max_exact_tasks is not None:
            check_whole("max_exact_tasks", self.max_exact_tasks, 0, 10**9)
        if self.budget_period is not None:
            check_number("budget_period, in seconds,", self.budget_period, 1, 2**35)
        if isinstance(self.trusted_tellers, str):
            raise InputError("trusted_tellers must be a list of names")
        for name in self.trusted_tellers or ():
            check_name(name)

    @classmethod
    def accepting(cls, task: Task) -> "Policy":
        """For the workers of a replay, whose owner has chosen the task."""
        return cls(
            max_epsilon=task_epsilon(task),
            total_epsilon=task_epsilon(task),
            min_g=task.base_g,
            min_group=task.least_group,
            min_collusion=task.collusion,
            allow_sr=task.traits.leak is not None,
        )

    def objection(self, task: Task, spent: float, exact_tasks: int = 0) -> str | None:
        """`spent` and `exact_tasks` are of the tasks that were joined before this one."""
        found = objection_to(task, self, spent, exact_tasks)
        return found.text if found else None


def objection_to(task: Task, policy: Policy, spent: float, exact_tasks: int) -> Objection | None:
    epsilon = task_epsilon(task)
    consent = f"allow_{task.method}"
    if task.traits.leak and not getattr(policy, consent, False):
        return Objection(
            Decline.METHOD,
            f"method {task.method} is not differentially private, and {consent} is off",
        )
    if policy.require_noise and task.noise_epsilon is None:
        return Objection(
            Decline.NOISE, "the task has no noise on its counts, and require_noise is on"
        )
    most = policy.max_exact_tasks
    if task.noise_epsilon is None and most is not None and exact_tasks >= most:
        return Objection(
            Decline.BUDGET,
            f"the task has no noise on its counts, and max_exact_tasks, {most}, is reached",
        )
    if epsilon > policy.max_epsilon + _ROUNDING:
        return Objection(
            Decline.EPSILON,
            f"the task's epsilon of {epsilon:g} is over max_epsilon, {policy.max_epsilon:g}",
        )
    if spent + epsilon > policy.total_epsilon + _ROUNDING:
        left = max(0.0, policy.total_epsilon - spent)
        return Objection(
            Decline.BUDGET,
            f"the task needs epsilon {epsilon:g}, and {left:g} of total_epsilon is left",
        )
    if task.traits.has_teller:
        if policy.trusted_tellers is None or task.teller in policy.trusted_tellers:
            return None
        return Objection(Decline.TELLER, f"the teller {task.teller} is not one of trusted_tellers")
    if task.base_g < policy.min_g:
        return Objection(
            Decline.GROUPS, f"the task's g of {task.base_g} is under min_g, {policy.min_g}"
        )
    if task.least_group < policy.min_group:
        return Objection(
            Decline.GROUPS,
            f"the task allows groups of {task.least_group}; min_group is {policy.min_group}",
        )
    if task.collusion < policy.min_collusion:
        return Objection(
            Decline.GROUPS,
            f"the task tolerates collusion of {task.collusion:g}, "
            f"under min_collusion, {policy.min_collusion:g}",
        )
    return None
