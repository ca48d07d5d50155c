"""The two roles that listen: the cloud and the fog node."""

import asyncio
import logging
import time
from functools import partial
from pathlib import Path
from typing import TypeVar

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate, Identity, Revocations, Role
from hushpath.protocol.machine.party import Store
from hushpath.protocol.parties.cloud import CloudMachine
from hushpath.protocol.parties.fog import FogMachine
from hushpath.protocol.wire import codec
from hushpath.roles.actor import Actor, StateChoice, TransportChoice, Vitals
from hushpath.roles.credentials import read_revocations
from hushpath.transports.interface import Limits

DEFAULT_CLOUD_ADDRESS = "tcp://127.0.0.1:7400"
DEFAULT_FOG_ADDRESS = "tcp://127.0.0.1:7401"
_READ_REVOCATIONS_EVERY = 0.5
# Between a cloud and a fog node, every running task can have a few messages under way.
_BACKBONE = Limits(message_bytes=codec.MAX_MESSAGE_BYTES, queued_messages=1_024)


_ServerMachine = TypeVar("_ServerMachine", bound=CloudMachine | FogMachine)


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
    to the fog nodes.
    """

    def __init__(
        self,
        identity: Identity,
        *,
        listen: str = DEFAULT_CLOUD_ADDRESS,
        state: StateChoice,
        revocations: str | Path | None = None,
        transport: TransportChoice = None,
    ) -> None:
        super().__init__(identity, Role.CLOUD, state, transport)
        self._listen_on = listen
        self._revocations = None if revocations is None else Path(revocations)

    async def _start(self, store: Store, now: float) -> None:
        self._machine = CloudMachine(self._identity, store, now)
        if self._revocations is not None:
            # A list that is there but unreadable must stop the start, not let the revoked in.
            version = _version_of(self._revocations)
            if version is not None:
                self._machine.revoke(read_revocations(self._revocations, self._identity.authority))
            self._spawn(self._watch_revocations(self._revocations, version))
        await self._listen(self._listen_on, _BACKBONE)

    async def _watch_revocations(self, path: Path, seen: object) -> None:
        while True:
            await asyncio.sleep(_READ_REVOCATIONS_EVERY)
            if (version := _version_of(path)) not in (seen, None):
                seen = version
                try:
                    revocations = read_revocations(path, self._identity.authority)
                except InputError as error:
                    self._log(logging.WARNING, "revocations_ignored", reason=str(error))
                else:
                    self._step(partial(self._revoke, revocations))

    def _revoke(self, revocations: Revocations, now: float) -> None:
        self._machine.revoke(revocations)


class FogNode(_Server[FogMachine]):
    """Grows the trie with its workers, and relays their sealed envelopes."""

    def __init__(
        self,
        identity: Identity,
        *,
        listen: str = DEFAULT_FOG_ADDRESS,
        cloud: str = DEFAULT_CLOUD_ADDRESS,
        cloud_certificate: Certificate,
        state: StateChoice,
        transport: TransportChoice = None,
    ) -> None:
        super().__init__(identity, Role.FOG, state, transport)
        self._listen_on, self._cloud_address = listen, cloud
        self._cloud = self._checked_server(cloud_certificate, Role.CLOUD)

    async def enrolled(self) -> None:
        """Wait until the cloud has welcomed this fog node. Raises `InputError` if it refuses."""
        await self._until_enrolled()

    async def _start(self, store: Store, now: float) -> None:
        self._machine = FogMachine(self._identity, self._cloud, store, now)
        await self._listen(self._listen_on, Limits(message_bytes=codec.MAX_WORKER_MESSAGE_BYTES))
        await self._dial(self._cloud_address, self._machine.server_link, _BACKBONE)


def _version_of(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    except OSError:
        return 0, 0, 0
    return status.st_ino, status.st_mtime_ns, status.st_size
