"""Lists a requester's tasks, and the results that the cloud keeps."""

from collections.abc import Sequence

import typer

from hushpath.cli.console import local_time, note
from hushpath.cli.display.progress import fog_table
from hushpath.cli.display.screen import plain_console
from hushpath.protocol.task.declines import describe_declines
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import counted, duration, printable
from hushpath.protocol.wire.status import TaskStatus


def describe_repetition(task: TaskStatus) -> str:
    repeats = task.repeats
    assert repeats is not None
    period = duration(repeats.every).removeprefix("1 ")
    due = local_time(repeats.next_run)
    coming = f"its run of {due} waits: {repeats.problem}" if repeats.problem else f"next at {due}"
    missed = f" It has missed {counted(repeats.missed, 'run')}." if repeats.missed else ""
    return f"{task.name} repeats every {period}; {coming}.{missed}"


def print_statuses(tasks: Sequence[TaskStatus]) -> None:
    """Of a name's runs that have ended, only the latest."""
    latest = {task.name: task.id for task in tasks}
    last_ended = {task.name: task.id for task in tasks if task.state != "running"}
    shown = [
        task
        for task in tasks
        if task.name is None or task.state == "running" or task.id == last_ended[task.name]
    ]
    for task in shown:
        _echo(
            f"{_title(task)}  {task.state}, {task.levels_done} of {task.length} levels, "
            f"submitted {local_time(task.submitted)}"
        )
        if len(tasks) == 1 or task.state not in ("done", "cancelled"):
            plain_console().print(fog_table(task))
        if task.declined:
            _echo(describe_declines(task.declined))
        if task.repeats and task.id == latest[task.name]:
            _echo(describe_repetition(task))
    if not tasks:
        note("You have no tasks.")
    elif len(shown) < len(tasks):
        note(f"`hushpath results` lists {counted(len(tasks) - len(shown), 'earlier run')} too.")


def print_results(kept: Sequence[tuple[TaskStatus, Result]]) -> None:
    for task, result in kept:
        until = f", kept until {local_time(task.kept_until)}" if task.kept_until else ""
        _echo(
            f"{_title(task)}  {local_time(task.scheduled or task.submitted)}  {task.state}, "
            f"{counted(len(result.paths), 'path')} among {counted(result.workers, 'worker')}{until}"
        )
    if not kept:
        note("The cloud keeps no such result.")


def _title(task: TaskStatus) -> str:
    return f"{task.id}  {task.name}@{task.run}" if task.name else task.id


def _echo(line: str) -> None:
    typer.echo(printable(line))
