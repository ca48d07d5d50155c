"""A worker's privacy budget: what it has spent, and what the tasks that it has joined reserve."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.machine.party import NEVER, Party, Store
from hushpath.protocol.task.declines import Decline, Objection
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.policy import Policy, objection_to, task_epsilon
from hushpath.protocol.task.trips import DAY

# Periods are counted from a Monday, so that weeks begin on one.
_FIRST_MONDAY = 4 * DAY


class Charge(Struct, frozen=True, kw_only=True):
    """One line of a worker's ledger. It says nothing of where the worker was."""

    format: Literal[1] = 1
    # The first release kept only the cost. A backup lacks whatever was spent after it was made.
    origin: Literal["answer", "earlier release", "restore"] = "answer"
    at: float | None
    epsilon: float
    exact_tasks: int
    method: str | None = None
    length: int | None = None
    fog: str | None = None
    teller: str | None = None

    @classmethod
    def of(cls, task: Task, fog: str | None, at: float | None) -> "Charge":
        return cls(
            at=at,
            epsilon=float(task_epsilon(task)),
            exact_tasks=int(task.noise_epsilon is None),
            method=task.method,
            length=task.length,
            fog=fog,
            teller=task.teller,
        )


class Restored(Struct, frozen=True, kw_only=True):
    """Left in a state that came from a backup, until the worker has started on it."""

    format: Literal[1] = 1
    at: float


def read_charges(store: Store) -> dict[str, Charge]:
    # Only a task without noise is free.
    return {
        name: Charge(origin="earlier release", at=None, epsilon=cost, exact_tasks=int(cost == 0))
        for name, cost in store.scan("spent/", float)
    } | dict(store.scan("charge/", Charge))


def write_charge(store: Store, name: str, charge: Charge) -> None:
    # The bare cost is what the first release reads.
    store.put(f"spent/{name}", charge.epsilon)
    store.put(f"charge/{name}", charge)


def erase_task(store: Store, name: str) -> None:
    """Only what the task was charged is kept."""
    for kind in ("offer", "routes", "level"):
        store.delete(f"{kind}/{name}")


def period_around(policy: Policy, now: float) -> tuple[float, float]:
    if policy.budget_period is None:
        return -NEVER, NEVER
    number = (now - _FIRST_MONDAY) // policy.budget_period
    start = _FIRST_MONDAY + number * policy.budget_period
    return start, start + policy.budget_period


def spent_since(charges: Iterable[Charge], start: float) -> float:
    """Later periods count too, so that setting the clock back frees nothing."""
    return sum(each.epsilon for each in charges if each.at is None or each.at >= start)


def charge_for_restore(policy: Policy, charges: Iterable[Charge], at: float) -> Charge:
    """All that was left, since it may have been spent after the backup was made."""
    charges = list(charges)
    spent = spent_since(charges, period_around(policy, at)[0])
    exact = (policy.max_exact_tasks or 0) - sum(each.exact_tasks for each in charges)
    left = max(0.0, policy.total_epsilon - spent)
    return Charge(origin="restore", at=at, epsilon=left, exact_tasks=max(0, exact))


class Budget:
    """A task is charged when the worker first answers in it. One that ends earlier is free."""

    def __init__(self, party: Party, policy: Policy, fog: str) -> None:
        self._party, self._policy, self._fog = party, policy, fog
        self._charges = read_charges(party.store)
        self._reserved: dict[bytes, Task] = {}
        self._now = self._start = -NEVER
        # When the present period ends.
        self.renews = NEVER
        if restored := party.store.get("restored", Restored):
            charge = charge_for_restore(policy, self._charges.values(), restored.at)
            self._record(f"restore-{restored.at:.3f}", charge)
            party.store.delete("restored")
            more = "the period ends" if policy.budget_period else "total_epsilon is raised"
            party.warn(
                "budget_unknown",
                reason="this state is from a backup, which lacks later tasks, so what was left "
                f"counts as spent: nothing more is until {more}",
            )

    @property
    def spent(self) -> float:
        """In all periods together."""
        return spent_since(self._charges.values(), -NEVER)

    def advance(self, now: float) -> None:
        """Sets the time for the calls that follow."""
        self._now = now
        if not self._start <= now < self.renews or self._start == -NEVER:
            self._start, self.renews = period_around(self._policy, now)
            for name, charge in list(self._charges.items()) if self.renews < NEVER else ():
                if charge.at is None:
                    self._record(name, replace(charge, at=now))

    def objection(self, task_id: bytes, task: Task) -> Objection | None:
        # The record of a charge also bars a second run of the same task.
        if task_id.hex() in self._charges:
            return Objection(Decline.ANSWERED, "this worker has already left the task")
        reserved = (Charge.of(each, None, None) for each in self._reserved.values())
        charges = [*self._charges.values(), *reserved]
        return objection_to(
            task,
            self._policy,
            spent_since(charges, self._start),
            sum(each.exact_tasks for each in charges),
        )

    def reserve(self, task_id: bytes, task: Task) -> None:
        if task_id.hex() not in self._charges:
            self._reserved[task_id] = task

    def charge(self, task_id: bytes) -> None:
        if task := self._reserved.pop(task_id, None):
            self._record(task_id.hex(), Charge.of(task, self._fog, self._now))

    def release(self, task_id: bytes) -> bool:
        """Whether that has freed anything."""
        return self._reserved.pop(task_id, None) is not None

    def _record(self, name: str, charge: Charge) -> None:
        self._charges[name] = charge
        write_charge(self._party.store, name, charge)
