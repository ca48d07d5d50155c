"""What makes a role a process: its log, its limit on open files, and stopping on a signal."""

import asyncio
import contextlib
import logging
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

from hushpath.cli.console import local_time, warn
from hushpath.protocol.text import printable
from hushpath.protocol.wire.visits import Visit
from hushpath.roles.logs import JsonFormatter, TextFormatter, log, logger
from hushpath.roles.open_files import raise_open_file_limit
from hushpath.roles.service.assembly import serve, visit
from hushpath.roles.service.config import CloudConfig, FogConfig, ServiceConfig, WorkerConfig


def serve_until_signalled(config: CloudConfig | FogConfig | WorkerConfig) -> None:
    async def until_signalled() -> None:
        serving = asyncio.create_task(serve(config))
        for each in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(each, serving.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await serving

    with _as_process(config):
        asyncio.run(until_signalled())
        log(logging.INFO, Path(config.key).stem, "stopped", {})


def visit_once(config: WorkerConfig, timeout: float) -> None:
    """Says what each worker did, and then raises the first failure, if there was one."""
    with _as_process(config):
        outcomes = asyncio.run(visit(config, timeout))
    for name, outcome in outcomes.items():
        for line in _describe(outcome) if isinstance(outcome, Visit) else ():
            sys.stdout.write(printable(f"{name}: {line}") + "\n")
    failures = {name: each for name, each in outcomes.items() if not isinstance(each, Visit)}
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
def _as_process(config: ServiceConfig) -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if config.log_format == "json" else TextFormatter())
    logger.addHandler(handler)
    logger.setLevel(config.log_level.upper())
    raise_open_file_limit()
    try:
        yield
    finally:
        logger.removeHandler(handler)
