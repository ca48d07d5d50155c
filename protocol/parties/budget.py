"""A worker's privacy budget: what it has spent, and what the tasks that it has joined reserve."""

from hushpath.protocol.machine.party import Party
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.policy import Policy, task_epsilon


class Budget:
    """A task is charged when the worker first answers in it. One that ends earlier is free."""

    def __init__(self, party: Party, policy: Policy) -> None:
        self._party, self._policy = party, policy
        costs = dict(party.store.scan("spent/", float))
        self.spent = sum(costs.values())
        # The tasks without noise. Earlier versions marked none, but only such a task is free.
        self._exact = {name for name, _ in party.store.scan("exact/", bool)}
        self._exact |= {name for name, cost in costs.items() if cost == 0}
        self._reserved: dict[bytes, Task] = {}

    def objection(self, task_id: bytes, task: Task) -> str | None:
        # The record of a charge also bars a second run of the same task.
        if self._is_charged(task_id):
            return "this worker has already left the task"
        joined = self._reserved.values()
        return self._policy.objection(
            task,
            self.spent + sum(map(task_epsilon, joined)),
            len(self._exact) + sum(each.noise_epsilon is None for each in joined),
        )

    def reserve(self, task_id: bytes, task: Task) -> None:
        if not self._is_charged(task_id):
            self._reserved[task_id] = task

    def charge(self, task_id: bytes) -> None:
        if task := self._reserved.pop(task_id, None):
            epsilon = float(task_epsilon(task))
            self.spent += epsilon
            if task.noise_epsilon is None:
                self._exact.add(task_id.hex())
                self._party.store.put(f"exact/{task_id.hex()}", True)
            self._party.store.put(f"spent/{task_id.hex()}", epsilon)

    def release(self, task_id: bytes) -> None:
        self._reserved.pop(task_id, None)

    def _is_charged(self, task_id: bytes) -> bool:
        return self._party.store.get(f"spent/{task_id.hex()}", float) is not None
