"""Builds the roles that a configuration describes, and serves them until cancelled."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import Any

from hushpath.protocol.errors import HushpathError, InputError
from hushpath.protocol.wire.visits import Visit
from hushpath.roles.actor import Actor
from hushpath.roles.credentials import load_certificate, load_identity
from hushpath.roles.logs import log
from hushpath.roles.servers import Cloud, FogNode, Teller
from hushpath.roles.service.budget_home import BudgetHome
from hushpath.roles.service.config import CloudConfig, FogConfig, TellerConfig, WorkerConfig
from hushpath.roles.storage import StateFolder
from hushpath.roles.supervision import unless_failed
from hushpath.roles.worker import Worker
from hushpath.traces.time.clock import parse_duration
from hushpath.transports.registry import transport_for

_NAME_FIELD = "{name}"
_VISITS_AT_ONCE = 64


async def serve(config: CloudConfig | FogConfig | WorkerConfig) -> None:
    async with AsyncExitStack() as exits:
        actors: Sequence[Actor[Any]]
        match config:
            case CloudConfig():
                actors = [_cloud(config)]
            case FogConfig():
                actors = [_fog_or_teller(config)]
            case WorkerConfig():
                actors = _workers(config, exits)
        for actor in actors:
            await exits.enter_async_context(actor)
        if config.metrics is not None:
            await _start_metrics(config.metrics, actors, exits)
        await unless_failed(asyncio.Event().wait(), (actor.serve_forever() for actor in actors))


async def visit(config: WorkerConfig, timeout: float) -> dict[str, Visit | HushpathError]:
    """One visit by each of the configuration's workers. One's failure does not stop the others."""
    turns = asyncio.Semaphore(_VISITS_AT_ONCE)

    async def outcome(worker: Worker) -> Visit | HushpathError:
        async with turns:
            try:
                return await worker.visit(timeout)
            except HushpathError as error:
                return error

    async with AsyncExitStack() as exits:
        workers = _workers(config, exits)
        outcomes = await asyncio.gather(*map(outcome, workers))
    return {worker._identity.name: each for worker, each in zip(workers, outcomes, strict=True)}


def _cloud(config: CloudConfig) -> Cloud:
    return Cloud(
        load_identity(config.key, config.certificate),
        listen=config.listen,
        state=config.state_folder,
        revocations=config.revocations,
        retention=None
        if config.retention is None
        else parse_duration("retention", config.retention),
    )


def _fog_or_teller(config: FogConfig) -> FogNode | Teller:
    identity = load_identity(config.key, config.certificate)
    common: dict[str, Any] = {
        "listen": config.listen,
        "cloud": config.cloud,
        "cloud_certificate": load_certificate(config.cloud_certificate),
        "state": config.state_folder,
        "scheduler": config.scheduler,
    }
    if isinstance(config, TellerConfig):
        return Teller(identity, advertise=config.advertise, policy=config.policy.policy(), **common)
    return FogNode(identity, **common)


def _workers(config: WorkerConfig, exits: AsyncExitStack) -> list[Worker]:
    """A folder of keys makes a worker host, with one worker for each key."""
    key, keys = Path(config.key), config.key_files()
    if len(keys) > 1 and (_NAME_FIELD not in config.trace or config.certificate):
        raise InputError(
            f"with a folder of keys, trace needs {_NAME_FIELD} in it, "
            "and each certificate lies beside its key"
        )
    identities = [load_identity(each, config.certificate) for each in keys]
    if len({identity.name for identity in identities}) < len(identities):
        raise InputError(f"two keys in {key} are certified under one name")
    fog_certificate = load_certificate(config.fog_certificate)
    transport = transport_for(config.fog)
    state = exits.enter_context(closing(StateFolder(config.state_folder)))
    exits.push_async_callback(transport.close)
    home = exits.enter_context(BudgetHome(state))
    workers = []
    for file, identity in zip(keys, identities, strict=True):
        home.take_in(file, identity)
        trace = Path(config.trace.replace(_NAME_FIELD, identity.name))
        worker = Worker(
            identity,
            fog=config.fog,
            fog_certificate=fog_certificate,
            source=trace,
            state=state,
            policy=config.policy,
            read_options=config.columns,
            transport=transport,
        )
        workers.append(worker)
    return workers


async def _start_metrics(address: str, actors: Sequence[Actor[Any]], exits: AsyncExitStack) -> None:
    # Imported here, so that a worker without metrics does not load Prometheus's client.
    from hushpath.roles.service.metrics import serving_metrics

    endpoint = serving_metrics(address, lambda: [actor._vitals() for actor in actors])
    url = await exits.enter_async_context(endpoint)
    log(logging.INFO, actors[0]._identity.name, "metrics_listening", {"url": url})
