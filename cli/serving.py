"""What makes a role a process: its log, its limit on open files, and stopping on a signal."""

import asyncio
import contextlib
import logging
import signal
import sys
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any

from hushpath.cli.console import local_time, warn
from hushpath.protocol.errors import TaskError
from hushpath.protocol.text import printable
from hushpath.protocol.wire.visits import Visit
from hushpath.roles.logs import JsonFormatter, TextFormatter, log, logger
from hushpath.roles.open_files import raise_open_file_limit
from hushpath.roles.service.assembly import serve, visit
from hushpath.roles.service.config import CloudConfig, FogConfig, WorkerConfig


def serve_until_signalled(config: CloudConfig | FogConfig | WorkerConfig) -> None:
    until_signalled(
        Path(config.key).stem, lambda: serve(config), config.log_format, config.log_level
    )


def until_signalled(
    name: str,
    work: Callable[[], Coroutine[Any, Any, None]],
    log_format: str = "text",
    log_level: str = "info",
) -> None:
    async def main() -> None:
        serving = asyncio.create_task(work())
        for each in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(each, serving.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await serving

    with _as_process(log_format, log_level):
        asyncio.run(main())
        log(logging.INFO, name, "stopped", {})


def visit_once(config: WorkerConfig, timeout: float) -> None:
    """Says what each worker did, and then raises the first failure, if there was one."""
    with _as_process(config.log_format, config.log_level):
        outcomes = asyncio.run(visit(config, timeout))
    for name, outcome in outcomes.items():
        for line in _describe(outcome) if isinstance(outcome, Visit) else ():
            sys.stdout.write(printable(f"{name}: {line}") + "\n")
    # Until there is an upload, a problem has cost nothing: a new device may have no trace yet.
    failures = {
        name: TaskError("; ".join(each.problems)) if isinstance(each, Visit) else each
        for name, each in outcomes.items()
        if not isinstance(each, Visit) or (each.problems and each.uploaded)
    }
    for name, failure in failures.items() if len(outcomes) > 1 else ():
        warn(f"{name}: {failure}")
    if failures:
        raise next(iter(failures.values()))


def _describe(done: Visit) -> list[str]:
    lines = [f"uploaded for task {task}" for task in done.uploaded]
    lines += [f"had already uploaded for task {task}" for task in done.uploaded_earlier]
    lines += [f"takes no part in task {task}: {reason}" for task, reason in done.skipped.items()]
    lines += [f"task {task} takes no upload yet" for task in done.waiting]
    if done.come_back is not None:
        return [*lines, f"come back from {local_time(done.come_back)}"]
    return [*(lines or ["no task is open"]), "come back when there may be a new task"]


@contextlib.contextmanager
def _as_process(log_format: str, log_level: str) -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if log_format == "json" else TextFormatter())
    logger.addHandler(handler)
    logger.setLevel(log_level.upper())
    raise_open_file_limit()
    try:
        yield
    finally:
        logger.removeHandler(handler)
