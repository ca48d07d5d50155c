"""`submit`, `status`, `result`, `results`, `cancel` and `delete`: the requester's commands."""

import asyncio
import contextlib
import dataclasses
import json
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
import typer

from hushpath.analysis.report import write_result
from hushpath.cli.console import note, warn, write_json
from hushpath.cli.display.changes import show_trend
from hushpath.cli.display.listing import describe_repetition, print_results, print_statuses
from hushpath.cli.display.output import conclude
from hushpath.cli.display.progress import ProgressView
from hushpath.cli.options.output import AsJson, FileOptions, OutputOptions
from hushpath.cli.options.settings import CloudAddress, CloudCertificate, PartyOptions, setting
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import check_name
from hushpath.protocol.task.parameters import is_task_id
from hushpath.protocol.task.result import Result
from hushpath.protocol.task.statement import EXACT_WARNING
from hushpath.protocol.text import counted
from hushpath.protocol.wire.status import TaskStatus
from hushpath.roles.requester import Requester
from hushpath.roles.service.config import RequesterConfig
from hushpath.roles.service.keeper import Keeper
from hushpath.traces.task_file import load_task

_Answer = TypeVar("_Answer")
_ID_HELP = "A task's id or its first few characters, its name, or NAME@N for one run."
_STATUS_FORMAT = 1
_RESULTS_FORMAT = 1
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
            keeper = Keeper(config)
            await keeper.check_in()
            for warning in keeper.warn_of_expiry():
                warn(warning)
            build = partial(
                Requester,
                cloud=config.cloud,
                cloud_certificate=keeper.server,
                timeout=config.timeout,
            )
            async with keeper.make(build)[0] as requester:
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
    if task.every is not None and task.steps.windows is None:
        warn("[steps] has no start, so each run reads the traces from their beginning again.")
    submitted = options.ask(lambda requester: requester.submit(task))
    note(f"Task {submitted.id} went to {', '.join(fog.name for fog in submitted.fogs)}.")
    for server in filter(None, (*submitted.fogs, submitted.teller)):
        if not server.connected:
            problem = server.problem or f"{server.name} is not connected to the cloud"
            warn(f"{problem}. The task waits for it; to stop: hushpath cancel {_handle(submitted)}")
    if submitted.repeats:
        note(describe_repetition(submitted))
    if wait:
        with _going_on(submitted.id):
            finished = options.ask(lambda requester: _follow(requester, submitted.id))
        conclude(finished, output)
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
        found = await requester.status(await _resolve(requester, task_id))
        if not watch:
            return [found]
        await _follow(requester, found.id)
        return [await requester.status(found.id)]

    tasks = options.ask(look)
    if as_json:
        _write_statuses(tasks)
    else:
        print_statuses(tasks)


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


def results(
    options: RequesterOptions,
    output: FileOptions,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Only this name's runs.")
    ] = None,
    trend: Annotated[
        bool, typer.Option("--trend", help="Show how each route changed over NAME's runs.")
    ] = False,
    folder: Annotated[
        Path | None, typer.Option("--dir", metavar="FOLDER", help="Save each one as JSON here.")
    ] = None,
) -> None:

    async def fetch(requester: Requester) -> list[tuple[TaskStatus, Result]]:
        tasks = await requester.tasks(name)
        if name is not None and not tasks:
            raise InputError(f"you have no task {name!r}")
        return [
            (task, await requester.result(task.id)) for task in tasks if task.state != "running"
        ]

    if trend and name is None:
        raise InputError("--trend needs the NAME of a task")
    if (output.out or output.background) and not trend:
        raise InputError("--out and --background need --trend. To save the results, use --dir")
    output.check()
    kept = options.ask(fetch)
    if folder is not None:
        _save(kept, folder)
    if trend:
        show_trend([each for _, each in kept], output)
    elif output.as_json:
        whole = [json.loads(each.to_json()) for _, each in kept]
        write_json(json.dumps({"format": _RESULTS_FORMAT, "results": whole}).encode())
    else:
        print_results(kept)


def cancel(
    task_id: Annotated[str, typer.Argument(metavar="ID", help=_ID_HELP)],
    options: RequesterOptions,
    let_finish: Annotated[
        bool, typer.Option("--let-finish", help="Only stop a name from repeating.")
    ] = False,
) -> None:
    """By its name, a task also stops repeating."""

    async def stop(requester: Requester) -> tuple[TaskStatus, TaskStatus]:
        wanted = await _resolve(requester, task_id)
        return await requester.status(wanted), await requester.cancel(wanted, let_finish=let_finish)

    before, task = options.ask(stop)
    if task.state == "cancelled":
        note(f"Task {task.id} is cancelled, after {task.levels_done} of {task.length} levels.")
    elif task.state == "running":
        note(f"Task {task.id} goes on to its end.")
    else:
        note(f"Task {task.id} had already ended: {task.state}.")
    if task.repeats:
        note(f"{describe_repetition(task)} To stop that: hushpath cancel {task.name}")
    elif before.repeats:
        note(f"{task.name} no longer repeats.")


def delete(
    task_id: Annotated[str, typer.Argument(metavar="ID", help=_ID_HELP)], options: RequesterOptions
) -> None:
    """A name alone stands for all of its runs."""

    async def erase(requester: Requester) -> list[TaskStatus]:
        return await requester.delete(await _resolve(requester, task_id))

    note(f"Deleted {counted(len(options.ask(erase)), 'result')}.")


async def _resolve(requester: Requester, start: str | None) -> str:
    """A whole id for the start of one. A name is left as it is, and wins over such a start."""
    if start is not None and is_task_id(start):
        return start
    tasks = await requester.tasks()
    if start and any(task.name == start.partition("@")[0] for task in tasks):
        return start
    ids = [task.id for task in tasks if task.id.startswith(start or "")]
    if not ids or start == "":
        raise InputError("you have no tasks" if start is None else f"you have no task {start!r}")
    if start is not None and len(ids) > 1:
        raise InputError(f"{len(ids)} of your tasks start with {start!r}: give more of the id")
    return ids[-1]


async def _follow(requester: Requester, task_id: str) -> Result:
    with ProgressView() as view:
        return await requester.wait(task_id, view.status, view.silence)


@contextlib.contextmanager
def _going_on(task_id: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note(
            f"The task goes on. Follow it with `hushpath result {task_id} --wait`, "
            f"or stop it with `hushpath cancel {task_id}`."
        )
        raise


def _handle(task: TaskStatus) -> str:
    return task.name or task.id[:8]


def _save(kept: list[tuple[TaskStatus, Result]], folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None
    for task, each in kept:
        # The cloud's word must not be able to name a file elsewhere.
        stem = f"{check_name(task.name)}-{task.run or 0:04}" if task.name else check_name(task.id)
        write_result(each, folder / f"{stem}.json")
    note(f"Wrote {counted(len(kept), 'result')} to {folder}.")


def _write_statuses(tasks: list[TaskStatus]) -> None:
    write_json(msgspec.json.encode({"format": _STATUS_FORMAT, "tasks": tasks}))
