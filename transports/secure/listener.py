"""The listening end of the secure wrapper."""

import asyncio
import itertools
from collections.abc import Hashable
from dataclasses import dataclass

from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Identity
from hushpath.protocol.identity.keys import PeerId
from hushpath.transports.interface import Limits, Listener
from hushpath.transports.mover import ByteMover, Hub
from hushpath.transports.roster import Roster
from hushpath.transports.secure.frames import Content, Frame, Kind, Session, frame_bytes
from hushpath.transports.secure.handshake import ServerHandshake, reset_frame, tls_context
from hushpath.transports.secure.outbox import Outbox, close_quietly, log_failure
from hushpath.transports.waiting import FRAMES_PER_TURN, Backoff, Inbox

MAX_HANDSHAKES = 512
# A full table gives up only a handshake this old, so that a crowd cannot evict itself for ever.
_HANDSHAKE_GRACE_SECONDS = 2.0
_SILENT_PINGS = 9
# Strangers get no answer while this many routes have frames waiting.
_MAX_BUSY_ROUTES = 4096

# A copy of a frame that comes by another route cannot disturb the original's handshake.
_Attempt = tuple[Hashable, bytes]


@dataclass(eq=False, slots=True)
class _Link:
    peer: PeerId
    session: Session
    route: Hashable
    attempt: _Attempt
    silent_pings: int = 0


