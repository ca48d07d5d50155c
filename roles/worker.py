"""The worker: it holds one path, and only ever dials out."""

import asyncio
import logging
import time
from functools import partial
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import TaskError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role
from hushpath.protocol.machine.party import Event, PathWanted, Store
from hushpath.protocol.parties.worker import WorkerMachine
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.visits import Visit
from hushpath.roles.actor import Actor, StateChoice, TransportChoice
from hushpath.roles.location_source import LocationSource, RouteReader, Routes, SourceHealth
from hushpath.roles.servers import DEFAULT_FOG_ADDRESS
from hushpath.traces.options import ReadOptions
from hushpath.transports.interface import Limits

# The rest of the round's time is left for the answer to travel.
_SHARE_OF_ROUND_FOR_LOOKUP = 0.8
_LEAST_LOOKUP_SECONDS = 1.0
_LOOK_AT_TRACE_EVERY = 10.0


class Allowance(Struct, frozen=True, kw_only=True):
    """The limits that a worker last ran with, for its ledger."""

    format: Literal[1] = 1
    total_epsilon: float
    budget_period: float | None
    max_exact_tasks: int | None

    def policy(self) -> Policy:
        return Policy(
            total_epsilon=self.total_epsilon,
            budget_period=self.budget_period,
            max_exact_tasks=self.max_exact_tasks,
        )


class Worker(Actor[WorkerMachine]):
    """Takes part in each task of its fog node that its policy allows.

    A source that is a plain function is called in a thread, and an async one in the event loop.
    Without `state`, a restart forgets the spent budget and the drawn intentions.
    """

    # Whether the transport is asked to report on the link, which costs descriptors.
    _watches_link = True

    def __init__(
        self,
        identity: Identity,
        *,
        fog: str = DEFAULT_FOG_ADDRESS,
        fog_certificate: Certificate,
        source: LocationSource,
        state: StateChoice,
        policy: Policy | None = None,
        read_options: ReadOptions | None = None,
        transport: TransportChoice = None,
    ) -> None:
        super().__init__(identity, Role.WORKER, state, transport)
        self._fog_address = fog
        self._fog = self._checked_server(fog_certificate, Role.FOG)
        self._reader = RouteReader(source, read_options)
        self._source_health = SourceHealth(self._reader)
        self._policy = policy or Policy()
        self._read_options = read_options
        self._given_transport = transport
        self._stays_connected = True

    async def enrolled(self) -> None:
        """Wait until the fog node has welcomed this worker. Raises `InputError` if it refuses."""
        await self._until_enrolled()

    async def visit(self, timeout: float = 60.0) -> Visit:
        """Connect, upload for every task that is open, and leave. It can be called again and again.

        Raises `TaskError` if that takes over `timeout` seconds; the next visit carries on. Inside
        `async with`, the worker stays connected afterwards.
        """
        check_number("timeout", timeout, 0.01, 10**7)
        if self._exits is None or self._stopped.is_set():
            async with self._visitor() as visitor:
                return await visitor.visit(timeout)
        machine, outcomes = self._machine, list[Visit]()

        def has_ended() -> bool:
            outcomes.extend(filter(None, [machine.end_visit(time.time())]))
            return bool(outcomes or machine.server_link.refusal)

        self._step(machine.begin_visit)
        try:
            async with asyncio.timeout(timeout):
                await self._until(has_ended)
        except TimeoutError:
            slow = (
                f"{self._fog.name} at {self._fog_address} did not finish the visit in {timeout:g} s"
            )
            raise TaskError(self._link_problem or slow) from None
        self._raise_if_refused()
        return replace(outcomes[0], problems=tuple(machine.problems.values()))

    def _visitor(self) -> "Worker":
        """A role runs only once, so each visit is made by a fresh twin."""
        visitor = Worker(
            self._identity,
            fog=self._fog_address,
            fog_certificate=self._fog,
            source=self._reader.source,
            state=self._state,
            policy=self._policy,
            read_options=self._read_options,
            transport=self._given_transport,
        )
        visitor._stays_connected = False
        visitor._take_papers(self._identity, self._revocations)
        return visitor

    async def _start(self, store: Store, now: float) -> None:
        self._machine = WorkerMachine(self._identity, self._fog, self._policy, store)
        self._machine.stays_connected = self._stays_connected
        policy = self._policy
        allowance = Allowance(
            total_epsilon=policy.total_epsilon,
            budget_period=policy.budget_period,
            max_exact_tasks=policy.max_exact_tasks,
        )
        if store.get("allowance", Allowance) != allowance:
            store.put("allowance", allowance)
        if isinstance(trace := self._reader.source, Path):
            # A visit that finds no task open should not have to load a reader.
            self._source_health.find(trace)
            self._note_source(now)
            if self._stays_connected:
                self._spawn(self._watch_trace(trace))
        limits = Limits(message_bytes=codec.MAX_MESSAGE_BYTES)
        await self._dial(
            self._fog_address, self._machine.server_link, limits, watch=self._watches_link
        )

    def _on_event(self, event: Event) -> None:
        if not isinstance(event, PathWanted):
            super()._on_event(event)
        elif (routes := self._reader.at_hand(event)) is not None:
            # Not within this flush, because the answer must be stored before it is sent.
            self._loop.call_soon(self._provide, event, routes)
        else:
            self._spawn(self._look_up(event))

    async def _watch_trace(self, file: Path) -> None:
        """So that a trace that cannot be used is known before a level needs it."""
        while True:
            await self._source_health.look_at(file)
            self._step(self._note_source)
            await asyncio.sleep(_LOOK_AT_TRACE_EVERY)

    def _note_source(self, now: float) -> None:
        self._machine.set_problem("source_unusable", self._source_health.problem)

    def _provide(self, wanted: PathWanted, routes: Routes) -> None:
        self._step(partial(self._machine.provide_routes, wanted.task_id, wanted.level, routes))

    async def _look_up(self, wanted: PathWanted) -> None:
        routes: Routes = ()
        seconds = max(_LEAST_LOOKUP_SECONDS, wanted.seconds_left * _SHARE_OF_ROUND_FOR_LOOKUP)
        try:
            async with asyncio.timeout(seconds):
                routes = await self._reader.read(
                    wanted, partial(self._log, logging.INFO, "trace_read")
                )
        except Exception as error:
            self._source_health.failed(error)
            reason = self._source_health.problem
            self._log(logging.WARNING, "source_failed", level=wanted.level, reason=reason)
        else:
            self._source_health.succeeded()
        self._step(self._note_source)
        self._provide(wanted, routes)
