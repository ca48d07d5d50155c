"""The dialling end of the secure wrapper."""

import asyncio
import contextlib
import itertools
from collections import defaultdict
from collections.abc import Callable

from hushpath.protocol.errors import InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.transports.failures import LinkError
from hushpath.transports.interface import Connection, Limits, LinkStatus
from hushpath.transports.mover import ByteMover, Pipe
from hushpath.transports.secure.frames import Content, Frame, Kind, Session, frame_bytes
from hushpath.transports.secure.handshake import ClientHandshake, is_reset_by
from hushpath.transports.secure.outbox import Outbox, close_quietly, log_failure
from hushpath.transports.waiting import (
    FRAMES_PER_TURN,
    LINGER_SECONDS,
    Backoff,
    Inbox,
    StatusReporter,
)

_DIAL_SECONDS = 30
# How often one handshake frame is sent before that is reported, and before dialling again.
_TRIES_TO_REPORT = 2
_TRIES_TO_GIVE_UP = 5
_FIRST_REPEAT_SECONDS = 0.25
_SILENT_PINGS = 3
_CONCURRENT_HANDSHAKES = 64


class Dialler:
    """What the connections of one transport share."""

    def __init__(self, mover: ByteMover, ping_seconds: float) -> None:
        self.mover = mover
        self.ping_seconds = ping_seconds
        self.connections: set[SecureConnection] = set()
        # A crowd that dials one listener all at once would spend its time on repeats.
        self.turns: defaultdict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(_CONCURRENT_HANDSHAKES)
        )


