"""Parties in one event loop, which share one `MemoryTransport`."""

import asyncio
from collections.abc import Callable

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import PeerId
from hushpath.transports.interface import Connection, Limits, LinkStatus, Listener, Transport
from hushpath.transports.roster import Roster
from hushpath.transports.waiting import FIRST_RETRY_SECONDS, Inbox, StatusReporter

_PREFIX = "memory://"


class MemoryTransport(Transport):
    """Addresses are `memory://name`. Holding an `Identity` is the proof of owning its keys."""

    def __init__(self) -> None:
        self._listeners: dict[str, _Listener] = {}
        # Dictionaries rather than sets, so that connections are served in a repeatable order.
        self._connections: dict[str, dict[_Connection, None]] = {}

    async def listen(self, address: str, identity: Identity, limits: Limits) -> Listener:
        if _checked(address) in self._listeners:
            raise InputError(f"cannot listen on {address}: the address is already in use")
        listener = self._listeners[address] = _Listener(self, address, identity.peer, limits)
        for connection in self._connections.get(address, ()):
            connection.dial()
        return listener

    async def connect(
        self,
        address: str,
        identity: Identity,
        server: Certificate,
        limits: Limits,
        on_status: Callable[[LinkStatus], None] | None = None,
    ) -> Connection:
        report = StatusReporter(on_status)
        connection = _Connection(self, _checked(address), identity.peer, server, limits, report)
        self._connections.setdefault(address, {})[connection] = None
        connection.dial()
        return connection

    def address_for(self, base: str, name: str) -> str:
        return base + name if base.endswith("/") else f"{base}/{name}"

    async def close(self) -> None:
        for connection in [each for group in self._connections.values() for each in group]:
            await connection.close()
        for listener in list(self._listeners.values()):
            await listener.close()


def _checked(address: str) -> str:
    if not address.startswith(_PREFIX) or address == _PREFIX:
        raise InputError(f"{address!r} is not a usable address: write memory://NAME")
    return address


class _Listener(Listener):
    def __init__(self, hub: MemoryTransport, address: str, key: PeerId, limits: Limits) -> None:
        self.key = key
        self.roster = Roster(limits.enrol_seconds, _Connection.cut)
        self._hub = hub
        self._address = address
        self._limits = limits
        self._inbox: Inbox[PeerId] = Inbox(limits.queued_messages)
        self._dropped = 0

    @property
    def address(self) -> str:
        return self._address

    @property
    def dropped(self) -> int:
        return self._dropped

    def deliver(self, peer: PeerId, message: bytes) -> None:
        if len(message) > self._limits.message_bytes or not self._inbox.put(peer, message):
            self._dropped += 1

    async def receive(self) -> tuple[PeerId, bytes]:
        return await self._inbox.get()

    def send(self, peer: PeerId, message: bytes) -> None:
        for connection in self.roster.links(peer):
            connection.deliver(message)

    def confirm(self, peer: PeerId) -> None:
        self.roster.confirm(peer)

    def disconnect(self, peer: PeerId) -> None:
        self.roster.disconnect(peer)

    async def close(self) -> None:
        if self._hub._listeners.get(self._address) is self:
            del self._hub._listeners[self._address]
        for connection in self.roster.clear():
            connection.cut()


class _Connection(Connection):
    def __init__(
        self,
        hub: MemoryTransport,
        address: str,
        key: PeerId,
        server: Certificate,
        limits: Limits,
        report: StatusReporter,
    ) -> None:
        self._hub = hub
        self._address = address
        self._key = key
        self._server = server
        self._limits = limits
        self._report = report
        self._inbox: Inbox[None] = Inbox(limits.queued_messages)
        self._unsent: list[bytes] = []
        self._listener: _Listener | None = None
        self._closed = False

    def dial(self) -> None:
        if self._listener or self._closed:
            return
        listener = self._hub._listeners.get(self._address)
        if listener is None:
            self._report(LinkStatus.UNREACHABLE)
        elif listener.key != self._server.peer:
            self._report(LinkStatus.HANDSHAKE_FAILED)
        else:
            self._listener = listener
            listener.roster.arrive(self)
            listener.roster.identify(self, self._key)
            self._report(LinkStatus.CONNECTED)
            for message in self._unsent:
                listener.deliver(self._key, message)
            self._unsent.clear()

    def cut(self) -> None:
        self._listener = None
        self._report(LinkStatus.UNREACHABLE)
        asyncio.get_running_loop().call_later(FIRST_RETRY_SECONDS, self.dial)

    def deliver(self, message: bytes) -> None:
        if len(message) <= self._limits.message_bytes:
            self._inbox.put(None, message)

    async def receive(self) -> bytes:
        return (await self._inbox.get())[1]

    def send(self, message: bytes) -> None:
        if self._listener:
            self._listener.deliver(self._key, message)
        elif len(self._unsent) < self._limits.queued_messages:
            self._unsent.append(message)

    async def close(self) -> None:
        self._closed = True
        self._hub._connections[self._address].pop(self, None)
        if self._listener:
            self._listener.roster.leave(self)
            self._listener = None
