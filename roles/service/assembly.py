"""Builds the roles that a configuration describes, and serves them until cancelled."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack, closing
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from hushpath.protocol.errors import HushpathError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.wire.visits import Visit
from hushpath.roles.actor import Actor
from hushpath.roles.logs import log
from hushpath.roles.servers import Cloud, FogNode, Teller
from hushpath.roles.service.budget_home import BudgetHome
from hushpath.roles.service.config import (
    NAME_FIELD,
    CloudConfig,
    FogConfig,
    TellerConfig,
    WorkerConfig,
)
from hushpath.roles.service.keeper import Keeper
from hushpath.roles.storage import StateFolder
from hushpath.roles.supervision import unless_failed
from hushpath.roles.vitals import Counters, Vitals
from hushpath.roles.worker import Worker
from hushpath.traces.time.clock import parse_duration
from hushpath.transports.registry import transport_for

_VISITS_AT_ONCE = 64


async def serve(config: CloudConfig | FogConfig | WorkerConfig) -> None:
    keeper = Keeper(config)
    await keeper.check_in()
    while True:
        async with AsyncExitStack() as exits:
            actors: Sequence[Actor[Any]]
            match config:
                case CloudConfig():
                    actors = keeper.make(partial(_cloud, config))
                case FogConfig():
                    actors = keeper.make(partial(_fog_or_teller, config, keeper.server))
                case WorkerConfig():
                    actors = _workers(config, keeper, exits)
            for actor in actors:
                await exits.enter_async_context(actor)
            if config.metrics is not None:
                await _start_metrics(config.metrics, actors, keeper, exits)
            await unless_failed(keeper.run(), (actor.serve_forever() for actor in actors))


async def visit(config: WorkerConfig, timeout: float) -> dict[str, Visit | HushpathError]:
    """One visit by each of the configuration's workers. One's failure does not stop the others."""
    turns = asyncio.Semaphore(_VISITS_AT_ONCE)

    async def outcome(worker: Worker) -> Visit | HushpathError:
        async with turns:
            try:
                return await worker.visit(timeout)
            except HushpathError as error:
                return error

    keeper = Keeper(config)
    # Loading the reader takes longer than the rest of a visit, so it must not use the link's time.
    import_module("hushpath.traces.own_trace")
    await keeper.check_in()
    keeper.warn_of_expiry()
    async with AsyncExitStack() as exits:
        workers = _workers(config, keeper, exits)
        outcomes = await asyncio.gather(*map(outcome, workers))
    names = (worker._identity.name for worker in workers)
    return {**keeper.set_aside, **dict(zip(names, outcomes, strict=True))}


def _cloud(config: CloudConfig, identity: Identity) -> Cloud:
    return Cloud(
        identity,
        listen=config.listen,
        state=config.state_folder,
        retention=None
        if config.retention is None
        else parse_duration("retention", config.retention),
    )


def _fog_or_teller(config: FogConfig, cloud: Certificate, identity: Identity) -> FogNode | Teller:
    common: dict[str, Any] = {
        "listen": config.listen,
        "cloud": config.cloud,
        "cloud_certificate": cloud,
        "state": config.state_folder,
        "scheduler": config.scheduler,
    }
    if isinstance(config, TellerConfig):
        return Teller(identity, advertise=config.advertise, policy=config.policy.policy(), **common)
    return FogNode(identity, **common)


def _workers(config: WorkerConfig, keeper: Keeper, exits: AsyncExitStack) -> list[Worker]:
    """A folder of keys makes a worker host, with one worker for each key."""
    transport = transport_for(config.fog)
    state = exits.enter_context(closing(StateFolder(config.state_folder)))
    exits.push_async_callback(transport.close)
    home = exits.enter_context(BudgetHome(state))

    def build(identity: Identity) -> Worker:
        trace = Path(config.trace.replace(NAME_FIELD, identity.name))
        worker = Worker(
            identity,
            fog=config.fog,
            fog_certificate=keeper.server,
            source=trace,
            state=state,
            policy=config.policy,
            read_options=config.columns,
            transport=transport,
        )
        home.take_in(keeper.key_file(identity), identity)
        return worker

    return keeper.make(build)


async def _start_metrics(
    address: str, actors: Sequence[Actor[Any]], keeper: Keeper, exits: AsyncExitStack
) -> None:
    # Imported here, so that a worker without metrics does not load Prometheus's client.
    from hushpath.roles.service.metrics import serving_metrics

    def vitals() -> list[Vitals]:
        set_aside = [f"{name}: {problem}" for name, problem in keeper.set_aside.items()]
        return [*(actor._vitals() for actor in actors), Vitals(set_aside, Counters(), 0)]

    endpoint = serving_metrics(address, vitals)
    url = await exits.enter_async_context(endpoint)
    log(logging.INFO, actors[0]._identity.name, "metrics_listening", {"url": url})