class SecureConnection(Connection):
    """One task holds the pipe. One timer repeats the handshake or, once in session, pings."""

    def __init__(
        self,
        dialler: Dialler,
        address: str,
        identity: Identity,
        server: Certificate,
        limits: Limits,
        on_status: Callable[[LinkStatus], None] | None,
    ) -> None:
        self._dialler = dialler
        self._identity = identity
        self._server = server
        self._limits = limits
        self._report = StatusReporter(on_status)
        self._inbox: Inbox[None] = Inbox(limits.queued_messages)
        self._unsent: list[bytes] = []
        self._all_sent = asyncio.Event()
        self._backoff = Backoff()
        self._repeats = Backoff(_FIRST_REPEAT_SECONDS)
        self._turn = contextlib.ExitStack()
        self._outbox: Outbox | None = None
        self._patience: asyncio.Timeout | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._handshake: ClientHandshake | None = None
        self._session: Session | None = None
        self._goodbye = b""
        self._unanswered = 0
        self._refused = False
        self._trouble: str | None = None
        self._closed = False
        self._task = asyncio.create_task(self._stay_connected(address))
        dialler.connections.add(self)

    @property
    def link_trouble(self) -> str | None:
        return self._report.trouble

    async def receive(self) -> bytes:
        return (await self._inbox.get())[1]

    def send(self, message: bytes) -> None:
        if self._session:
            self._put(self._session.seal(Content.MESSAGE, message))
        elif len(self._unsent) < self._limits.queued_messages:
            self._unsent.append(message)
            self._all_sent.clear()

    async def close(self) -> None:
        try:
            if self._unsent and not self._closed:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._all_sent.wait(), LINGER_SECONDS)
            if self._session and self._outbox:
                self._put(self._session.seal(Content.GOODBYE))
                await self._outbox.flush()
        finally:
            if not self._closed:
                self._closed = True
                self._dialler.connections.discard(self)
                self._task.cancel()
            await asyncio.wait([self._task])

    async def _stay_connected(self, address: str) -> None:
        size = frame_bytes(self._limits.message_bytes)
        turns = self._dialler.turns[address]
        while not self._closed:
            await turns.acquire()
            self._turn.callback(turns.release)
            self._trouble = None
            try:
                async with asyncio.timeout(_DIAL_SECONDS):
                    pipe = await self._dialler.mover.dial(address, size)
                self._trouble = self._dialler.mover.explain_silence(address)
                await self._converse(pipe)
            except Exception as error:
                self._note(error)
                log_failure("connecting", error)
            finally:
                self._turn.close()
            if not self._closed:
                self._report_failure()
                self._refused = False
                await asyncio.sleep(self._backoff.pause())

    async def _converse(self, pipe: Pipe) -> None:
        """Until the pipe breaks, or `_hang_up` is called."""

        async def write(_route: object, frame: bytes) -> None:
            try:
                await pipe.send(frame)
            except Exception as error:
                if self._outbox is outbox:
                    self._note(error)
                    self._hang_up()
                raise

        outbox = self._outbox = Outbox(write, self._limits.queued_messages)
        try:
            async with asyncio.timeout(None) as self._patience:
                if self._goodbye:
                    self._put(self._goodbye)
                self._handshake = ClientHandshake(self._identity, self._server)
                self._send_flight()
                for count in itertools.count(1):
                    if self._closed or self._patience.expired():
                        return
                    self._take(await pipe.receive())
                    if count % FRAMES_PER_TURN == 0:
                        await asyncio.sleep(0)
        finally:
            # The next pipe has another route, so the server may as well forget this session.
            self._goodbye = self._session.seal(Content.GOODBYE) if self._session else b""
            self._session = self._handshake = self._outbox = self._patience = None
            if self._timer:
                self._timer.cancel()
            outbox.abandon()
            await close_quietly(pipe.close)

    def _hang_up(self) -> None:
        if self._patience and not self._patience.expired():
            self._patience.reschedule(0)

    def _put(self, frame: bytes) -> None:
        if self._outbox:
            self._outbox.put(None, frame)

    def _after(self, seconds: float, step: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, step)

    def _note(self, error: Exception) -> None:
        if isinstance(error, LinkError):
            self._trouble = str(error)

    def _report_failure(self) -> None:
        if self._refused:
            self._report(LinkStatus.HANDSHAKE_FAILED)
        else:
            self._report(LinkStatus.UNREACHABLE, self._trouble)

    def _send_flight(self) -> None:
        self._repeats.reset()
        self._unanswered = 0
        self._refused = False
        self._push_handshake()

    def _push_handshake(self) -> None:
        if self._refused or self._unanswered >= _TRIES_TO_REPORT:
            self._report_failure()
        if self._handshake is None or self._unanswered >= _TRIES_TO_GIVE_UP:
            self._hang_up()
            return
        self._unanswered += 1
        self._put(self._handshake.frame)
        self._after(self._repeats.pause(), self._push_handshake)

    def _ping(self) -> None:
        if self._session is None or self._unanswered >= _SILENT_PINGS:
            self._hang_up()
            return
        self._unanswered += 1
        self._put(self._session.seal(Content.PING))
        self._after(self._dialler.ping_seconds, self._ping)

    def _take(self, encoded: bytes) -> None:
        with contextlib.suppress(PeerError):
            frame = Frame.decode(encoded, self._limits.message_bytes)
            handshake = self._handshake
            session = handshake.session if handshake else self._session
            if session and frame.name == session.name:
                self._take_in_session(session, frame)
            elif handshake and frame.name == handshake.name:
                self._take_in_handshake(handshake, frame)

    def _take_in_handshake(self, handshake: ClientHandshake, frame: Frame) -> None:
        if frame.kind == Kind.REFUSED:
            # Anyone can send this, so it changes only what is reported if no answer comes.
            self._refused = True
        elif frame.kind == Kind.WELCOME:
            try:
                handshake.take_welcome(frame)
            except InputError:
                self._refused = True
                self._hang_up()
                return
            self._send_flight()

    def _take_in_session(self, session: Session, frame: Frame) -> None:
        if frame.kind == Kind.SEALED:
            content, message = session.open(frame)
            self._unanswered = 0
            if self._handshake:
                self._enter(session)
            if content == Content.MESSAGE:
                self._inbox.put(None, message)
        elif frame.kind == Kind.RESET and is_reset_by(self._server, frame):
            self._session = self._handshake = self._trouble = None
            self._hang_up()

    def _enter(self, session: Session) -> None:
        self._session, self._handshake = session, None
        self._refused = False
        self._turn.close()
        self._backoff.reset()
        self._report(LinkStatus.CONNECTED)
        self._after(self._dialler.ping_seconds, self._ping)
        for message in self._unsent:
            self.send(message)
        self._unsent.clear()
        self._all_sent.set()
