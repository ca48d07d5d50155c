"""The worker: it holds one path, and only ever dials out."""

import asyncio
import inspect
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import InputError, TaskError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role
from hushpath.protocol.machine.party import Event, PathWanted, Store
from hushpath.protocol.parties.worker import WorkerMachine
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.visits import Visit
from hushpath.roles.actor import Actor, StateChoice, TransportChoice
from hushpath.roles.servers import DEFAULT_FOG_ADDRESS
from hushpath.traces.options import ReadOptions
from hushpath.traces.summary import ReadSummary
from hushpath.transports.interface import Limits

if TYPE_CHECKING:
    from hushpath.traces.own_trace import Point

# A location file that may keep growing, a function that gives the points so far, or a finished
# path as place names.
LocationSource: TypeAlias = (
    "str | Path | Callable[[], Iterable[Point] | Awaitable[Iterable[Point]]] | Sequence[str]"
)

# The rest of the round's time is left for the answer to travel.
_SHARE_OF_ROUND_FOR_LOOKUP = 0.8
_LEAST_LOOKUP_SECONDS = 1.0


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
        self._source = Path(source) if isinstance(source, str) else source
        if not (isinstance(self._source, Path) or callable(source) or _is_names(source)):
            raise InputError(
                "source must be a file's path, a function that gives points, or a list of places"
            )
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
        return outcomes[0]

    def _visitor(self) -> "Worker":
        """A role runs only once, so each visit is made by a fresh twin."""
        visitor = Worker(
            self._identity,
            fog=self._fog_address,
            fog_certificate=self._fog,
            source=self._source,
            state=self._state,
            policy=self._policy,
            read_options=self._read_options,
            transport=self._given_transport,
        )
        visitor._stays_connected = False
        return visitor

    async def _start(self, store: Store, now: float) -> None:
        self._machine = WorkerMachine(self._identity, self._fog, self._policy, store)
        self._machine.stays_connected = self._stays_connected
        limits = Limits(message_bytes=codec.MAX_MESSAGE_BYTES)
        await self._dial(
            self._fog_address, self._machine.server_link, limits, watch=self._watches_link
        )

    def _on_event(self, event: Event) -> None:
        if not isinstance(event, PathWanted):
            super()._on_event(event)
        elif isinstance(self._source, Sequence):
            # Not within this flush, because the intention must be stored before it is sent.
            self._loop.call_soon(self._provide, event, self._source)
        else:
            self._spawn(self._look_up(event))

    def _provide(self, wanted: PathWanted, path: Sequence[str] | None) -> None:
        self._step(partial(self._machine.provide_path, wanted.task_id, wanted.level, path))

    async def _look_up(self, wanted: PathWanted) -> None:
        path = None
        seconds = max(_LEAST_LOOKUP_SECONDS, wanted.seconds_left * _SHARE_OF_ROUND_FOR_LOOKUP)
        try:
            async with asyncio.timeout(seconds):
                path = await self._read_path(wanted)
        except Exception as error:
            # Only our own messages are known to quote no location.
            reason = str(error) if isinstance(error, InputError) else type(error).__name__
            self._log(logging.WARNING, "source_failed", level=wanted.level, reason=reason)
        self._provide(wanted, path)

    async def _read_path(self, wanted: PathWanted) -> list[str]:
        # These load Polars, which a worker that is handed its path, as in a replay, never needs.
        from hushpath.traces.own_trace import own_path
        from hushpath.traces.points import BAD_TIME, NO_TIME, OUT_OF_RANGE, RAGGED

        source = self._source
        assert not isinstance(source, Sequence)
        points: Path | Iterable[Point]
        if isinstance(source, Path):
            points = source
        else:
            given = await asyncio.to_thread(source)
            points = await given if inspect.isawaitable(given) else given
        summaries: list[ReadSummary] = []
        path = await asyncio.to_thread(
            own_path,
            points,
            wanted.task,
            wanted.level,
            self._read_options,
            on_read=summaries.append,
        )
        # Not the whole summary: how many points lay outside the task's area is about location.
        for summary in summaries if isinstance(source, Path) else ():
            bad = sum(summary.dropped[why] for why in (BAD_TIME, NO_TIME, OUT_OF_RANGE, RAGGED))
            details = {"rows": summary.rows, "unreadable": bad, "columns": summary.columns_text()}
            self._log(logging.INFO, "trace_read", **details)
        return path


def _is_names(source: object) -> bool:
    return isinstance(source, Sequence) and all(isinstance(name, str) for name in source)
