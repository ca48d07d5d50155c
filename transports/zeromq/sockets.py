"""Plain ZeroMQ sockets in an asyncio loop, and the options that both ends share."""

import asyncio
import secrets
import sys
from collections.abc import Callable
from typing import TypeAlias

import zmq

from hushpath.protocol.identity.certificates import Identity
from hushpath.transports.interface import Limits

Context: TypeAlias = "zmq.Context[zmq.Socket[bytes]]"
Socket: TypeAlias = "zmq.Socket[bytes]"

# Arithmetic on pyzmq's enums costs more than a send, so the hot path uses plain integers.
READABLE = int(zmq.POLLIN)
WRITABLE = int(zmq.POLLOUT)
NOW = int(zmq.DONTWAIT)
MORE_NOW = int(zmq.DONTWAIT | zmq.SNDMORE)

SILENT_LINK_SECONDS = 60
# libzmq's size limit also covers the handshake, and CURVE's additions to each frame.
FRAME_SLACK = 1024


def curve_socket(context: Context, kind: int, identity: Identity, limits: Limits) -> Socket:
    socket = context.socket(kind)
    socket.curve_secretkey = identity.keys.transport.private_bytes_raw()
    socket.curve_publickey = identity.peer
    socket.linger = 0
    socket.maxmsgsize = limits.message_bytes + FRAME_SLACK
    socket.rcvhwm = limits.queued_messages
    # libzmq frees a queue's room in halves, so only half of it can be relied on.
    socket.sndhwm = 2 * limits.queued_messages
    # The kernel finds dead links. ZMTP heartbeats abort the process when a queue is full.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = SILENT_LINK_SECONDS // 2
    socket.tcp_keepalive_intvl = SILENT_LINK_SECONDS // 6
    socket.tcp_keepalive_cnt = 3
    socket.tcp_maxrt = SILENT_LINK_SECONDS * 1000
    return socket


class Watched:
    """Calls `on_change` whenever the socket may have become readable or writable.

    A socket's descriptor signals only news, and any call on the socket may swallow that news.
    So `on_change` must ask for `events()`, and a send must be followed by `look_again()`.
    """

    __slots__ = ("_descriptor", "_looking", "_loop", "_on_change", "closed", "socket")

    def __init__(self, socket: Socket, on_change: Callable[[], object]) -> None:
        self.socket = socket
        self.closed = False
        self._on_change = on_change
        self._looking = False
        self._descriptor = socket.fileno()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, on_change)
        self.look_again()

    def events(self) -> int:
        return 0 if self.closed else self.socket.get(zmq.EVENTS)  # type: ignore[return-value]

    def readable(self) -> bool:
        return bool(self.events() & READABLE)

    def look_again(self) -> None:
        if not self._looking:
            self._looking = True
            self._loop.call_soon(self._look)

    def _look(self) -> None:
        self._looking = False
        if not self.closed:
            self._on_change()

    def receive_whole(self) -> zmq.Frame | None:
        """The waiting frame, or None if it was part of several, which evade the size limit."""
        frame = self.socket.recv(NOW, copy=False)
        if not frame.more:
            return frame
        while self.socket.recv(NOW, copy=False).more:
            pass
        return None

    def close(self, linger_seconds: float = 0) -> None:
        if not self.closed:
            self.closed = True
            self._loop.remove_reader(self._descriptor)
            self.socket.close(linger=int(linger_seconds * 1000))


class Monitor:
    """Passes a socket's events to `on_event`, each with its value, mostly a descriptor."""

    def __init__(self, socket: Socket, events: int, on_event: Callable[[int, int], None]) -> None:
        self._monitored = socket
        self._on_event = on_event
        address = f"inproc://monitor-{secrets.token_hex(8)}"
        socket.monitor(address, events)
        reader = socket.context.socket(zmq.PAIR)
        # A full queue of events would block the thread that serves every connection.
        reader.rcvhwm = 0
        reader.connect(address)
        self._reader = Watched(reader, self.catch_up)

    def catch_up(self) -> None:
        while self._reader.readable():
            head, _ = self._reader.socket.recv_multipart(NOW)
            event, value = (int.from_bytes(part, sys.byteorder) for part in (head[:2], head[2:]))
            self._on_event(event, value)

    def close(self) -> None:
        self._monitored.disable_monitor()
        self._reader.close()
