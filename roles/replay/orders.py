"""What one part of a replay is told to be, and carrying that out in the running event loop."""

import asyncio
from contextlib import AsyncExitStack
from typing import Any, TypeAlias

from msgspec import Struct

from hushpath.protocol.identity.certificates import Identity, read_certificate
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.result import Path
from hushpath.roles.location_source import KnownRoutes
from hushpath.roles.replay.players import ReplayWorker
from hushpath.roles.servers import Cloud, FogNode, Teller
from hushpath.roles.supervision import unless_failed
from hushpath.roles.worker import Worker
from hushpath.transports.interface import Transport


class Credentials(Struct, frozen=True):
    seed: bytes
    certificate: bytes

    @classmethod
    def of(cls, identity: Identity) -> "Credentials":
        return cls(identity.keys.seed, identity.certificate.encoded)


class _Orders(Struct, frozen=True, tag=True):
    authority: bytes
    # Where to listen, or for a worker host, where to dial.
    address: str

    def identity(self, credentials: Credentials) -> Identity:
        certificate = read_certificate(credentials.certificate)
        return Identity(PrivateKeys(credentials.seed), certificate, self.authority)


class CloudOrders(_Orders, frozen=True):
    own: Credentials


class FogOrders(_Orders, frozen=True):
    own: Credentials
    cloud: str
    cloud_certificate: bytes


class TellerOrders(FogOrders, frozen=True):
    policy: Policy


class HostOrders(_Orders, frozen=True):
    fog_certificate: bytes
    workers: tuple[tuple[Credentials, tuple[Path, ...]], ...]
    policy: Policy
    drop: float


Orders: TypeAlias = CloudOrders | FogOrders | TellerOrders | HostOrders


class InThisLoop:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._exits = AsyncExitStack()
        self._actors: list[Cloud | FogNode | Teller | Worker] = []

    async def begin(self, orders: Orders) -> str:
        """Returns the address in use, once every role has enrolled."""
        address = orders.address
        for actor in self._roles(orders):
            await self._exits.enter_async_context(actor)
            self._actors.append(actor)
        for actor in self._actors:
            if not isinstance(actor, Cloud):
                await actor.enrolled()
            if not isinstance(actor, Worker):
                address = actor.address
        return address

    async def watch(self) -> None:
        await unless_failed(asyncio.Event().wait(), (each.serve_forever() for each in self._actors))

    async def end(self) -> None:
        await self._exits.aclose()

    def _roles(self, orders: Orders) -> list[Cloud | FogNode | Teller | Worker]:
        common: dict[str, Any] = {"state": None, "transport": self._transport}
        if isinstance(orders, HostOrders):
            fog = read_certificate(orders.fog_certificate)
            common |= {"fog": orders.address, "fog_certificate": fog, "policy": orders.policy}
            return [
                ReplayWorker(
                    orders.identity(own), orders.drop, source=KnownRoutes(routes), **common
                )
                for own, routes in orders.workers
            ]
        identity, common["listen"] = orders.identity(orders.own), orders.address
        if isinstance(orders, CloudOrders):
            return [Cloud(identity, **common)]
        cloud = read_certificate(orders.cloud_certificate)
        common |= {"cloud": orders.cloud, "cloud_certificate": cloud}
        if isinstance(orders, TellerOrders):
            return [Teller(identity, policy=orders.policy, **common)]
        return [FogNode(identity, **common)]
