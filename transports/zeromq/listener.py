"""A ROUTER socket that knows whose each of its connections is, and can close them."""

import asyncio
import contextlib
import itertools
import mmap
import os
import socket
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import zmq

from hushpath.protocol.identity.certificates import Identity
from hushpath.protocol.identity.keys import PeerId
from hushpath.transports.interface import Limits, Listener
from hushpath.transports.roster import Roster
from hushpath.transports.waiting import LINGER_SECONDS, Doorbell
from hushpath.transports.zeromq.sockets import (
    MORE_NOW,
    NOW,
    Context,
    Monitor,
    Watched,
    curve_socket,
)

_BACKLOG = 16384
_HANDSHAKES_PER_TURN = 256
_PATROL_SECONDS = 0.1
_LINKS_PER_PATROL = 500
# Where Linux's struct tcp_info keeps tcpi_bytes_received.
_BYTES_RECEIVED = slice(128, 136)
# Room for the handshake, and for the framing of a stranger's messages.
_STRANGER_SLACK = 2**16
# What a confirmed peer may be ahead by. Confirmed peers are many, so they are checked only when
# the process has grown by a good part of this.
MEMBER_BACKLOG = 64 * 2**20
_GROWTH_WORTH_A_CHECK = 16 * 2**20
_CURVE_OVERHEAD = 33


@dataclass(eq=False, slots=True)
class _Link:
    """One accepted connection. Its first message tells whose it is."""

    descriptor: int
    number: int
    user: str = ""
    peer: PeerId = b""
    route: bytes = b""
    delivered: int = 0
    expelled: bool = False


