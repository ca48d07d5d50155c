"""`cloud`, `fog` and `worker`: one role, one process, until it is told to stop."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hushpath.cli.settings import CloudAddress, CloudCertificate, PartyOptions, setting
from hushpath.cli.source_options import ColumnOptions

if TYPE_CHECKING:
    from hushpath.roles.config import CloudConfig, FogConfig, WorkerConfig

Listen = Annotated[
    str | None, setting("listen", "Where to listen. The default is on loopback.", "ADDRESS")
]


@dataclasses.dataclass(frozen=True, kw_only=True)
class ServiceOptions(PartyOptions):
    state: Annotated[
        Path | None, setting("state", "The state folder (NAME.state beside the key).", "FOLDER")
    ] = None
    metrics: Annotated[
        str | None, setting("metrics", "Serve /metrics and /health here.", "HOST:PORT")
    ] = None
    log_format: Annotated[str | None, setting("log_format", "text or json.", "FORMAT")] = None
    log_level: Annotated[str | None, setting("log_level", "debug, info or warning.", "LEVEL")] = (
        None
    )


def _policy(name: str, text: str, metavar: str | None) -> Any:
    return setting(name, text, metavar, "Policy")


@dataclasses.dataclass(frozen=True, kw_only=True)
class PolicyOptions:
    max_epsilon: Annotated[float | None, _policy("max_epsilon", "Per task (4).", "ε")] = None
    total_epsilon: Annotated[float | None, _policy("total_epsilon", "In all (20).", "ε")] = None
    min_g: Annotated[int | None, _policy("min_g", "The least g (8).", "N")] = None
    min_group: Annotated[int | None, _policy("min_group", "The least group (8).", "N")] = None
    min_collusion: Annotated[
        float | None, _policy("min_collusion", "The least tolerated collusion (0.1).", "SHARE")
    ] = None
    require_noise: Annotated[
        bool | None, _policy("require_noise", "Refuse tasks with exact counts.", None)
    ] = None
    allow_sr: Annotated[bool | None, _policy("allow_sr", "Accept method sr.", None)] = None


def cloud(
    options: ServiceOptions,
    listen: Listen = None,
    revocations: Annotated[
        Path | None, setting("revocations", "The authority's list, read when it changes.", "FILE")
    ] = None,
) -> None:
    """Run the cloud: it signs tasks and merges what the fog nodes find."""
    from hushpath.roles.config import CloudConfig, load_config

    flags = options.flags() | {"listen": listen, "revocations": revocations}
    _serve(load_config(CloudConfig, options.config, flags))


def fog(
    options: ServiceOptions,
    listen: Listen = None,
    cloud: CloudAddress = None,
    cloud_certificate: CloudCertificate = None,
) -> None:
    """Run a fog node: it grows the trie with its workers."""
    from hushpath.roles.config import FogConfig, load_config

    flags = {"listen": listen, "cloud": cloud, "cloud_certificate": cloud_certificate}
    _serve(load_config(FogConfig, options.config, options.flags() | flags))


def worker(
    options: ServiceOptions,
    policy: PolicyOptions,
    columns: ColumnOptions,
    fog: Annotated[
        str | None, setting("fog", "The fog node's address (tcp://127.0.0.1:7401).", "ADDRESS")
    ] = None,
    fog_certificate: Annotated[
        Path | None, setting("fog_certificate", "The fog node's certificate.", "FILE")
    ] = None,
    trace: Annotated[
        Path | None, setting("trace", "This worker's location file. It may keep growing.", "FILE")
    ] = None,
) -> None:
    """Run a worker. If --key is a folder, run one for each key, with {name} in --trace."""
    from hushpath.roles.config import WorkerConfig, load_config

    flags = options.flags() | {
        "fog": fog,
        "fog_certificate": fog_certificate,
        "trace": trace,
        "policy": vars(policy),
        "columns": {name: value or None for name, value in vars(columns.read_options()).items()},
    }
    _serve(load_config(WorkerConfig, options.config, flags))


def _serve(config: "CloudConfig | FogConfig | WorkerConfig") -> None:
    import asyncio
    import contextlib
    import logging
    import signal

    from hushpath.roles.logs import JsonFormatter, TextFormatter, log, logger
    from hushpath.roles.open_files import raise_open_file_limit
    from hushpath.roles.service import serve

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
