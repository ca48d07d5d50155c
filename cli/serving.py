"""What makes a role a process: its log, its limit on open files, and stopping on a signal."""

import asyncio
import contextlib
import logging
import signal
from pathlib import Path

from hushpath.roles.logs import JsonFormatter, TextFormatter, log, logger
from hushpath.roles.open_files import raise_open_file_limit
from hushpath.roles.service.assembly import serve
from hushpath.roles.service.config import CloudConfig, FogConfig, WorkerConfig


def serve_until_signalled(config: CloudConfig | FogConfig | WorkerConfig) -> None:
    async def until_signalled() -> None:
        serving = asyncio.create_task(serve(config))
        for each in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(each, serving.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await serving

    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if config.log_format == "json" else TextFormatter())
    logger.addHandler(handler)
    logger.setLevel(config.log_level.upper())
    raise_open_file_limit()
    try:
        asyncio.run(until_signalled())
        log(logging.INFO, Path(config.key).stem, "stopped", {})
    finally:
        logger.removeHandler(handler)
