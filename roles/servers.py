"""The roles that listen: the cloud, the fog node and the teller."""

import asyncio
import logging
import socket
import time
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import HushpathError, InputError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.dialler import Dial, HangUp
from hushpath.protocol.machine.party import Event, Job, Store
from hushpath.protocol.machine.server_link import ServerLink
from hushpath.protocol.parties.cloud import CloudMachine
from hushpath.protocol.parties.fog import FogMachine
from hushpath.protocol.parties.teller import TellerMachine
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire import codec
from hushpath.roles.actor import Actor, StateChoice, TransportChoice
from hushpath.roles.credentials import WatchedFile, read_revocations
from hushpath.roles.jobs import JobRunner
from hushpath.roles.vitals import Vitals
from hushpath.traces.time.clock import later_on_the_clock
from hushpath.transports.interface import Limits

DEFAULT_CLOUD_ADDRESS = "tcp://127.0.0.1:7400"
DEFAULT_FOG_ADDRESS = "tcp://127.0.0.1:7401"
DEFAULT_TELLER_ADDRESS = "tcp://127.0.0.1:7402"
_READ_REVOCATIONS_EVERY = 0.5
# Between servers, every running task can have a few messages under way.
_BACKBONE = Limits(message_bytes=codec.MAX_MESSAGE_BYTES, queued_messages=1_024)


_ServerMachine = TypeVar("_ServerMachine", bound=CloudMachine | FogMachine | TellerMachine)


class _Server(Actor[_ServerMachine]):
    @property
    def address(self) -> str:
        """What others dial, with a port of 0 resolved."""
        if self._listener is None:
            raise InputError("the role is not running: use `async with`")
        return self._listener.address

    def _vitals(self) -> Vitals:
        vitals, membership, now = super()._vitals(), self._machine.membership, time.time()
        vitals.tasks = len(self._machine.tasks)
        vitals.peers.update(
            str(member.certificate.role)
            for peer, member in membership.members.items()
            if membership.is_present(peer, now)
        )
        return vitals


class Cloud(_Server[CloudMachine]):
    """Signs tasks, hands them to fog nodes and merges what they find.

    `revocations` names the authority's list. It is read again whenever it changes, and passed on
    to the fog nodes. A result is erased `retention` seconds after its task has ended.
    """

    def __init__(
        self,
        identity: Identity,
        *,
        listen: str = DEFAULT_CLOUD_ADDRESS,
        state: StateChoice,
        revocations: str | Path | None = None,
        retention: float | None = None,
        transport: TransportChoice = None,
    ) -> None:
        super().__init__(identity, Role.CLOUD, state, transport)
        self._listen_on = listen
        if retention is not None:
            check_number("retention, in seconds,", retention, 1, 2**35)
        self._retention = retention
        self._list = None if revocations is None else WatchedFile(Path(revocations))

    async def _start(self, store: Store, now: float) -> None:
        self._machine = CloudMachine(
            self._identity, store, now, later_on_the_clock, self._retention
        )
        if self._list is not None:
            # A list that is there but unreadable must stop the start, not let the revoked in.
            if self._list.has_changed():
                self._machine.revoke(read_revocations(self._list.path, self._identity.authority))
            self._spawn(self._watch_revocations(self._list))
        await self._listen(self._listen_on, _BACKBONE)

    async def _watch_revocations(self, file: WatchedFile) -> None:
        while True:
            await asyncio.sleep(_READ_REVOCATIONS_EVERY)
            if file.has_changed():
                try:
                    revocations = read_revocations(file.path, self._identity.authority)
                except InputError as error:
                    self._log(logging.WARNING, "revocations_ignored", reason=str(error))
                else:
                    self._take_papers(self._identity, revocations)


