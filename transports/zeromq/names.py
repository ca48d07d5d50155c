"""Host names. libzmq would look up one address of one family, and try no other."""

import asyncio
import contextlib
import ipaddress
import re
import socket
from collections.abc import Callable

import zmq

from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.transports.interface import Limits, LinkStatus
from hushpath.transports.waiting import FIRST_RETRY_SECONDS, LINGER_SECONDS
from hushpath.transports.zeromq.connection import STATUS_OF_EVENT, ZeroMqConnection
from hushpath.transports.zeromq.sockets import Context


def is_name(host: str) -> bool:
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host)
        return False
    return bool(re.fullmatch(r"\w[\w.-]*", host))


def endpoint_of(host: str, port: int) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


async def look_up(host: str, port: int) -> list[str]:
    """IPv4 comes first: it is all that released parties know, and IPv6 more often leads nowhere."""
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    endpoints = []
    for *_, place in sorted(found, key=lambda each: each[0] != socket.AF_INET):
        scope = f"%{place[-1]}" if len(place) == 4 and place[-1] else ""
        endpoints.append(endpoint_of(f"{place[0]}{scope}", port))
    return list(dict.fromkeys(endpoints))


class NamedServer:
    """What one transport's connections to one server know of where it is.

    Only a connection with a monitor can tell that an address fails, and a monitor costs
    descriptors. So those that have one search, and the rest follow them.
    """

    def __init__(self, host: str, port: int) -> None:
        self.host = host
        # Where the server last proved its key.
        self.endpoint = ""
        self.searchers: set[NamedConnection] = set()
        self.followers: set[NamedConnection] = set()
        self._port = port
        self._lookup: asyncio.Task[list[str]] | None = None

    async def candidates(self) -> list[str]:
        if self._lookup is None or self._lookup.done():
            self._lookup = asyncio.create_task(self._look_up())
        return list(await asyncio.shield(self._lookup))

    async def _look_up(self) -> list[str]:
        try:
            found = await look_up(self.host, self._port)
        except OSError:
            # The server may well outlive its name server.
            return [self.endpoint] if self.endpoint else []
        return sorted(found, key=lambda each: each != self.endpoint)

    def found_at(self, endpoint: str) -> None:
        if endpoint != self.endpoint:
            self.endpoint = endpoint
            for follower in self.followers:
                follower.follow()

    def leave(self, connection: "NamedConnection") -> None:
        self.followers.discard(connection)
        self.searchers.discard(connection)
        if self.followers and not self.searchers:
            # Not at once, or a crowd that is closing would be given monitors one by one.
            asyncio.get_running_loop().call_later(LINGER_SECONDS, self._appoint_searcher)

    def _appoint_searcher(self) -> None:
        if self.followers and not self.searchers:
            self.followers.pop().take_over_search()


class NamedConnection(ZeroMqConnection):
    """Tries a name's addresses in turn, and looks it up again when all have failed."""

    def __init__(
        self,
        context: Context,
        name: NamedServer,
        identity: Identity,
        server: Certificate,
        limits: Limits,
        on_status: Callable[[LinkStatus], None] | None,
        on_close: Callable[[ZeroMqConnection], None],
    ) -> None:
        super().__init__(context, "", identity, server, limits, on_status, on_close)
        self._name = name
        self._hung_up = True
        self._untried: list[str] = []
        self._failure = LinkStatus.UNREACHABLE
        # libzmq would lose these with the first address that fails.
        self._unsent: list[bytes] = []
        self._found = asyncio.Event()
        if on_status or not name.searchers:
            self._search()
        else:
            name.followers.add(self)

    def dial(self) -> None:
        self._cancel_redial()
        if self._monitor:
            self._found.clear()
            self._redial = asyncio.create_task(self._dial_next())
        elif self._name.endpoint:
            self._endpoint = self._name.endpoint
            super().dial()
            self._send_unsent()

    def follow(self) -> None:
        self._start_again()

    def take_over_search(self) -> None:
        self._search()
        if self._hung_up:
            self.dial()

    def send(self, message: bytes) -> None:
        if self._found.is_set():
            super().send(message)
        elif len(self._unsent) < self._limits.queued_messages:
            self._unsent.append(message)

    async def close(self) -> None:
        try:
            if self._unsent and not self._dealer.closed:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._found.wait(), LINGER_SECONDS)
        finally:
            self._name.leave(self)
            await super().close()

    def _search(self) -> None:
        self._name.searchers.add(self)
        self._watch()

    async def _dial_next(self) -> None:
        if not self._untried:
            self._failure = LinkStatus.UNREACHABLE
            self._untried = await self._name.candidates()
        self._redial = None
        if self._untried:
            self._endpoint = self._untried.pop(0)
            super().dial()
        else:
            self._report(LinkStatus.UNREACHABLE, f"no address is found for {self._name.host}")
            self._dial_in(self._backoff.pause())

    def _on_event(self, event: int, value: int) -> None:
        if self._hung_up:
            return
        status = STATUS_OF_EVENT[event]
        if status is LinkStatus.CONNECTED:
            self._untried.clear()
            self._failure = LinkStatus.UNREACHABLE
            self._report(status)
            self._name.found_at(self._endpoint)
            self._send_unsent()
        elif event == zmq.EVENT_DISCONNECTED:
            if self._found.is_set():
                super()._on_event(event, value)
        # Hanging up would lose the server's last words.
        elif not self._readable():
            self._give_up_address(status)

    def _give_up_address(self, status: LinkStatus) -> None:
        if status is LinkStatus.HANDSHAKE_FAILED:
            self._failure = status
        if not self._untried:
            self._report(self._failure)
        self._found.clear()
        self._hang_up()
        # Even the short pause is needed, for late news of this address to pass.
        self._dial_in(FIRST_RETRY_SECONDS if self._untried else self._backoff.pause())

    def _send_unsent(self) -> None:
        self._found.set()
        for message in self._unsent:
            self.send(message)
        self._unsent.clear()
