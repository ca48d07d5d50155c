"""Turns a byte mover into a transport that authenticates, encrypts and refuses replays."""

import asyncio
from collections.abc import Callable

from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.transports.failures import cannot_listen
from hushpath.transports.interface import Connection, Limits, LinkStatus, Listener, Transport
from hushpath.transports.mover import ByteMover
from hushpath.transports.secure.connection import Dialler, SecureConnection
from hushpath.transports.secure.frames import frame_bytes
from hushpath.transports.secure.listener import SecureListener


class SecureTransport(Transport):
    def __init__(self, mover: ByteMover, *, ping_seconds: float = 10.0) -> None:
        self._mover = mover
        self._ping_seconds = ping_seconds
        self._dialler = Dialler(mover, ping_seconds)
        self._listeners: list[SecureListener] = []

    async def listen(self, address: str, identity: Identity, limits: Limits) -> Listener:
        self._mover.check(address)
        try:
            hub = await self._mover.bind(address, frame_bytes(limits.message_bytes))
        except (OSError, EOFError) as error:
            raise cannot_listen(address, error, str(error)) from None
        listener = SecureListener(self._mover, hub, identity, limits, self._ping_seconds)
        self._listeners = [each for each in self._listeners if not each.closed] + [listener]
        return listener

    async def connect(
        self,
        address: str,
        identity: Identity,
        server: Certificate,
        limits: Limits,
        on_status: Callable[[LinkStatus], None] | None = None,
    ) -> Connection:
        self._mover.check(address)
        return SecureConnection(self._dialler, address, identity, server, limits, on_status)

    def address_for(self, base: str, name: str) -> str:
        return self._mover.address_for(base, name)

    async def close(self) -> None:
        await asyncio.gather(*[connection.close() for connection in self._dialler.connections])
        for listener in self._listeners:
            await listener.close()
        await self._mover.close()