class SecureListener(Listener):
    def __init__(
        self, mover: ByteMover, hub: Hub, identity: Identity, limits: Limits, ping_seconds: float
    ) -> None:
        self.closed = False
        self._mover = mover
        self._hub: Hub | None = hub
        self._address = hub.address
        self._identity = identity
        self._limits = limits
        self._ping_seconds = ping_seconds
        self._tls = tls_context(identity)
        self._dropped = 0
        self._handshakes: dict[_Attempt, tuple[float, ServerHandshake]] = {}
        self._by_attempt: dict[_Attempt, _Link] = {}
        self._by_name: dict[bytes, _Link] = {}
        self._roster: Roster[_Link] = Roster(limits.enrol_seconds, self._expel)
        self._inbox: Inbox[PeerId] = Inbox(limits.queued_messages)
        self._outbox = Outbox(self._write, limits.queued_messages)
        self._loop = asyncio.get_running_loop()
        self._sweeper = self._loop.call_later(ping_seconds, self._sweep)
        self._reader = asyncio.create_task(self._stay_bound())

    @property
    def address(self) -> str:
        return self._address

    @property
    def dropped(self) -> int:
        return self._dropped

    async def receive(self) -> tuple[PeerId, bytes]:
        return await self._inbox.get()

    def send(self, peer: PeerId, message: bytes) -> None:
        for link in self._roster.links(peer):
            self._outbox.put(link.route, link.session.seal(Content.MESSAGE, message))

    def confirm(self, peer: PeerId) -> None:
        self._roster.confirm(peer)

    def disconnect(self, peer: PeerId) -> None:
        self._roster.disconnect(peer)

    async def close(self) -> None:
        if self.closed:
            return
        self.closed = True
        self._sweeper.cancel()
        for link in self._roster.clear():
            self._expel(link)
        try:
            await self._outbox.flush()
        finally:
            self._outbox.abandon()
            self._reader.cancel()
            await asyncio.wait([self._reader])
            await self._unbind()

    async def _write(self, route: Hashable, frame: bytes) -> None:
        if self._hub:
            await self._hub.send(route, frame)

    async def _unbind(self) -> None:
        hub, self._hub = self._hub, None
        if hub:
            await close_quietly(hub.close)

    async def _stay_bound(self) -> None:
        backoff = Backoff()
        size = frame_bytes(self._limits.message_bytes)
        while not self.closed:
            try:
                hub = self._hub = self._hub or await self._mover.bind(self._address, size)
                for count in itertools.count(1):
                    route, frame = await hub.receive()
                    if self.closed:
                        return
                    backoff.reset()
                    self._take(route, frame)
                    if count % FRAMES_PER_TURN == 0:
                        await asyncio.sleep(0)
            except Exception as error:
                log_failure("listening", error)
            await self._unbind()
            await asyncio.sleep(backoff.pause())

    def _take(self, route: Hashable, encoded: bytes) -> None:
        try:
            frame = Frame.decode(encoded, self._limits.message_bytes)
            if frame.kind == Kind.SEALED:
                self._take_sealed(route, frame)
            elif frame.kind == Kind.HELLO:
                self._take_hello(route, frame)
            elif frame.kind == Kind.FINISH:
                self._take_finish(route, frame)
            else:
                raise PeerError(Fault.MALFORMED)
        except PeerError:
            self._dropped += 1

    def _take_sealed(self, route: Hashable, frame: Frame) -> None:
        link = self._by_name.get(frame.name)
        if link is None:
            self._answer(route, reset_frame(self._identity, frame.name))
            raise PeerError(Fault.WRONG_SENDER)
        content, message = link.session.open(frame)
        link.silent_pings = 0
        if content == Content.PING:
            self._outbox.put(link.route, link.session.seal(Content.PONG))
        elif content == Content.GOODBYE:
            self._roster.leave(link)
            self._forget(link)
        elif content != Content.MESSAGE or not self._inbox.put(link.peer, message):
            raise PeerError(Fault.TOO_FAST)

    def _take_hello(self, route: Hashable, frame: Frame) -> None:
        attempt = route, frame.name
        if attempt in self._by_attempt:
            return
        if attempt in self._handshakes:
            self._handshakes[attempt][1].take_hello(frame)
        else:
            if len(self._handshakes) >= MAX_HANDSHAKES:
                self._drop_handshakes(older_than=_HANDSHAKE_GRACE_SECONDS)
            if len(self._handshakes) >= MAX_HANDSHAKES:
                raise PeerError(Fault.TOO_FAST)
            try:
                handshake = ServerHandshake(self._identity, self._tls, frame)
            except PeerError:
                self._answer(route, Frame(Kind.REFUSED, frame.name).encode())
                raise
            self._handshakes[attempt] = self._loop.time(), handshake
        self._answer(route, self._handshakes[attempt][1].welcome)

    def _take_finish(self, route: Hashable, frame: Frame) -> None:
        attempt = route, frame.name
        link = self._by_attempt.get(attempt)
        if link is None:
            if attempt not in self._handshakes:
                raise PeerError(Fault.OUT_OF_ROUND)
            try:
                peer, session = self._handshakes[attempt][1].take_finish(frame)
            except PeerError as error:
                if error.fault is not Fault.WRONG_SENDER:
                    del self._handshakes[attempt]
                if error.fault is Fault.UNCERTIFIED:
                    self._answer(route, Frame(Kind.REFUSED, frame.name).encode())
                raise
            del self._handshakes[attempt]
            link = _Link(peer, session, route, attempt)
            self._by_attempt[attempt] = self._by_name[session.name] = link
            self._roster.arrive(link)
            self._roster.identify(link, peer)
        self._outbox.put(route, link.session.seal(Content.PONG))

    def _answer(self, route: Hashable, frame: bytes) -> None:
        if self._outbox.busy_routes < _MAX_BUSY_ROUTES:
            self._outbox.put(route, frame)

    def _expel(self, link: _Link) -> None:
        self._forget(link)
        self._outbox.put(link.route, reset_frame(self._identity, link.session.name))

    def _forget(self, link: _Link) -> None:
        del self._by_attempt[link.attempt], self._by_name[link.session.name]

    def _drop_handshakes(self, older_than: float) -> None:
        before = self._loop.time() - older_than
        while self._handshakes:
            oldest = next(iter(self._handshakes))
            if self._handshakes[oldest][0] > before:
                return
            del self._handshakes[oldest]

    def _sweep(self) -> None:
        self._sweeper = self._loop.call_later(self._ping_seconds, self._sweep)
        self._drop_handshakes(older_than=self._limits.enrol_seconds)
        for link in list(self._by_name.values()):
            link.silent_pings += 1
            if link.silent_pings > _SILENT_PINGS:
                self._roster.expel(link)
