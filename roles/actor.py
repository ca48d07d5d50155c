"""The asyncio driver that all roles share: it joins a state machine to links, time and disk."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any, Generic, Self, TypeAlias, TypeVar

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate, Identity, Revocations, Role
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import (
    NEVER,
    Admitted,
    CutOff,
    Event,
    MemoryStore,
    Party,
    Store,
)
from hushpath.protocol.machine.server_link import ServerLink
from hushpath.protocol.task.trips import DAY
from hushpath.roles.logs import log
from hushpath.roles.storage import StateFolder
from hushpath.roles.vitals import Monitor, Vitals
from hushpath.transports.interface import Connection, Limits, LinkStatus, Listener, Transport
from hushpath.transports.mover import ByteMover
from hushpath.transports.registry import secured, transport_for

Machine = TypeVar("Machine", bound=Party)
# A folder's path, or None to keep nothing across a restart.
StateChoice: TypeAlias = str | Path | StateFolder | None
# None picks a transport by the scheme of each address.
TransportChoice: TypeAlias = Transport | ByteMover | None

# Timers run on the monotonic clock and deadlines on the wall clock, which can jump.
_LONGEST_SLEEP = 60.0


class Actor(ABC, Generic[Machine]):
    """An async context manager. The role runs in the caller's event loop until the block ends."""

    _machine: Machine

    def __init__(
        self, identity: Identity, role: Role, state: StateChoice, transport: TransportChoice
    ) -> None:
        identity.certificate.require(time.time(), role)
        self._identity = identity
        self._revocations = Revocations()
        self._is_started = False
        self._monitor = Monitor(identity.name)
        self._counters = self._monitor.counters
        self._state = state
        self._transport = None if transport is None else secured(transport)
        # A wrapper made here is this actor's to close. What the caller passed in is not.
        self._owns_transport = self._transport is not transport
        self._folder: StateFolder | None = None
        self._listener: Listener | None = None
        # By server. `_server_link` is the one that this party belongs to.
        self._connections: dict[PeerId, Connection] = {}
        self._server_link: ServerLink | None = None
        self._link_problems: dict[PeerId, str | None] = {}
        self._jobs: set[asyncio.Task[None]] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = NEVER
        self._flush_is_queued = False
        self._failure: Exception | None = None
        self._stopped = asyncio.Event()
        self._changed = asyncio.Event()
        self._exits: AsyncExitStack | None = None

    async def __aenter__(self) -> Self:
        if self._exits is not None:
            raise InputError("a role can be started only once: make a new one")
        self._loop = asyncio.get_running_loop()
        self._exits = AsyncExitStack()
        try:
            await self._start(self._open_store(), time.time())
            self._is_started = True
            self._step(self._apply_papers)
        except BaseException:
            await self._stop()
            raise
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        await self._stop()
        if self._failure is not None and error is None:
            raise self._failure

    async def serve_forever(self) -> None:
        """Wait until cancelled, or raise what made the role stop, such as a full disk."""
        if self._exits is not None:
            await self._stopped.wait()
        await self._until(lambda: False)

    @property
    def _link_problem(self) -> str | None:
        return self._link_problems.get(self._server_link.server.peer) if self._server_link else None

    def _vitals(self) -> Vitals:
        """For the metrics endpoint."""
        dropped = self._listener.dropped if self._listener else 0
        problems = [f"{self._identity.name}: {each}" for each in self._problems()]
        return Vitals(problems, self._counters, dropped, expires=self._identity.certificate.expires)

    def _problems(self) -> Iterator[str]:
        link = self._server_link
        if self._stopped.is_set():
            yield "it has stopped"
        elif link is not None and link.refusal is not None:
            yield f"{link.server.name} refused: {link.refusal}"
        elif link is not None and not link.enrolled:
            yield self._link_problem or f"not yet enrolled with {link.server.name}"
        yield from self._machine.problems.values()

    def _take_papers(self, identity: Identity, revocations: Revocations) -> None:
        """A renewed certificate or a later list, before the role starts or while it runs."""
        if identity is not self._identity or revocations is not self._revocations:
            self._identity, self._revocations = identity, revocations
            if self._is_started:
                self._step(self._apply_papers)

    def _apply_papers(self, now: float) -> None:
        machine, certificate = self._machine, self._identity.certificate
        if machine.identity.certificate != certificate:
            machine.identity = self._identity
            machine.note("certificate_renewed", days=round((certificate.expires - now) / DAY, 1))
        machine.revoke(self._revocations)

    @abstractmethod
    async def _start(self, store: Store, now: float) -> None:
        """Make the machine and its links."""

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            if self._exits is None or self._stopped.is_set():
                raise self._failure or InputError("the role is not running: use `async with`")
            self._changed.clear()
            await self._changed.wait()

    async def _until_enrolled(self) -> None:
        await self._until(
            lambda: self._server_link and (self._server_link.enrolled or self._server_link.refusal)
        )
        self._raise_if_refused()

    def _raise_if_refused(self) -> None:
        if self._server_link is not None and self._server_link.refusal is not None:
            raise InputError(
                f"{self._server_link.server.name} refused: {self._server_link.refusal}"
            )

    async def _stop(self) -> None:
        self._halt()
        await asyncio.gather(*self._jobs, return_exceptions=True)
        if self._exits is not None:
            await self._exits.aclose()

    def _halt(self, failure: Exception | None = None) -> None:
        self._failure = self._failure or failure
        self._stopped.set()
        self._changed.set()
        if self._timer is not None:
            self._timer.cancel()
        for job in self._jobs:
            job.cancel()

    def _open_store(self) -> Store:
        assert self._exits is not None
        if self._owns_transport and self._transport is not None:
            self._exits.push_async_callback(self._transport.close)
        if self._state is None:
            return MemoryStore()
        if isinstance(self._state, StateFolder):
            self._folder = self._state
        else:
            self._folder = StateFolder(Path(self._state))
            self._exits.callback(self._folder.close)
        return self._folder.store(f"{self._identity.certificate.role}/{self._identity.name}")

    def _transport_for(self, address: str, exits: AsyncExitStack) -> Transport:
        if self._transport is not None:
            return self._transport
        transport = transport_for(address)
        exits.push_async_callback(transport.close)
        return transport

    def _checked_server(self, certificate: Certificate, role: Role) -> Certificate:
        try:
            server = Certificate.verify(certificate.encoded, self._identity.authority)
        except InputError as error:
            raise InputError(f"{certificate.name}: {error}") from None
        # An outdated copy still names the keys, and the server itself shows its renewal.
        return server.require(0, role)

    async def _listen(self, address: str, limits: Limits) -> None:
        assert self._exits is not None
        listener = await self._transport_for(address, self._exits).listen(
            address, self._identity, limits
        )
        self._exits.push_async_callback(listener.close)
        self._listener = listener
        self._log(logging.INFO, "listening", address=listener.address)

        async def pump() -> None:
            while True:
                self._receive(*await listener.receive())

        self._spawn(pump())

    async def _dial(
        self, address: str, server_link: ServerLink, limits: Limits, *, watch: bool = True
    ) -> None:
        assert self._exits is not None
        self._server_link = server_link
        connection = await self._connect(address, server_link, limits, self._exits, watch=watch)
        self._spawn(self._pump(server_link.server.peer, connection))

    async def _connect(
        self, address: str, link: ServerLink, limits: Limits, exits: AsyncExitStack, *, watch: bool
    ) -> Connection:
        on_status = partial(self._link_changed, address, link) if watch else None
        transport = self._transport_for(address, exits)
        connection = await transport.connect(
            address, self._identity, link.server, limits, on_status
        )
        exits.push_async_callback(connection.close)
        self._connections[link.server.peer] = connection
        exits.callback(self._connections.pop, link.server.peer, None)
        return connection

    async def _pump(self, server: PeerId, connection: Connection) -> None:
        while True:
            self._receive(server, await connection.receive())

    def _link_changed(self, address: str, server_link: ServerLink, status: LinkStatus) -> None:
        name, peer = server_link.server.name, server_link.server.peer
        # A third party's connection may lack it, or report before `connect` has returned.
        trouble = getattr(self._connections.get(peer), "link_trouble", None)
        problem = {
            LinkStatus.CONNECTED: None,
            LinkStatus.UNREACHABLE: f"cannot reach {name} at {address}: "
            + (trouble or "check that it is running, and the address"),
            LinkStatus.HANDSHAKE_FAILED: f"no handshake with {name}'s key at {address}: "
            "check the address, and that both certificates are of one deployment",
        }[status]
        # A server hangs up on a party that it has refused, which is no fault of the link.
        if problem not in (None, self._link_problems.get(peer)) and server_link.refusal is None:
            self._log(logging.WARNING, "link_down", reason=f"{problem}; still trying")
        self._link_problems[peer] = problem
        if problem is None:
            server_link.start_over(time.time())
        else:
            server_link.enrolled = False
        self._step()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def done(job: asyncio.Task[None]) -> None:
            self._jobs.discard(job)
            if not job.cancelled() and isinstance(failure := job.exception(), Exception):
                self._halt(failure)

        job = self._loop.create_task(work)
        self._jobs.add(job)
        job.add_done_callback(done)
        return job

    def _receive(self, sender: PeerId, payload: bytes) -> None:
        self._counters.bytes_in += len(payload)
        self._step(lambda now: self._machine.receive(sender, payload, now))

    def _step(self, action: Callable[[float], object] | None = None) -> None:
        """Every call into the machine goes through here, so that nothing follows a failure."""
        if self._stopped.is_set():
            return
        try:
            if action is not None:
                action(time.time())
            if self._folder is None or not self._folder.is_dirty:
                self._flush()
            elif not self._flush_is_queued:
                # One commit then serves every message that is already waiting.
                self._flush_is_queued = True
                self._loop.call_soon(self._step, self._commit)
        except Exception as failure:
            self._halt(failure)

    def _commit(self, now: float) -> None:
        assert self._folder is not None
        self._flush_is_queued = False
        self._folder.commit()

    def _flush(self) -> None:
        machine = self._machine
        while machine.outbox or machine.events:
            outbox, machine.outbox = machine.outbox, []
            events, machine.events = machine.events, []
            for peer, payload in outbox:
                self._counters.bytes_out += len(payload)
                if connection := self._connections.get(peer):
                    connection.send(payload)
                elif self._listener is not None:
                    self._listener.send(peer, payload)
            for event in events:
                self._on_event(event)
        self._changed.set()
        if (due := machine.deadline()) < self._timer_due:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_due = due
            delay = min(max(0.0, due - time.time()), _LONGEST_SLEEP)
            self._timer = self._loop.call_later(delay, self._step, self._tick)

    def _tick(self, now: float) -> None:
        self._timer_due = NEVER
        self._machine.tick(now)

    def _on_event(self, event: Event) -> None:
        match event:
            case Admitted() if self._listener is not None:
                self._listener.confirm(event.peer)
            case CutOff() if self._listener is not None:
                self._listener.disconnect(event.peer)
            case _:
                self._monitor.record(event)

    def _log(self, severity: int, event: str, **details: object) -> None:
        log(severity, self._identity.name, event, details)
