"""The requester: it submits tasks to the cloud and collects their results."""

import asyncio
import os
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import msgspec

from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import InputError, TaskError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role
from hushpath.protocol.machine.party import Store
from hushpath.protocol.parties.requester import MAX_REPLY_BYTES, RequesterMachine
from hushpath.protocol.task.encoding import task_fields
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import Result
from hushpath.protocol.wire.messages import (
    TASK_ID_BYTES,
    AskResult,
    AskStatus,
    Cancel,
    Request,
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
    """Each call raises `TaskError` if the cloud has not answered within `timeout` seconds."""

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
        return _parse(await self._ask(Submit(_nonce(), encoded)), TaskStatus)

    async def tasks(self) -> list[TaskStatus]:
        """This requester's running tasks and its latest finished ones, oldest first."""
        return _parse(await self._ask(AskStatus(_nonce(), None)), list[TaskStatus])

    async def status(self, task_id: str) -> TaskStatus:
        reply = await self._ask(AskStatus(_nonce(), _task_id(task_id)))
        return _parse(reply, tuple[TaskStatus])[0]

    async def result(self, task_id: str) -> Result:
        """While the task runs, the result holds the levels that have finished."""
        return Result.from_json(await self._ask(AskResult(_nonce(), _task_id(task_id))))

    async def cancel(self, task_id: str) -> TaskStatus:
        return _parse(await self._ask(Cancel(_nonce(), _task_id(task_id))), TaskStatus)

    async def wait(
        self, task_id: str, on_status: Callable[[TaskStatus], None] | None = None
    ) -> Result:
        """Wait for the task to end, however long the cloud is away in between."""
        status = await self.status(task_id)
        while True:
            if on_status is not None:
                on_status(status)
            try:
                if status.state != "running":
                    return await self.result(task_id)
                idle = all(fog.stage == "window" for fog in status.fogs)
                await asyncio.sleep(_POLL_BETWEEN_WINDOWS if idle else _POLL_EVERY)
                status = await self.status(task_id)
            except _NoAnswerError:
                continue

    async def _start(self, store: Store, now: float) -> None:
        self._machine = RequesterMachine(self._identity, self._cloud)
        limits = Limits(message_bytes=MAX_REPLY_BYTES)
        await self._dial(self._cloud_address, self._machine.server_link, limits)

    async def _ask(self, request: Request) -> bytes:
        await self._until(lambda: self._connections and not self._stopped.is_set())
        machine = self._machine
        self._step(partial(machine.ask, request))
        try:
            async with asyncio.timeout(self._timeout):
                await self._until(
                    lambda: request.nonce in machine.replies or machine.server_link.refusal
                )
            self._raise_if_refused()
            reply = machine.replies[request.nonce]
        except TimeoutError:
            silent = f"{self._cloud.name} at {self._cloud_address} did not answer"
            raise _NoAnswerError(self._link_problem or silent) from None
        finally:
            machine.withdraw(request.nonce)
        if reply.error is not None:
            raise InputError(reply.error)
        return reply.body


class _NoAnswerError(TaskError):
    pass


def _nonce() -> bytes:
    return os.urandom(TASK_ID_BYTES)


def _task_id(text: str) -> bytes:
    try:
        task_id = bytes.fromhex(text)
    except ValueError:
        task_id = b""
    if len(task_id) != TASK_ID_BYTES:
        raise InputError(f"{text[:40]!r} is not a task id")
    return task_id


def _parse(body: bytes, kind: type[_Reply]) -> _Reply:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise TaskError("the cloud's reply could not be read") from None
