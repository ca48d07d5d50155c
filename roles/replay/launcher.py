"""Starts the cloud, fog nodes and worker hosts of a replay, as processes or in this loop."""

import asyncio
import contextlib
import math
import os
import sys
from collections.abc import Callable
from typing import Protocol

import msgspec

from hushpath.protocol.errors import InputError, TaskError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import counted
from hushpath.protocol.wire.status import TaskStatus
from hushpath.roles.open_files import most_open_files
from hushpath.roles.replay.child import Word
from hushpath.roles.replay.orders import (
    CloudOrders,
    Credentials,
    FogOrders,
    HostOrders,
    InThisLoop,
    Orders,
    TellerOrders,
)
from hushpath.roles.replay.players import Replay
from hushpath.roles.supervision import all_of, unless_failed
from hushpath.transports.interface import Transport
from hushpath.transports.registry import transport_for
from hushpath.transports.zeromq.transport import DESCRIPTORS_PER_CONNECTION

LOOPBACK = "tcp://127.0.0.1:0"
_STARTUP_SECONDS = 60.0
_SPARE_DESCRIPTORS = 128
# Fewer workers than this do not repay the start of another process.
_WORTH_A_HOST = 100


class Runner(Protocol):
    """Somewhere that one set of orders can be carried out."""

    async def begin(self, orders: Orders) -> str:
        """Returns the address in use, once the role is ready."""

    async def watch(self) -> None:
        """After `begin`, waits for the role to fail, and raises why."""

    async def end(self) -> None: ...


class RemoteHosts(Protocol):
    """Other machines that take the worker hosts in place of local processes."""

    slots: int

    def __call__(self, name: str) -> Runner: ...


