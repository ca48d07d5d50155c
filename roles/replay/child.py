"""One process of a local replay: the cloud, a fog node or a worker host.

Its orders, keys included, come over standard input, so they never touch the disk. It ends when
that pipe closes, which also happens if the launcher is killed.
"""

import asyncio
import gc
import os
import sys
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import TypeAlias

import msgspec
from msgspec import Struct

from hushpath.protocol.errors import HushpathError, InputError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.result import Path
from hushpath.roles.open_files import raise_open_file_limit
from hushpath.roles.replay.players import start_workers
from hushpath.roles.servers import Cloud, FogNode
from hushpath.roles.supervision import unless_failed
from hushpath.roles.worker import Worker
from hushpath.transports.registry import transport_for


class Credentials(Struct, frozen=True):
    seed: bytes
    certificate: bytes

    @classmethod
    def of(cls, identity: Identity) -> "Credentials":
        return cls(identity.keys.seed, identity.certificate.encoded)


class _Orders(Struct, frozen=True, tag=True):
    authority: bytes
    # Where to listen, or for a worker host, where to dial.
    address: str

    def identity(self, credentials: Credentials) -> Identity:
        certificate = self.certificate(credentials.certificate)
        return Identity(PrivateKeys(credentials.seed), certificate, self.authority)

    def certificate(self, encoded: bytes) -> Certificate:
        return Certificate.verify(encoded, self.authority)


class CloudOrders(_Orders, frozen=True):
    own: Credentials


class FogOrders(_Orders, frozen=True):
    own: Credentials
    cloud: str
    cloud_certificate: bytes


class HostOrders(_Orders, frozen=True):
    fog_certificate: bytes
    workers: tuple[tuple[Credentials, Path], ...]
    policy: Policy
    drop: float


Orders: TypeAlias = CloudOrders | FogOrders | HostOrders


class Word(Struct, frozen=True):
    """A line on standard output: the process is ready at this address, or it has failed."""

    address: str = ""
    error: str | None = None
    bad_input: bool = False


async def carry_out(orders: Orders, on_ready: Callable[[str], None]) -> None:
    """Runs until it is cancelled."""
    transport = transport_for(orders.address)
    async with AsyncExitStack() as exits:
        exits.push_async_callback(transport.close)
        actors: list[Cloud] | list[FogNode] | list[Worker]
        match orders:
            case CloudOrders():
                identity = orders.identity(orders.own)
                cloud = Cloud(identity, listen=orders.address, state=None, transport=transport)
                actors = [await exits.enter_async_context(cloud)]
                address = cloud.address
            case FogOrders():
                fog = FogNode(
                    orders.identity(orders.own),
                    listen=orders.address,
                    cloud=orders.cloud,
                    cloud_certificate=orders.certificate(orders.cloud_certificate),
                    state=None,
                    transport=transport,
                )
                actors = [await exits.enter_async_context(fog)]
                await fog.enrolled()
                address = fog.address
            case HostOrders():
                address = orders.address
                actors = await start_workers(
                    exits,
                    [(orders.identity(own), path) for own, path in orders.workers],
                    fog=address,
                    fog_certificate=orders.certificate(orders.fog_certificate),
                    policy=orders.policy,
                    drop=orders.drop,
                    transport=transport,
                )
        on_ready(address)
        await unless_failed(asyncio.Event().wait(), (actor.serve_forever() for actor in actors))


def _say(word: Word) -> None:
    os.write(sys.stdout.fileno(), msgspec.json.encode(word) + b"\n")


def _ready(address: str) -> None:
    # What exists by now lives to the end, and need not be searched for garbage again and again.
    gc.freeze()
    _say(Word(address))


async def _serve(orders: Orders) -> None:
    # Nothing is stored and the keys are throw-away, so there is nothing to wind down.
    asyncio.get_running_loop().add_reader(sys.stdin.fileno(), os._exit, 0)
    await carry_out(orders, _ready)


def _prefer_throughput() -> None:
    """Stops ZeroMQ's thread, which inherits this, from interrupting the work at each message."""
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def main() -> None:
    raise_open_file_limit()
    _prefer_throughput()
    line = sys.stdin.buffer.readline()
    if line.endswith(b"\n"):
        try:
            asyncio.run(_serve(msgspec.json.decode(line, type=Orders)))
        except HushpathError as error:
            _say(Word(error=str(error), bad_input=isinstance(error, InputError)))


if __name__ == "__main__":
    main()
