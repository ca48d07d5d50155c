"""`submit`, `status`, `result` and `cancel`: the requester's commands."""

import asyncio
import dataclasses
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
import typer

from hushpath.cli.console import local_time, note, warn, write_json
from hushpath.cli.display.output import conclude
from hushpath.cli.display.progress import ProgressView, fog_table
from hushpath.cli.display.screen import plain_console
from hushpath.cli.options.output import AsJson, OutputOptions
from hushpath.cli.options.settings import CloudAddress, CloudCertificate, PartyOptions, setting
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.result import Result
from hushpath.protocol.task.statement import EXACT_WARNING
from hushpath.protocol.wire.status import TaskStatus
from hushpath.roles.credentials import load_certificate, load_identity
from hushpath.roles.requester import Requester
from hushpath.roles.service.config import RequesterConfig
from hushpath.traces.task_file import load_task

_Answer = TypeVar("_Answer")
_ID_HELP = "A task's id, or its first few characters."
_FULL_ID_LENGTH = 32
_STATUS_FORMAT = 1
Wait = Annotated[bool, typer.Option("--wait", help="Follow the task, and show its result.")]


@dataclasses.dataclass(frozen=True, kw_only=True)
class RequesterOptions(PartyOptions):
    cloud: CloudAddress = None
    cloud_certificate: CloudCertificate = None
    timeout: Annotated[
        float | None, setting("timeout", "How long to wait for the cloud (15).", "SECONDS")
    ] = None

    def ask(self, question: Callable[[Requester], Awaitable[_Answer]]) -> _Answer:
        config = self.load(RequesterConfig)

        async def connected() -> _Answer:
            async with Requester(
                load_identity(config.key, config.certificate),
                cloud=config.cloud,
                cloud_certificate=load_certificate(config.cloud_certificate),
                timeout=config.timeout,
            ) as requester:
                return await question(requester)

        return asyncio.run(connected())


def submit(
    task_file: Annotated[Path, typer.Argument(metavar="TASK.toml", help="The task to run.")],
    options: RequesterOptions,
    output: OutputOptions,
    wait: Wait = False,
) -> None:
    if output.out and not wait:
        raise InputError("--out needs --wait; or use `hushpath result --out` later")
    output.check()
    task = load_task(task_file, time.time())
    if task.noise_epsilon is None:
        warn(f"{EXACT_WARNING} Set noise_epsilon; workers with require_noise refuse it otherwise.")
    if task.traits.warning:
        warn(f"{task.traits.warning} Workers refuse it unless their policy allows it.")
    submitted = options.ask(lambda requester: requester.submit(task))
    note(f"Task {submitted.id} went to {', '.join(fog.name for fog in submitted.fogs)}.")
    if wait:
        conclude(options.ask(lambda requester: _follow(requester, submitted.id)), output)
    elif output.as_json:
        _write_statuses([submitted])
    else:
        typer.echo(submitted.id)


def status(
    options: RequesterOptions,
    task_id: Annotated[str | None, typer.Argument(metavar="[ID]", help=_ID_HELP)] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Follow a task, by default the latest, to its end.")
    ] = False,
    as_json: AsJson = False,
) -> None:

    async def look(requester: Requester) -> list[TaskStatus]:
        if task_id is None and not watch:
            return await requester.tasks()
        full_id = await _resolve(requester, task_id)
        if watch:
            await _follow(requester, full_id)
        return [await requester.status(full_id)]

    tasks = options.ask(look)
    if as_json:
        _write_statuses(tasks)
        return
    if not tasks:
        note("You have no tasks.")
    for task in tasks:
        typer.echo(
            f"{task.id}  {task.state}, {task.levels_done} of {task.length} levels, "
            f"submitted {local_time(task.submitted)}"
        )
        if len(tasks) == 1 or task.state not in ("done", "cancelled"):
            plain_console().print(fog_table(task))


def result(
    options: RequesterOptions,
    output: OutputOptions,
    task_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help=f"{_ID_HELP} By default, the latest.")
    ] = None,
    wait: Wait = False,
) -> None:

    async def fetch(requester: Requester) -> Result:
        full_id = await _resolve(requester, task_id)
        return await (_follow(requester, full_id) if wait else requester.result(full_id))

    output.check()
    conclude(options.ask(fetch), output)


def cancel(
    task_id: Annotated[str, typer.Argument(metavar="ID", help=_ID_HELP)], options: RequesterOptions
) -> None:

    async def stop(requester: Requester) -> TaskStatus:
        return await requester.cancel(await _resolve(requester, task_id))

    task = options.ask(stop)
    if task.state == "cancelled":
        note(f"Task {task.id} is cancelled, after {task.levels_done} of {task.length} levels.")
    else:
        note(f"Task {task.id} had already ended: {task.state}.")


async def _resolve(requester: Requester, start: str | None) -> str:
    if start is not None and len(start) >= _FULL_ID_LENGTH:
        return start
    ids = [task.id for task in await requester.tasks() if task.id.startswith(start or "")]
    if not ids or start == "":
        raise InputError("you have no tasks" if start is None else f"you have no task {start!r}")
    if start is not None and len(ids) > 1:
        raise InputError(f"{len(ids)} of your tasks start with {start!r}: give more of the id")
    return ids[-1]


async def _follow(requester: Requester, task_id: str) -> Result:
    with ProgressView() as view:
        return await requester.wait(task_id, view.status)


def _write_statuses(tasks: list[TaskStatus]) -> None:
    write_json(msgspec.json.encode({"format": _STATUS_FORMAT, "tasks": tasks}))