class _CountingServer(_Server[_ServerMachine]):
    """What a fog node and a teller share: they dial the cloud, and count uploads."""

    def __init__(
        self,
        identity: Identity,
        role: Role,
        listen: str,
        cloud: str,
        cloud_certificate: Certificate,
        state: StateChoice,
        scheduler: str | None,
        transport: TransportChoice,
    ) -> None:
        super().__init__(identity, role, state, transport)
        self._listen_on, self._cloud_address = listen, cloud
        self._cloud = self._checked_server(cloud_certificate, Role.CLOUD)
        self._job_runner = JobRunner(identity.name, scheduler)

    async def enrolled(self) -> None:
        """Wait until the cloud has welcomed this role. Raises `InputError` if it refuses."""
        await self._until_enrolled()

    async def _serve(self, link: ServerLink, limits: Limits) -> None:
        assert self._exits is not None
        await self._job_runner.start(self._exits)
        await self._listen(self._listen_on, limits)
        await self._dial(self._cloud_address, link, _BACKBONE)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Job):
            self._spawn(self._work(event))
        else:
            super()._on_event(event)

    async def _work(self, job: Job) -> None:
        self._step(partial(job.done, await self._job_runner.run(job)))


class FogNode(_CountingServer[FogMachine]):
    """Grows the trie with its workers, or counts their uploads with a teller.

    `scheduler` names a Dask cluster of this party's own, which then does the counting of uploads.
    """

    def __init__(
        self,
        identity: Identity,
        *,
        listen: str = DEFAULT_FOG_ADDRESS,
        cloud: str = DEFAULT_CLOUD_ADDRESS,
        cloud_certificate: Certificate,
        state: StateChoice,
        scheduler: str | None = None,
        transport: TransportChoice = None,
    ) -> None:
        super().__init__(
            identity, Role.FOG, listen, cloud, cloud_certificate, state, scheduler, transport
        )
        self._teller_links: dict[PeerId, asyncio.Task[None]] = {}

    async def _start(self, store: Store, now: float) -> None:
        self._machine = FogMachine(self._identity, self._cloud, store, now)
        await self._serve(
            self._machine.server_link, Limits(message_bytes=codec.MAX_WORKER_MESSAGE_BYTES)
        )

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Dial | HangUp):
            peer = event.peer if isinstance(event, HangUp) else event.link.server.peer
            if earlier := self._teller_links.get(peer):
                earlier.cancel()
            if isinstance(event, Dial):
                self._teller_links[peer] = self._spawn(self._hold_link(event, earlier))
        else:
            super()._on_event(event)

    async def _hold_link(self, dial: Dial, earlier: asyncio.Task[None] | None) -> None:
        if earlier is not None:
            await asyncio.wait([earlier])
        async with AsyncExitStack() as exits:
            try:
                connection = await self._connect(
                    dial.address, dial.link, _BACKBONE, exits, watch=True
                )
            except HushpathError as error:
                # The address is the teller's word, and must not be able to stop a fog node.
                self._log(
                    logging.WARNING, "link_down", teller=dial.link.server.name, reason=str(error)
                )
                return
            self._step(dial.link.start_over)
            await self._pump(dial.link.server.peer, connection)


class Teller(_CountingServer[TellerMachine]):
    """Holds the second share of each upload. Someone independent of the fog nodes must run it.

    Fog nodes dial `advertise`. By default that is `listen`, with this machine's name in place of
    a wildcard host. The default policy requires noise.
    """

    def __init__(
        self,
        identity: Identity,
        *,
        listen: str = DEFAULT_TELLER_ADDRESS,
        advertise: str | None = None,
        cloud: str = DEFAULT_CLOUD_ADDRESS,
        cloud_certificate: Certificate,
        state: StateChoice,
        policy: Policy | None = None,
        scheduler: str | None = None,
        transport: TransportChoice = None,
    ) -> None:
        super().__init__(
            identity, Role.TELLER, listen, cloud, cloud_certificate, state, scheduler, transport
        )
        if advertise is not None and not ("://" in advertise and len(advertise) <= 500):
            raise InputError(
                f"advertise must be such as tcp://teller.example:7402, not {advertise[:80]!r}"
            )
        self._advertise = advertise
        self._policy = policy or Policy(require_noise=True)

    async def _start(self, store: Store, now: float) -> None:
        self._machine = TellerMachine(self._identity, self._cloud, self._policy, store, now)
        await self._serve(self._machine.server_link, _BACKBONE)
        self._machine.address = self._advertise or _reachable(self.address)
        self._log(logging.INFO, "advertising", address=self._machine.address)


def _reachable(address: str) -> str:
    parts = urlsplit(address)
    if parts.scheme == "tcp" and parts.hostname in ("0.0.0.0", "::", "*"):
        return f"tcp://{socket.gethostname()}:{parts.port}"
    return address
