"""The parties and the waits from which the conformance tests are made."""

import asyncio
import contextlib
import functools
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import TypeVar

from hushpath.protocol.identity.certificates import Authority, Certificate, Identity, Role
from hushpath.protocol.identity.keys import PeerId, PrivateKeys
from hushpath.transports.interface import Connection, Limits, LinkStatus, Listener, Transport
from hushpath.transports.mover import ByteMover
from hushpath.transports.registry import secured

_T = TypeVar("_T")
Subject = tuple[Transport | ByteMover, str]
LIMITS = Limits(message_bytes=2**17, queued_messages=32)
_POLL_SECONDS = 0.02


class Client:
    """A connection, with its identity and the states that it has reported."""

    def __init__(self, identity: Identity, end: Connection, states: list[LinkStatus]) -> None:
        self.identity = identity
        self.peer = identity.peer
        self.end = end
        self.states = states

    def was_cut_off(self) -> bool:
        return LinkStatus.CONNECTED in self.states[:-1]


class Bench:
    """One listener and its clients."""

    listener: Listener

    def __init__(self, subject: Subject, patience: float) -> None:
        self.transport = secured(subject[0])
        self.base = subject[1]
        self._patience = patience
        self._authority = Authority(PrivateKeys.generate())
        self._ends: list[Listener | Connection] = []
        self.server = self.enrol(Role.FOG)

    def enrol(self, role: Role = Role.WORKER) -> Identity:
        return self._authority.enrol(str(role), role, time.time() + 3600)

    async def listen(self, address: str = "", limits: Limits = LIMITS) -> Listener:
        address = address or self.transport.address_for(self.base, f"fog-{os.urandom(4).hex()}")
        self.listener = await self.transport.listen(address, self.server, limits)
        self._ends.append(self.listener)
        return self.listener

    async def connect(self, server: Certificate | None = None, limits: Limits = LIMITS) -> Client:
        identity = self.enrol()
        states: list[LinkStatus] = []
        server = server or self.server.certificate
        dialling = self.transport.connect(
            self.listener.address, identity, server, limits, states.append
        )
        end = await self.within(dialling, "connect() did not return at once")
        self._ends.append(end)
        return Client(identity, end, states)

    async def join(self, limits: Limits = LIMITS, *, confirm: bool = True) -> Client:
        client = await self.connect(limits=limits)
        client.end.send(b"hello")
        await self.expect(client, b"hello")
        if confirm:
            self.listener.confirm(client.peer)
        return client

    async def within(self, awaitable: Awaitable[_T], complaint: str) -> _T:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._patience):
                return await awaitable
        raise AssertionError(complaint)

    async def next_message(self) -> tuple[PeerId, bytes]:
        return await self.within(self.listener.receive(), "a client's message did not arrive")

    async def expect(self, client: Client, message: bytes) -> None:
        sender, received = await self.next_message()
        check(received == message, "the listener received another message than was due")
        check(sender == client.peer, "the listener named the wrong sender")

    async def expect_reply(self, client: Client, message: bytes) -> None:
        received = await self.within(client.end.receive(), "the server's message did not arrive")
        check(received == message, "a client received another message than was due")

    async def until(self, holds: Callable[[], object], complaint: str) -> None:
        deadline = time.monotonic() + self._patience
        while not holds():
            check(time.monotonic() < deadline, complaint)
            await asyncio.sleep(_POLL_SECONDS)

    def longer_and_longer(self) -> Iterator[float]:
        """Times to allow, so that a fast link is tested fast and a slow one does not fail."""
        seconds = 0.1
        while seconds < self._patience:
            yield seconds
            seconds *= 2

    async def insist(
        self, send: Callable[[], object], receive: Callable[[], Awaitable[_T]], complaint: str
    ) -> _T:
        """Send again and again, as the roles do, until something arrives."""
        receiving = asyncio.ensure_future(receive())
        try:
            await self.until(lambda: receiving.done() or send(), complaint)
            return receiving.result()
        finally:
            receiving.cancel()

    async def first_after(self, client: Client, message: bytes) -> tuple[PeerId, bytes]:
        send = functools.partial(client.end.send, message)
        return await self.insist(send, self.listener.receive, "the client did not come back")

    @contextlib.asynccontextmanager
    async def echoing(self) -> AsyncIterator[None]:
        async def echo() -> None:
            while True:
                self.listener.send(*await self.listener.receive())

        task = asyncio.create_task(echo())
        try:
            yield
        finally:
            task.cancel()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            yield
        finally:
            closing = asyncio.gather(*(end.close() for end in self._ends))
            await self.within(closing, "close() of an end did not return")
            await self.within(self.transport.close(), "close() of the transport did not return")


def check(holds: bool, complaint: str) -> None:
    # pytest does not explain the `assert` statements of an installed module.
    if not holds:
        raise AssertionError(complaint)
