"""Worker hosts on a Dask cluster, for load rehearsals. Each is a process that a Dask task starts.

Dask carries the hosts' orders, with their paths and throw-away keys. No protocol message uses it.
"""

import asyncio
import contextlib
import secrets
from itertools import cycle
from typing import Any

import distributed
import msgspec

from hushpath.protocol.errors import HushpathError, TaskError
from hushpath.roles.replay.launcher import ChildProcess
from hushpath.roles.replay.orders import Orders
from hushpath.roles.supervision import unless_failed

_POLL_EVERY = 0.5
# Dask cannot interrupt a running task, so a host ends by itself once the launcher is silent.
_ABANDONED_AFTER = 60


class _Signals:
    def __init__(self, name: str, client: Any) -> None:
        self.ready, self.alive, self.stop = (
            distributed.Event(f"hushpath-{name}-{word}", client)
            for word in ("ready", "alive", "stop")
        )


class DaskHosts:
    """Gives the launcher one runner after another, taking the cluster's machines in turn."""

    def __init__(self, client: Any) -> None:
        self._client = client
        threads = client.nthreads()
        self.slots = sum(threads.values())
        self._turns = cycle(sorted(threads))

    def __call__(self, name: str) -> "_DaskHost":
        return _DaskHost(name, self._client, next(self._turns))


class _DaskHost:
    def __init__(self, name: str, client: Any, machine: str) -> None:
        self._name, self._client, self._machine = name, client, machine
        self._token = secrets.token_hex(8)
        self._signals = _Signals(self._token, client)
        self._future: Any = None
        self._pulse: asyncio.Task[None] | None = None

    async def begin(self, orders: Orders) -> str:
        arguments = self._name, self._token, msgspec.json.encode(orders)
        self._future = self._client.submit(_run, *arguments, workers=[self._machine], pure=False)
        self._pulse = asyncio.create_task(self._keep_alive())
        await unless_failed(self._until_ready(), [self.watch()])
        return orders.address

    async def watch(self) -> None:
        assert self._pulse is not None
        await asyncio.shield(self._pulse)

    async def end(self) -> None:
        if self._pulse is not None:
            self._pulse.cancel()
            await asyncio.gather(self._pulse, return_exceptions=True)
            # Whatever went wrong has been raised already, and a lost host ends by itself.
            with contextlib.suppress(Exception):
                self._signals.stop.set()
                self._signals.alive.set()
                await asyncio.to_thread(self._future.result, _ABANDONED_AFTER / 4)

    async def _until_ready(self) -> None:
        while not await asyncio.to_thread(self._signals.ready.wait, _POLL_EVERY):
            continue

    async def _keep_alive(self) -> None:
        try:
            while not self._future.done():
                await asyncio.to_thread(self._signals.alive.set)
                if self._machine not in await asyncio.to_thread(self._client.nthreads):
                    raise TaskError(f"the Dask worker {self._machine} is gone")
                await asyncio.sleep(_POLL_EVERY)
            self._future.result()
        except HushpathError:
            raise
        except Exception as error:
            raise TaskError(f"Dask lost {self._name}: {error!r:.200}") from error
        raise TaskError(f"{self._name} ended early")


def _run(name: str, token: str, orders: bytes) -> None:
    with distributed.worker_client() as client:
        asyncio.run(_host(name, _Signals(token, client), msgspec.json.decode(orders, type=Orders)))


async def _host(name: str, signals: _Signals, orders: Orders) -> None:
    async def wanted() -> None:
        while await asyncio.to_thread(signals.alive.wait, _ABANDONED_AFTER):
            signals.alive.clear()
            if signals.stop.is_set():
                return

    async def serve() -> None:
        await child.begin(orders)
        signals.ready.set()
        await child.watch()

    child = await ChildProcess.start(name)
    try:
        await unless_failed(wanted(), [serve()])
    finally:
        await child.end()