class ZeroMqListener(Listener):
    """libzmq cannot close one peer's connection, so this shuts down the kernel's socket.

    It rests on one fact: libzmq reports that a connection has ended before it gives up the
    descriptor or the routing id. Once the monitor has caught up, both are still that link's.
    """

    def __init__(self, identity: Identity, limits: Limits) -> None:
        self._limits = limits
        self._address = ""
        self._dropped = 0
        self._accepted = 0
        self._handshakes = itertools.count()
        self._by_descriptor: dict[int, _Link] = {}
        self._by_user: dict[str, _Link] = {}
        self._roster: Roster[_Link] = Roster(limits.enrol_seconds, self._expel)
        self._bell = Doorbell()
        self._patrol: asyncio.TimerHandle | None = None
        self._resident = 0
        # Held in reserve, so that strangers can be closed even when they have taken all others.
        self._null = os.open(os.devnull, os.O_RDONLY)
        self._spare = os.dup(self._null)
        # A context of its own, because a context has room for one authenticator.
        self._context: Context = zmq.Context()
        authenticator = self._context.socket(zmq.REP)
        authenticator.bind("inproc://zeromq.zap.01")
        self._authenticator = Watched(authenticator, self._answer_handshakes)
        router = curve_socket(self._context, zmq.ROUTER, identity, limits)
        router.curve_server = True
        # Without both of these, a missing authenticator would admit everyone, unnamed.
        router.zap_domain = b"hushpath"
        router.zap_enforce_domain = 1
        router.backlog = _BACKLOG
        self._router = Watched(router, self._on_change)
        self._monitor = Monitor(router, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED, self._on_event)

    def bind(self, endpoint: str) -> None:
        self._router.socket.ipv6 = endpoint.startswith("tcp://[")
        self._router.socket.bind(endpoint)
        self._address = self._router.socket.get_string(zmq.LAST_ENDPOINT)

    @property
    def address(self) -> str:
        return self._address

    @property
    def dropped(self) -> int:
        return self._dropped

    @property
    def closed(self) -> bool:
        return self._router.closed

    async def receive(self) -> tuple[PeerId, bytes]:
        while True:
            await self._bell.until(self._router.readable)
            route = self._router.socket.recv(NOW)
            frame = self._router.receive_whole()
            if frame is not None and len(frame) <= self._limits.message_bytes:
                link = self._link_of(frame, route)
                if link and not link.expelled:
                    size = len(frame) + _CURVE_OVERHEAD
                    link.delivered += size + (2 if size < 256 else 9)
                    return link.peer, frame.bytes
            self._dropped += 1

    def send(self, peer: PeerId, message: bytes) -> None:
        # Anyone may claim the routing id of a connection that has ended.
        self._monitor.catch_up()
        for link in self._roster.links(peer):
            # A ROUTER drops what a full or vanished peer cannot take, and serves the others.
            self._router.socket.send(link.route, MORE_NOW)
            self._router.socket.send(message, NOW)
            self._router.look_again()

    def confirm(self, peer: PeerId) -> None:
        self._roster.confirm(peer)

    def disconnect(self, peer: PeerId) -> None:
        self._roster.disconnect(peer)

    async def close(self) -> None:
        if self.closed:
            return
        self._roster.clear()
        self._by_descriptor.clear()
        self._monitor.close()
        self._router.close(LINGER_SECONDS)
        self._authenticator.close()
        os.close(self._spare)
        os.close(self._null)
        await asyncio.to_thread(self._context.term)

    def _on_change(self) -> None:
        if self._router.readable():
            self._bell.ring()

    def _on_event(self, event: int, descriptor: int) -> None:
        if ended := self._by_descriptor.pop(descriptor, None):
            self._by_user.pop(ended.user, None)
            self._roster.leave(ended)
        if event == zmq.EVENT_ACCEPTED:
            self._accepted += 1
            link = self._by_descriptor[descriptor] = _Link(descriptor, self._accepted)
            self._roster.arrive(link)
            self._plan_patrol()

    def _answer_handshakes(self) -> None:
        """Admit every key whose owner has proved it, and name the connection after that key."""
        for _ in range(_HANDSHAKES_PER_TURN):
            if not self._authenticator.readable():
                return
            version, request, *_, mechanism, key = self._authenticator.socket.recv_multipart(NOW)
            self._monitor.catch_up()
            user = f"{key.hex()} {self._accepted} {next(self._handshakes)}".encode()
            verdict = b"200" if mechanism == b"CURVE" else b"400"
            self._authenticator.socket.send_multipart([version, request, verdict, b"", user, b""])
        self._authenticator.look_again()

    def _link_of(self, frame: zmq.Frame, route: bytes) -> _Link | None:
        try:
            user: str = frame.get("User-Id")  # type: ignore[assignment]
            if known := self._by_user.get(user):
                return known
            descriptor: int = frame.get(zmq.SRCFD)
            key, accepted, _ = user.split()
        except (zmq.ZMQError, ValueError):
            return None
        peer = bytes.fromhex(key)
        link = self._by_descriptor.get(descriptor)
        # A link accepted after this message's handshake has only inherited the descriptor.
        if link is None or link.number > int(accepted):
            return _Link(-1, 0, peer=peer)
        if not link.expelled:
            link.user, link.peer, link.route = user, peer, route
            self._by_user[user] = link
            self._roster.identify(link, peer)
        return link

    def _expel(self, link: _Link) -> None:
        link.expelled = True
        asyncio.get_running_loop().call_later(LINGER_SECONDS, self._shut_down, link)

    def _shut_down(self, link: _Link) -> None:
        with contextlib.suppress(OSError), self._borrow(link) as connection:
            connection.shutdown(socket.SHUT_RDWR)

    @contextlib.contextmanager
    def _borrow(self, link: _Link) -> Iterator[socket.socket]:
        """The link's own socket. The copy is taken first, so that the check cannot go stale."""
        if self.closed:
            raise ConnectionError
        os.dup2(link.descriptor, self._spare, inheritable=False)
        try:
            self._monitor.catch_up()
            if self._by_descriptor.get(link.descriptor) is not link:
                raise ConnectionError
            connection = socket.socket(fileno=self._spare)
            try:
                yield connection
            finally:
                connection.detach()
        finally:
            os.dup2(self._null, self._spare, inheritable=False)

    def _plan_patrol(self) -> None:
        if not self._patrol and sys.platform == "linux" and self._address.startswith("tcp:"):
            # A round through a crowd takes long, so a crowd is checked less often.
            pause = _PATROL_SECONDS * (1 + len(self._roster.unconfirmed()) // _LINKS_PER_PATROL)
            self._patrol = asyncio.get_running_loop().call_later(pause, self._on_patrol)

    def _on_patrol(self) -> None:
        """Cut off whoever piles up bytes: libzmq holds an unfinished multipart for ever."""
        self._patrol = None
        two_messages = 2 * self._limits.message_bytes + _STRANGER_SLACK
        self._cut_off(self._roster.unconfirmed(), two_messages)
        if self._has_grown():
            self._cut_off(list(self._by_descriptor.values()), two_messages + MEMBER_BACKLOG)
        if self._by_descriptor:
            self._plan_patrol()

    def _cut_off(self, links: Sequence[_Link], allowance: int) -> None:
        for link in links:
            if not link.expelled and self._bytes_received(link) - link.delivered > allowance:
                self._dropped += 1
                self._roster.expel(link)
                self._shut_down(link)

    def _has_grown(self) -> bool:
        try:
            pages = int(Path("/proc/self/statm").read_bytes().split()[1])
        except OSError:
            return True
        resident = pages * mmap.PAGESIZE
        grown = resident > self._resident + _GROWTH_WORTH_A_CHECK
        self._resident = resident if grown else min(self._resident, resident)
        return grown

    def _bytes_received(self, link: _Link) -> int:
        with contextlib.suppress(OSError), self._borrow(link) as connection:
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.stop)
            return int.from_bytes(info[_BYTES_RECEIVED], sys.byteorder)
        return 0
