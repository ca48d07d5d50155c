"""The requester: it submits tasks to the cloud and collects their results."""

import asyncio
import logging
import os
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import msgspec

from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import InputError, TaskError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role, check_name
from hushpath.protocol.machine.party import Store
from hushpath.protocol.parties.requester import MAX_REPLY_BYTES, RequesterMachine
from hushpath.protocol.task.encoding import task_fields
from hushpath.protocol.task.parameters import Task, is_task_id
from hushpath.protocol.task.result import Result
from hushpath.protocol.wire.messages import (
    TASK_ID_BYTES,
    AskResult,
    AskRuns,
    AskStatus,
    Cancel,
    Delete,
    Request,
    StopRepeating,
    Submit,
)
from hushpath.protocol.wire.signed_task import read_task
from hushpath.protocol.wire.status import TaskStatus
from hushpath.roles.actor import Actor, TransportChoice
from hushpath.roles.servers import DEFAULT_CLOUD_ADDRESS
from hushpath.transports.interface import Limits

_POLL_EVERY = 0.2
_POLL_BETWEEN_WINDOWS = 2.0

_Reply = TypeVar("_Reply")


class Requester(Actor[RequesterMachine]):
    """Each call raises `TaskError` if the cloud has not answered within `timeout` seconds.

    In place of a task's id stands its name, for its latest run, or NAME@N for its N-th.
    """

    def __init__(
        self,
        identity: Identity,
        *,
        cloud: str = DEFAULT_CLOUD_ADDRESS,
        cloud_certificate: Certificate,
        timeout: float = 15.0,
        transport: TransportChoice = None,
    ) -> None:
        super().__init__(identity, Role.REQUESTER, None, transport)
        self._cloud_address = cloud
        self._cloud = self._checked_server(cloud_certificate, Role.CLOUD)
        check_number("timeout", timeout, 0.01, 10**7)
        self._timeout = timeout

    async def submit(self, task: Task) -> TaskStatus:
        encoded = msgspec.json.encode(task_fields(task))
        read_task(encoded)
        if task.name is not None:
            await self._require_revision("naming or repeating a task")
        status = _parse(await self._ask(Submit(_nonce(), encoded)), TaskStatus)
        for server in filter(None, (*status.fogs, status.teller)):
            if not server.connected:
                reason = server.problem or f"{server.name} is not connected to the cloud"
                self._log(logging.WARNING, "server_awaited", task=status.id, reason=reason)
        return status

    async def tasks(self, name: str | None = None) -> list[TaskStatus]:
        """This requester's running and kept tasks, or the runs of one name, oldest first."""
        if name is not None:
            check_name(name)
        if await self._revision():
            return _parse(await self._ask(AskRuns(_nonce(), name)), list[TaskStatus])
        # Such a cloud has no names, and lists only the latest of its finished tasks.
        return [] if name else _parse(await self._ask(AskStatus(_nonce(), None)), list[TaskStatus])

    async def status(self, task_id: str) -> TaskStatus:
        reply = await self._ask(AskStatus(_nonce(), await self._id_of(task_id)))
        return _parse(reply, tuple[TaskStatus])[0]

    async def result(self, task_id: str) -> Result:
        """While the task runs, the result holds the levels that have finished.

        A name stands for its latest run that has ended, if there is one.
        """
        wanted = await self._id_of(task_id, prefer_ended=True)
        return Result.from_json(await self._ask(AskResult(_nonce(), wanted)))

    async def results(self, name: str) -> list[Result]:
        """Of every kept run of a name that has ended, in the order of the runs."""
        runs = await self._runs(name)
        return [await self.result(run.id) for run in runs if run.state != "running"]

    async def cancel(self, task_id: str, *, let_finish: bool = False) -> TaskStatus:
        """A name also stops repeating. With `let_finish`, that is all: its runs are left to end."""
        if not _is_name(task_id):
            if let_finish:
                raise InputError("only a task that is given by its name alone can be let finish")
            wanted = await self._id_of(task_id)
            return _parse(await self._ask(Cancel(_nonce(), wanted)), TaskStatus)
        latest = (await self._runs(task_id))[-1]
        for run in _parse(await self._ask(StopRepeating(_nonce(), task_id)), list[TaskStatus]):
            latest = run if let_finish or run.state != "running" else await self.cancel(run.id)
        return latest

    async def delete(self, task_id: str) -> list[TaskStatus]:
        """Erase a result at the cloud, or by a name all of its results. Gives what was erased."""
        await self._require_revision("deleting a result")
        doomed = await self._runs(task_id) if _is_name(task_id) else [await self.status(task_id)]
        if _is_name(task_id) and any(run.repeats or run.state == "running" for run in doomed):
            raise InputError(f"{task_id} is still running or repeating: cancel it first")
        for run in doomed:
            await self._ask(Delete(_nonce(), bytes.fromhex(run.id)))
        return doomed

    async def wait(
        self,
        task_id: str,
        on_status: Callable[[TaskStatus], None] | None = None,
        on_silence: Callable[[str], None] | None = None,
    ) -> Result:
        """Wait for the task to end, however long the cloud is away in between.

        `on_silence` is given the cause each time that the cloud has not answered in `timeout`.
        """
        status, is_fresh = await self.status(task_id), True
        while True:
            if on_status is not None and is_fresh:
                on_status(status)
            try:
                if status.state != "running":
                    return await self.result(status.id)
                idle = all(fog.stage == "window" for fog in status.fogs)
                await asyncio.sleep(_POLL_BETWEEN_WINDOWS if idle else _POLL_EVERY)
                status, is_fresh = await self.status(status.id), True
            except _NoAnswerError as silence:
                is_fresh = False
                if on_silence is not None:
                    on_silence(str(silence))

    async def _runs(self, name: str) -> list[TaskStatus]:
        if not (runs := await self.tasks(name)):
            raise InputError(f"you have no task {name!r}")
        return runs

    async def _id_of(self, task: str, *, prefer_ended: bool = False) -> bytes:
        if is_task_id(task):
            return bytes.fromhex(task)
        name, has_number, number = task.partition("@")
        runs = await self._runs(name)
        if has_number:
            runs = [run for run in runs if str(run.run) == number]
        elif prefer_ended:
            runs = [run for run in runs if run.state != "running"] or runs
        if not runs:
            raise InputError(f"the cloud keeps no run {number[:20]!r} of {name}")
        return bytes.fromhex(runs[-1].id)

    async def _revision(self) -> int:
        await self._until_answered(lambda: self._machine.server_link.enrolled)
        return self._machine.server_link.revision

    async def _require_revision(self, what: str) -> None:
        if not await self._revision():
            raise InputError(f"{what} needs a later Hushpath at {self._cloud.name}: upgrade it")

    async def _start(self, store: Store, now: float) -> None:
        self._machine = RequesterMachine(self._identity, self._cloud)
        limits = Limits(message_bytes=MAX_REPLY_BYTES)
        await self._dial(self._cloud_address, self._machine.server_link, limits)

    async def _ask(self, request: Request) -> bytes:
        await self._until(lambda: self._connections and not self._stopped.is_set())
        machine = self._machine
        self._step(partial(machine.ask, request))
        try:
            await self._until_answered(lambda: request.nonce in machine.replies)
            reply = machine.replies[request.nonce]
        finally:
            machine.withdraw(request.nonce)
        if reply.error is not None:
            raise InputError(reply.error)
        return reply.body

    async def _until_answered(self, condition: Callable[[], bool]) -> None:
        await self._until(lambda: self._connections and not self._stopped.is_set())
        try:
            async with asyncio.timeout(self._timeout):
                await self._until(lambda: condition() or self._machine.server_link.refusal)
        except TimeoutError:
            silent = f"{self._cloud.name} at {self._cloud_address} did not answer"
            raise _NoAnswerError(self._link_problem or silent) from None
        self._raise_if_refused()


class _NoAnswerError(TaskError):
    pass


def _nonce() -> bytes:
    return os.urandom(TASK_ID_BYTES)


def _is_name(task: str) -> bool:
    return not is_task_id(task) and "@" not in task


def _parse(body: bytes, kind: type[_Reply]) -> _Reply:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise TaskError("the cloud's reply could not be read") from None
