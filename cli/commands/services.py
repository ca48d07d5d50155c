"""`cloud`, `fog`, `teller` and `worker`: one role, one process, until it is told to stop."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from hushpath.cli.options.columns import ColumnOptions
from hushpath.cli.options.settings import CloudAddress, CloudCertificate, PartyOptions, setting
from hushpath.cli.serving import serve_until_signalled, visit_once
from hushpath.roles.service.config import CloudConfig, FogConfig, TellerConfig, WorkerConfig

Listen = Annotated[
    str | None, setting("listen", "Where to listen. The default is on loopback.", "ADDRESS")
]
Scheduler = Annotated[
    str | None,
    setting(
        "scheduler", "Count uploads on this Dask cluster. It sees this party's shares.", "ADDRESS"
    ),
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
    budget_period: Annotated[
        str | None, _policy("budget_period", "Renew total_epsilon this often (never).", "DURATION")
    ] = None
    min_g: Annotated[int | None, _policy("min_g", "The least g (8).", "N")] = None
    min_group: Annotated[int | None, _policy("min_group", "The least group (8).", "N")] = None
    min_collusion: Annotated[
        float | None, _policy("min_collusion", "The least tolerated collusion (0.1).", "SHARE")
    ] = None
    require_noise: Annotated[
        bool | None, _policy("require_noise", "Refuse tasks with exact counts.", None)
    ] = None
    max_exact_tasks: Annotated[
        int | None, _policy("max_exact_tasks", "Tasks without noise, in all (no limit).", "N")
    ] = None
    allow_sr: Annotated[bool | None, _policy("allow_sr", "Accept method sr.", None)] = None
    trusted_tellers: Annotated[
        str | None, _policy("trusted_tellers", "Upload only for these tellers (any).", "NAME,NAME")
    ] = None

    def settings(self) -> dict[str, Any]:
        names = self.trusted_tellers
        tellers = None if names is None else [name.strip() for name in names.split(",")]
        return vars(self) | {"trusted_tellers": tellers}


def cloud(
    options: ServiceOptions,
    listen: Listen = None,
    retention: Annotated[
        str | None, setting("retention", "Erase results after this long (never).", "DURATION")
    ] = None,
) -> None:
    config = options.load(CloudConfig, listen=listen, retention=retention)
    serve_until_signalled(config)


def fog(
    options: ServiceOptions,
    listen: Listen = None,
    cloud: CloudAddress = None,
    cloud_certificate: CloudCertificate = None,
    scheduler: Scheduler = None,
) -> None:
    config = options.load(
        FogConfig,
        listen=listen,
        cloud=cloud,
        cloud_certificate=cloud_certificate,
        scheduler=scheduler,
    )
    serve_until_signalled(config)


def teller(
    options: ServiceOptions,
    listen: Listen = None,
    advertise: Annotated[
        str | None, setting("advertise", "What fog nodes dial (by default, --listen).", "ADDRESS")
    ] = None,
    cloud: CloudAddress = None,
    cloud_certificate: CloudCertificate = None,
    scheduler: Scheduler = None,
    max_epsilon: Annotated[float | None, _policy("max_epsilon", "Per task (4).", "ε")] = None,
    require_noise: Annotated[
        bool | None, _policy("require_noise", "Refuse tasks with exact counts (on).", None)
    ] = None,
) -> None:
    config = options.load(
        TellerConfig,
        listen=listen,
        advertise=advertise,
        cloud=cloud,
        cloud_certificate=cloud_certificate,
        scheduler=scheduler,
        policy={"max_epsilon": max_epsilon, "require_noise": require_noise},
    )
    serve_until_signalled(config)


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
    once: Annotated[
        bool,
        typer.Option("--once", help="Upload for every open task, say what was done, and leave."),
    ] = False,
    timeout: Annotated[
        float, typer.Option(help="The most seconds that --once may take.", metavar="SECONDS")
    ] = 60.0,
) -> None:
    # A switch that is off counts as not given, so that it cannot undo the configuration file.
    given = {name: value or None for name, value in vars(columns.read_options()).items()}
    config = options.load(
        WorkerConfig,
        fog=fog,
        fog_certificate=fog_certificate,
        trace=trace,
        policy=policy.settings(),
        columns=given,
    )
    if once:
        visit_once(config, timeout)
    else:
        serve_until_signalled(config)
