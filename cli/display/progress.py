"""Shows a running task: each fog node's level and round, and what it is waiting for."""

import time
from typing import Self

from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from hushpath.cli.console import local_time, note, warn
from hushpath.cli.display.screen import plain_console
from hushpath.protocol.peer_sum.rounds import ROUNDS
from hushpath.protocol.text import printable
from hushpath.protocol.wire.status import FogStatus, TaskStatus

_AWAITED = {each.stage: each.awaited for each in ROUNDS}


def describe(fog: FogStatus, task: TaskStatus) -> str:
    if fog.failure is not None:
        return printable(f"stopped: {fog.failure}")
    if fog.levels_done >= task.length:
        return "finished"
    if task.state != "running":
        return f"stopped after level {fog.levels_done}"
    if fog.problem is not None:
        return printable(f"waiting for it: {fog.problem}")
    if not fog.connected:
        return "waiting for it to connect to the cloud"
    if task.teller is not None and fog.stage in (None, "teller"):
        return printable(f"waiting for the teller ({task.teller.name})")
    level = f"level {fog.level} of {task.length}"
    match fog.stage:
        case None:
            return "waiting for it to take the task"
        case "gathering":
            return f"{level}: waiting for workers to join, {fog.answered:,} so far"
        case "window":
            until = f" at {local_time(task.next_window)}" if task.next_window else ""
            joined = f", {fog.answered:,} workers" if fog.answered else ""
            return f"{level}: waiting for its window to close{until}{joined}"
        case "cloud":
            return f"{level}: waiting for the other {'servers' if task.teller else 'fog nodes'}"
        case "uploads":
            until = f" until {local_time(task.uploads_close)}" if task.uploads_close else ""
            return f"taking uploads{until}, {fog.answered:,} so far"
        case "counting":
            return (
                f"{level}: counting with the teller, {fog.answered:,} of {fog.expected:,} uploads"
            )
        case stage:
            return f"{level}: waiting for {_AWAITED[stage]}, {fog.answered:,} of {fog.expected:,}"


def _describe_teller(teller: FogStatus, task: TaskStatus) -> str:
    if teller.failure is not None or task.state != "running":
        return describe(teller, task)
    standing = "connected" if teller.connected else "absent: waiting for it"
    return printable("; ".join(filter(None, (f"the teller, {standing}", teller.problem))))


def _servers(task: TaskStatus) -> list[tuple[FogStatus, str]]:
    tellers = [(task.teller, _describe_teller(task.teller, task))] if task.teller else []
    return [(fog, describe(fog, task)) for fog in task.fogs] + tellers


def fog_table(task: TaskStatus) -> Table:
    table = Table.grid(padding=(0, 2))
    for fog, words in _servers(task):
        done = float(fog.levels_done)
        if fog.stage in _AWAITED and fog.expected:
            rounds = list(_AWAITED).index(fog.stage) + fog.answered / fog.expected
            done = max(done, fog.level - 1 + rounds / len(_AWAITED))
        bar = ProgressBar(total=task.length, completed=done, width=12)
        table.add_row(printable(fog.name), bar, words)
    return table


class ProgressView:
    """Redrawn in place on a terminal. Elsewhere, one line for each new round."""

    def __init__(self) -> None:
        terminal = plain_console(stderr=True)
        self._live = None
        if terminal.is_terminal:
            self._live = Live(console=terminal, transient=True, auto_refresh=False)
        self._shown: dict[str, object] = {}
        self._is_silent, self._heard = False, time.time()

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._live.stop()

    def phase(self, text: str) -> None:
        if self._live:
            self._live.update(text + " ...", refresh=True)
        else:
            note(text)

    def silence(self, cause: str) -> None:
        """What was shown before may no longer be so."""
        is_news, self._is_silent = not self._is_silent, True
        text = f"no news since {local_time(self._heard)}: {cause}; still trying"
        if self._live:
            self._live.update(printable(text), refresh=True)
        elif is_news:
            self._shown.clear()
            warn(text)

    def status(self, task: TaskStatus) -> None:
        self._is_silent, self._heard = False, time.time()
        if self._live:
            self._live.update(fog_table(task), refresh=True)
            return
        for fog, words in _servers(task):
            ended = fog.failure is not None or fog.levels_done >= task.length
            step = ended or (fog.level, fog.stage, fog.connected, fog.problem)
            if self._shown.get(fog.name) != step:
                self._shown[fog.name] = step
                note(f"{fog.name}: {words}")
