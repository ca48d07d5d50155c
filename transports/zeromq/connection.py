"""A DEALER socket that keeps dialling, also where libzmq would give up."""

import asyncio
import contextlib
from collections.abc import Callable

import zmq

from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.transports.interface import Connection, Limits, LinkStatus
from hushpath.transports.waiting import (
    FIRST_RETRY_SECONDS,
    LAST_RETRY_SECONDS,
    LINGER_SECONDS,
    Backoff,
    Doorbell,
    StatusReporter,
)
from hushpath.transports.zeromq.sockets import (
    NOW,
    READABLE,
    SILENT_LINK_SECONDS,
    WRITABLE,
    Context,
    Monitor,
    Watched,
    curve_socket,
)

_CONNECT_SECONDS = 10
STATUS_OF_EVENT: dict[int, LinkStatus] = {
    zmq.EVENT_HANDSHAKE_SUCCEEDED: LinkStatus.CONNECTED,
    zmq.EVENT_CONNECT_RETRIED: LinkStatus.UNREACHABLE,
    zmq.EVENT_DISCONNECTED: LinkStatus.UNREACHABLE,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: LinkStatus.HANDSHAKE_FAILED,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: LinkStatus.HANDSHAKE_FAILED,
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: LinkStatus.HANDSHAKE_FAILED,
}


class ZeroMqConnection(Connection):
    def __init__(
        self,
        context: Context,
        endpoint: str,
        identity: Identity,
        server: Certificate,
        limits: Limits,
        on_status: Callable[[LinkStatus], None] | None,
        on_close: Callable[["ZeroMqConnection"], None],
    ) -> None:
        self._endpoint = endpoint
        self._limits = limits
        self._on_close = on_close
        self._report = StatusReporter(on_status)
        self._bell = Doorbell()
        self._backoff = Backoff()
        self._redial: asyncio.TimerHandle | asyncio.Task[None] | None = None
        self._hung_up = False
        # Messages sent since the link was made. A queue cannot be full before it has had many.
        self._sent = 0
        dealer = curve_socket(context, zmq.DEALER, identity, limits)
        dealer.curve_serverkey = server.peer
        dealer.reconnect_ivl = int(FIRST_RETRY_SECONDS * 1000)
        dealer.reconnect_ivl_max = int(LAST_RETRY_SECONDS * 1000)
        dealer.connect_timeout = _CONNECT_SECONDS * 1000
        self._dealer = Watched(dealer, self._look)
        self._monitor: Monitor | None = None
        if on_status:
            self._watch()

    @property
    def link_trouble(self) -> str | None:
        return self._report.trouble

    def dial(self) -> None:
        self._redial = None
        self._hung_up = False
        self._sent = 0
        self._dealer.socket.ipv6 = self._endpoint.startswith("tcp://[")
        self._dealer.socket.connect(self._endpoint)
        self._dealer.look_again()

    async def receive(self) -> bytes:
        while True:
            await self._bell.until(self._readable)
            frame = self._dealer.receive_whole()
            if frame is not None and len(frame) <= self._limits.message_bytes:
                self._backoff.reset()
                return frame.bytes

    def send(self, message: bytes) -> None:
        if self._look() & WRITABLE:
            with contextlib.suppress(zmq.Again):
                self._dealer.socket.send(message, NOW)
            self._sent += 1
            self._look(may_be_full=self._sent >= self._limits.queued_messages)

    async def close(self) -> None:
        if self._dealer.closed:
            return
        self._cancel_redial()
        if self._monitor:
            self._monitor.close()
        self._dealer.close(LINGER_SECONDS)
        self._on_close(self)

    def _watch(self) -> None:
        if self._monitor is None:
            self._monitor = Monitor(self._dealer.socket, sum(STATUS_OF_EVENT), self._on_event)

    def _readable(self) -> bool:
        return bool(self._look() & READABLE)

    def _look(self, may_be_full: bool = False) -> int:
        events = self._dealer.events()
        if events & READABLE:
            self._bell.ring()
        if events & WRITABLE and not self._hung_up:
            self._cancel_redial()
        elif not self._redial and not self._dealer.closed:
            # After a protocol error libzmq stops dialling, and the only sign is a closed queue.
            # But if a send closed the queue, it may only be full.
            pause = SILENT_LINK_SECONDS if may_be_full else self._backoff.pause()
            self._redial = asyncio.get_running_loop().call_later(pause, self._start_again)
        return events

    def _on_event(self, event: int, _value: int) -> None:
        if self._hung_up:
            return
        status = STATUS_OF_EVENT[event]
        self._report(status)
        if event == zmq.EVENT_DISCONNECTED:
            # The link is gone, so a closed queue is not one that will drain.
            self._sent = 0
            self._cancel_redial()
            self._look()
        elif status is LinkStatus.HANDSHAKE_FAILED:
            # libzmq would try again at its shortest interval, or never.
            self._hang_up()
            self._dial_in(self._backoff.pause())

    def _dial_in(self, seconds: float) -> None:
        self._cancel_redial()
        self._redial = asyncio.get_running_loop().call_later(seconds, self.dial)

    def _start_again(self) -> None:
        self._hang_up()
        self.dial()

    def _hang_up(self) -> None:
        self._hung_up = True
        with contextlib.suppress(zmq.ZMQError):
            self._dealer.socket.disconnect(self._endpoint)

    def _cancel_redial(self) -> None:
        if self._redial:
            self._redial.cancel()
            self._redial = None
