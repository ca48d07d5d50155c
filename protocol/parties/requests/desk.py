"""Answers requesters. Each sees its own tasks, and nothing of anyone else's."""

from hashlib import sha256
from typing import Protocol

import msgspec

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.identity.keys import PeerId, label
from hushpath.protocol.machine.party import Party
from hushpath.protocol.parties.cloud_task import CloudTask, Ledger, expiry
from hushpath.protocol.task.parameters import MAX_FOG_NODES, Task
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    TASK_ID_BYTES,
    AskResult,
    AskStatus,
    Cancel,
    Reply,
    Request,
    Submit,
)
from hushpath.protocol.wire.signed_task import Assignment, read_task
from hushpath.protocol.wire.status import TaskStatus

# So that one requester cannot take every slot.
MAX_TASKS_PER_REQUESTER = MAX_RUNNING_TASKS // 4
_MOST_LISTED = 200


class RunningTasks(Protocol):
    """The side of the cloud that faces its fog nodes and tellers."""

    tasks: dict[bytes, CloudTask]

    def connected(self, now: float, *roles: Role) -> set[str]: ...

    def begin(self, assignment: Assignment, ledger: Ledger, now: float) -> None: ...

    def cancel(self, task: CloudTask, now: float) -> None: ...


class Desk:
    def __init__(self, party: Party, cloud: RunningTasks) -> None:
        self._party, self._cloud = party, cloud

    def reply(self, requester: PeerId, request: Request, now: float) -> Reply:
        try:
            return Reply(request.nonce, None, self._serve(requester, request, now))
        except InputError as error:
            return Reply(request.nonce, str(error)[:500], b"")

    def _serve(self, requester: PeerId, request: Request, now: float) -> bytes:
        match request:
            case Submit():
                return msgspec.json.encode(self._submit(requester, request, now))
            case AskStatus(task=bytes() as task_id):
                return msgspec.json.encode([self._status(requester, task_id, now)])
            case AskResult():
                self._status(requester, request.task, now)
                finished = self._party.store.get(
                    f"result/{requester.hex()}/{request.task.hex()}", bytes
                )
                return finished or self._cloud.tasks[request.task].result().to_json()
            case Cancel():
                if self._status(requester, request.task, now).state == "running":
                    self._cloud.cancel(self._cloud.tasks[request.task], now)
                return msgspec.json.encode(self._status(requester, request.task, now))
            case _:
                return msgspec.json.encode(self._statuses(requester, now))

    def _submit(self, requester: PeerId, request: Submit, now: float) -> TaskStatus:
        task_id = sha256(label("task id") + requester + request.nonce).digest()[:TASK_ID_BYTES]
        name = task_id.hex()
        finished = self._party.store.get(f"status/{requester.hex()}/{name}", TaskStatus)
        if task_id in self._cloud.tasks or finished is not None:
            return self._status(requester, task_id, now)
        task = read_task(request.task)
        fogs = tuple(task.regions or sorted(self._cloud.connected(now, Role.FOG))[:MAX_FOG_NODES])
        if not fogs:
            raise InputError("no fog node is connected: start one, or name them under [regions]")
        if len(self._cloud.tasks) >= MAX_RUNNING_TASKS:
            raise InputError(f"{MAX_RUNNING_TASKS} tasks are running, which is the limit")
        if len(self._running_for(requester)) >= MAX_TASKS_PER_REQUESTER:
            raise InputError(
                f"you have {MAX_TASKS_PER_REQUESTER} running tasks, which is the limit for one "
                "requester: cancel one, or wait for one to end"
            )
        if self._party.identity.certificate.expires <= now:
            raise InputError("the cloud's certificate has expired, so it cannot sign tasks")
        _check_teller(task, fogs)
        assignment = Assignment(task_id, fogs, expiry(task, now), task)
        self._party.note("task_submitted", task=name, fogs=len(fogs))
        self._cloud.begin(assignment, Ledger.opened(requester, fogs, now), now)
        return self._status(requester, task_id, now)

    def _status(self, requester: PeerId, task_id: bytes, now: float) -> TaskStatus:
        """Another requester's task looks just like one that does not exist."""
        task = self._cloud.tasks.get(task_id)
        if task is not None and task.ledger.requester == requester:
            return task.status(self._cloud.connected(now, Role.FOG, Role.TELLER))
        status = self._party.store.get(f"status/{requester.hex()}/{task_id.hex()}", TaskStatus)
        if status is None:
            raise InputError(f"you have no task {task_id.hex()}")
        return status

    def _statuses(self, requester: PeerId, now: float) -> list[TaskStatus]:
        """Every running task and the latest finished ones, oldest first."""
        connected = self._cloud.connected(now, Role.FOG, Role.TELLER)
        finished = [
            each for _, each in self._party.store.scan(f"status/{requester.hex()}/", TaskStatus)
        ]
        finished.sort(key=lambda status: status.submitted)
        running = [task.status(connected) for task in self._running_for(requester)]
        return sorted(finished[-_MOST_LISTED:] + running, key=lambda status: status.submitted)

    def _running_for(self, requester: PeerId) -> list[CloudTask]:
        return [task for task in self._cloud.tasks.values() if task.ledger.requester == requester]


def _check_teller(task: Task, fogs: tuple[str, ...]) -> None:
    if not task.traits.has_teller:
        if task.teller is not None or task.expected_workers is not None:
            raise InputError(
                f"method {task.method} has no teller and no uploads: remove teller and "
                "expected_workers, or change the method"
            )
    elif task.teller is None:
        raise InputError(f'method {task.method} needs a teller: add teller = "NAME" to the task')
    elif task.teller in fogs:
        raise InputError(f"{task.teller} is a fog node, and the teller must be another party")
