"""Answers requesters, and begins their tasks. Each sees its own, and nothing of anyone else's."""

from collections.abc import Iterable
from hashlib import sha256
from typing import Protocol

import msgspec
from msgspec.structs import replace

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.identity.keys import PeerId, label
from hushpath.protocol.machine.party import Counted, Party
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT
from hushpath.protocol.parties.cloud_task import CloudTask, Ledger, expiry
from hushpath.protocol.parties.requests.archive import Archive
from hushpath.protocol.parties.requests.repeating import Calendar, Repeating, Schedule, first_due
from hushpath.protocol.task.parameters import MAX_FOG_NODES, Task
from hushpath.protocol.task.settling import settled
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    TASK_ID_BYTES,
    AskResult,
    AskRuns,
    AskStatus,
    Cancel,
    Delete,
    Reply,
    Request,
    StopRepeating,
    Submit,
)
from hushpath.protocol.wire.signed_task import Assignment, read_task
from hushpath.protocol.wire.status import TaskStatus

# So that one requester cannot take every slot.
MAX_TASKS_PER_REQUESTER = MAX_RUNNING_TASKS // 4
_MOST_LISTED = 200
# After a start, fog nodes get this long to return before a run is shared out among them.
_SETTLE = 4 * FOG_HEARTBEAT
_RETRY_RUN = 2 * FOG_HEARTBEAT


class RunningTasks(Protocol):
    """The side of the cloud that faces its fog nodes and tellers."""

    tasks: dict[bytes, CloudTask]

    def connected(self, now: float, *roles: Role) -> set[str]: ...

    def status(self, task: CloudTask, now: float) -> TaskStatus: ...

    def begin(self, assignment: Assignment, ledger: Ledger, now: float) -> None: ...

    def cancel(self, task: CloudTask, now: float) -> None: ...