class ChildProcess:
    def __init__(self, name: str, process: asyncio.subprocess.Process) -> None:
        self._name = name
        self._process = process

    @classmethod
    async def start(cls, name: str) -> "ChildProcess":
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "hushpath.roles.replay.child"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            # Ctrl-C is for the launcher alone, which then ends its children.
            start_new_session=True,
            # Nothing here gains from a pool of BLAS threads in every process.
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        )
        return cls(name, process)

    async def begin(self, orders: Orders) -> str:
        assert self._process.stdin is not None
        self._process.stdin.write(msgspec.json.encode(orders) + b"\n")
        return await self._listen()

    async def watch(self) -> None:
        await self._listen()

    async def end(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            self._process.kill()
        await self._process.communicate()

    async def _listen(self) -> str:
        assert self._process.stdout is not None
        while line := await self._process.stdout.readline():
            # A third party's transport may print lines of its own.
            with contextlib.suppress(msgspec.DecodeError, UnicodeError):
                word = msgspec.json.decode(line, type=Word)
                if word.error is None:
                    return word.address
                raise (InputError if word.bad_input else TaskError)(f"{self._name}: {word.error}")
        raise TaskError(
            f"{self._name} ended unexpectedly, with status {await self._process.wait()}"
        )


class Launcher:
    """Given a `transport`, every role shares it and runs in this event loop."""

    def __init__(
        self,
        replay: Replay,
        base_address: str = LOOPBACK,
        remote_hosts: RemoteHosts | None = None,
        transport: Transport | None = None,
    ) -> None:
        if transport is None and base_address.startswith("memory://"):
            raise InputError("memory:// cannot join separate processes: use tcp:// or mqtt://")
        self._replay, self._base_address = replay, base_address
        self._remote_hosts, self._shared = remote_hosts, transport
        slots = remote_hosts.slots if remote_hosts else _cores()
        self.hosts = dict.fromkeys(replay.crowds, 1) if transport else _hosts_per_fog(replay, slots)
        self._runners: dict[str, Runner] = {}

    async def run(
        self, on_phase: Callable[[str], None], on_status: Callable[[TaskStatus], None] | None
    ) -> Result:
        base, transport = self._base_address, self._shared or transport_for(self._base_address)
        seconds = _STARTUP_SECONDS + sum(map(len, self._replay.crowds.values())) / 25
        try:
            await self._spawn(on_phase)
            cloud = self._replay.enrol("cloud", Role.CLOUD)
            try:
                async with asyncio.timeout(seconds):
                    address = await self._begin_all(Credentials.of(cloud), transport, on_phase)
            except TimeoutError:
                failure = (
                    f"the parties did not reach one another over {base} in {seconds:.0f} seconds"
                )
                raise TaskError(failure) from None
            return await unless_failed(
                self._replay.request(address, cloud.certificate, transport, on_status),
                (runner.watch() for runner in self._runners.values()),
            )
        finally:
            await asyncio.gather(*(runner.end() for runner in reversed(self._runners.values())))
            if self._shared is None:
                await transport.close()

    async def _local(self, name: str) -> Runner:
        return InThisLoop(self._shared) if self._shared else await ChildProcess.start(name)

    async def _spawn(self, on_phase: Callable[[str], None]) -> None:
        """All at once, so that their imports overlap."""
        fogs, hosts = len(self.hosts), sum(self.hosts.values())
        teller = "a teller, " if self._replay.task.teller else ""
        on_phase(
            f"Starting the cloud, {teller}{counted(fogs, 'fog node')} "
            f"and {counted(hosts, 'worker host')}"
        )
        for name in ("the cloud", *self.hosts, *(["the teller"] if teller else [])):
            self._runners[name] = await self._local(name)
        for fog, count in self.hosts.items():
            for name in (_host_name(fog, index) for index in range(count)):
                remote = self._remote_hosts
                self._runners[name] = remote(name) if remote else await self._local(name)

    async def _begin_all(
        self, cloud: Credentials, transport: Transport, on_phase: Callable[[str], None]
    ) -> str:
        replay, authority = self._replay, self._replay.authority.public_key
        workers = {
            fog: [(Credentials.of(identity), own) for identity, own in replay.enrol_workers(fog)]
            for fog in self.hosts
        }
        listen = transport.address_for(self._base_address, "cloud")
        address = await self._runners["the cloud"].begin(CloudOrders(authority, listen, cloud))
        on_phase(f"Waiting for {sum(map(len, workers.values())):,} workers to connect and enrol")

        policy = Policy.accepting(replay.task)
        if teller := replay.task.teller:
            own = Credentials.of(replay.enrol(teller, Role.TELLER))
            listen = transport.address_for(self._base_address, teller)
            await self._runners["the teller"].begin(
                TellerOrders(authority, listen, own, address, cloud.certificate, policy)
            )

        async def begin_fog(fog: str) -> None:
            own = Credentials.of(replay.enrol(fog, Role.FOG))
            listen = transport.address_for(self._base_address, fog)
            orders = FogOrders(authority, listen, own, address, cloud.certificate)
            dial = await self._runners[fog].begin(orders)
            count = self.hosts[fog]
            await all_of(
                self._runners[_host_name(fog, index)].begin(
                    HostOrders(
                        authority,
                        dial,
                        own.certificate,
                        tuple(workers[fog][index::count]),
                        policy,
                        replay.drop,
                    )
                )
                for index in range(count)
            )

        await all_of(map(begin_fog, self.hosts))
        return address


def _hosts_per_fog(replay: Replay, slots: int) -> dict[str, int]:
    """A host serves one fog node, so that its work for another cannot look like silence."""
    usable = most_open_files() - _SPARE_DESCRIPTORS
    hosts = {}
    for fog, crowd in replay.crowds.items():
        if len(crowd) > usable:
            raise InputError(
                f"a fog node with {len(crowd):,} workers needs more open files than the hard limit "
                f"of {most_open_files():,}: raise it (ulimit -Hn), or use more --fogs"
            )
        for_speed = min(math.ceil(slots / len(replay.crowds)), len(crowd) // _WORTH_A_HOST)
        hosts[fog] = max(for_speed, math.ceil(len(crowd) * DESCRIPTORS_PER_CONNECTION / usable))
    return hosts


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _host_name(fog: str, index: int) -> str:
    return f"worker host {index + 1} of {fog}"