class Desk:
    def __init__(
        self,
        party: Party,
        cloud: RunningTasks,
        calendar: Calendar,
        retention: float | None,
        now: float,
    ) -> None:
        self._party, self._cloud, self._calendar = party, cloud, calendar
        stored = party.store.scan("repeating/", Schedule)
        repeating = (Repeating(schedule, party.store, calendar) for _, schedule in stored)
        self._repeating = {(each.schedule.requester, each.name): each for each in repeating}
        for each in self._repeating.values():
            each.next_try = max(each.next_try, now + _SETTLE)
        self.archive = Archive(party, retention, self._is_latest_of_repeating)

    def deadline(self) -> float:
        return min([self.archive.deadline, *(each.next_try for each in self._repeating.values())])

    def tick(self, now: float) -> None:
        for repeating in list(self._repeating.values()):
            if now >= repeating.next_try:
                self._run_again(repeating, now)
        self.archive.tick(now)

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
                finished = self.archive.result(requester, request.task)
                return finished or self._cloud.tasks[request.task].result().to_json()
            case Cancel():
                if self._status(requester, request.task, now).state == "running":
                    self._cloud.cancel(self._cloud.tasks[request.task], now)
                return msgspec.json.encode(self._status(requester, request.task, now))
            case AskRuns():
                return msgspec.json.encode(self._runs(requester, request.name, now))
            case StopRepeating():
                self._stop(requester, request.name, "its requester stopped it")
                return msgspec.json.encode(self._runs(requester, request.name, now))
            case Delete():
                self._delete(requester, request.task)
                return b"null"
            case _:
                statuses = self._runs(requester, None, now)
                ended = [each.id for each in statuses if each.state != "running"]
                older = set(ended[:-_MOST_LISTED])
                return msgspec.json.encode([each for each in statuses if each.id not in older])

    def _submit(self, requester: PeerId, request: Submit, now: float) -> TaskStatus:
        task_id = sha256(label("task id") + requester + request.nonce).digest()[:TASK_ID_BYTES]
        if task_id in self._cloud.tasks or self.archive.has_ended(task_id):
            return self._status(requester, task_id, now)
        task, run, repeating = read_task(request.task), None, None
        if task.name is not None:
            run = self._next_run_of(requester, task.name, now)
        if task.every is not None and run is not None:
            if sum(owner == requester for owner, _ in self._repeating) >= MAX_TASKS_PER_REQUESTER:
                raise InputError(
                    f"you have {MAX_TASKS_PER_REQUESTER} repeating tasks, which is the limit"
                )
            repeating = Repeating.first(
                requester, task, task_id, run, now, self._party.store, self._calendar
            )
        self._begin(requester, task_id, task, run, first_due(task, now), now)
        if repeating is not None:
            repeating.save()
            self._repeating[requester, repeating.name] = repeating
        return self._status(requester, task_id, now)

    def _next_run_of(self, requester: PeerId, name: str, now: float) -> int:
        """A name that is used again carries on from its earlier runs."""
        runs = self._runs(requester, name, now)
        if (requester, name) in self._repeating or any(each.state == "running" for each in runs):
            raise InputError(
                f"your task {name} is still running or repeating: cancel it, or use another name"
            )
        return 1 + max((each.run or 0 for each in runs), default=0)

    def _begin(
        self,
        requester: PeerId,
        task_id: bytes,
        task: Task,
        run: int | None,
        due: float,
        now: float,
        also: Iterable[str] = (),
    ) -> None:
        """Without regions, the task goes to the connected fog nodes and to those in `also`."""
        connected = self._cloud.connected(now, Role.FOG)
        fogs = tuple(task.regions or sorted(connected.union(also))[:MAX_FOG_NODES])
        if not fogs:
            raise InputError("no fog node is connected: start one, or name them under [regions]")
        if len(self._cloud.tasks) >= MAX_RUNNING_TASKS:
            raise InputError(f"{MAX_RUNNING_TASKS} tasks are running, which is the limit")
        if len(self._running_for(requester)) >= MAX_TASKS_PER_REQUESTER:
            raise InputError(
                f"you have {MAX_TASKS_PER_REQUESTER} running tasks, which is the limit for one "
                "requester: cancel one, or wait for one to end"
            )
        if self._party.is_revoked:
            raise InputError("the cloud's certificate has been revoked, so it cannot sign tasks")
        if self._party.identity.certificate.expires <= now:
            raise InputError("the cloud's certificate has expired, so it cannot sign tasks")
        _check_teller(task, fogs)
        ledger = Ledger.opened(requester, fogs, now)
        if run is not None:
            ledger = replace(ledger, name=task.name, run=run, scheduled=due)
        # Only the cloud needs these, and workers of the first release would refuse them.
        task = replace(task, name=None, every=None)
        self._party.note("task_submitted", task=task_id.hex(), fogs=len(fogs))
        task = settled(task, len(fogs))
        self._cloud.begin(Assignment(task_id, fogs, expiry(task, now), task), ledger, now)

    def _run_again(self, repeating: Repeating, now: float) -> None:
        """Of several runs that are due, only the latest begins: each would cost the workers."""
        requester, name = repeating.schedule.requester, repeating.name
        if requester in self._party.revocations.peers:
            self._stop(requester, name, "its requester was revoked")
            return
        periods = repeating.latest_due(now)
        # A fog node that served the last run is waited for, even if it is away just now.
        last = self._runs(requester, name, now)[-1:]
        served = [fog.name for each in last for fog in each.fogs if fog.failure is None]
        try:
            task_id, task = repeating.run_id(periods), repeating.task(periods)
            run, due = repeating.run_number(periods), repeating.due(periods)
            self._begin(requester, task_id, task, run, due, now, served)
        except InputError as error:
            if repeating.problem != str(error):
                self._party.warn("run_delayed", name=name, reason=str(error))
            repeating.problem, repeating.next_try = str(error), now + _RETRY_RUN
            return
        if skipped := repeating.began(periods):
            self._party.warn("runs_missed", name=name, runs=skipped)
            self._party.events.append(Counted("runs_missed", "", skipped))
        self.archive.review()

    def _stop(self, requester: PeerId, name: str, reason: str) -> None:
        if repeating := self._repeating.pop((requester, name), None):
            repeating.erase()
            self._party.note("repeating_stopped", name=name, reason=reason)
            self.archive.review()

    def _delete(self, requester: PeerId, task_id: bytes) -> None:
        """What is not there counts as deleted, since a request may come twice."""
        if any(task.id == task_id for task in self._running_for(requester)):
            raise InputError(f"task {task_id.hex()} is still running: cancel it first")
        status = self.archive.status(requester, task_id)
        if status is not None and self._is_latest_of_repeating(requester, status):
            raise InputError(
                f"this is the latest run of {status.name}, which still repeats: cancel that first"
            )
        self.archive.delete(requester, task_id)

    def _is_latest_of_repeating(self, requester: PeerId, status: TaskStatus) -> bool:
        """That run is how its requester sees that the task goes on."""
        repeating = self._repeating.get((requester, status.name or ""))
        return repeating is not None and repeating.schedule.run == status.run

    def _status(self, requester: PeerId, task_id: bytes, now: float) -> TaskStatus:
        """Another requester's task looks just like one that does not exist."""
        task = self._cloud.tasks.get(task_id)
        if task is not None and task.ledger.requester == requester:
            return self._with_repetition(requester, self._cloud.status(task, now))
        status = self.archive.status(requester, task_id)
        if status is None:
            is_lost = "state_missing" in self._party.problems
            hint = "; the cloud may be running on the wrong state folder" * is_lost
            raise InputError(f"you have no task {task_id.hex()}{hint}")
        return self._with_repetition(requester, status)

    def _runs(self, requester: PeerId, name: str | None, now: float) -> list[TaskStatus]:
        """The running and kept tasks of one name, or of any, oldest first."""
        running = (self._cloud.status(task, now) for task in self._running_for(requester))
        statuses = [
            self._with_repetition(requester, each)
            for each in (*self.archive.statuses(requester), *running)
            if name in (None, each.name)
        ]
        return sorted(statuses, key=lambda each: (each.run or 0) if name else each.submitted)

    def _with_repetition(self, requester: PeerId, status: TaskStatus) -> TaskStatus:
        repeating = self._repeating.get((requester, status.name or ""))
        return replace(status, repeats=repeating.status()) if repeating else status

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
