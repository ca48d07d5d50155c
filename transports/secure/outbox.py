"""Stands between a `send` that must not wait and a byte mover that may."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Hashable

from hushpath.transports.waiting import LINGER_SECONDS

_log = logging.getLogger(__name__)


def log_failure(doing: str, error: Exception) -> None:
    """A broken link is routine. Anything else is a fault in the mover, which its author needs."""
    if isinstance(error, OSError | EOFError):
        _log.debug("a link broke while %s: %s", doing, error)
    else:
        _log.warning("a byte mover failed while %s", doing, exc_info=error)


async def close_quietly(close: Callable[[], Awaitable[None]]) -> None:
    try:
        async with asyncio.timeout(4 * LINGER_SECONDS):
            await close()
    except Exception as error:
        log_failure("closing", error)


class Outbox:
    """A bounded queue for each route, so that a slow one holds up no other."""

    def __init__(self, send: Callable[[Hashable, bytes], Awaitable[None]], messages: int) -> None:
        self._send = send
        # Handshakes and pings need room beside the messages.
        self._capacity = messages + 8
        self._queues: dict[Hashable, deque[bytes]] = {}
        self._writers: dict[Hashable, asyncio.Task[None]] = {}

    @property
    def busy_routes(self) -> int:
        return len(self._queues)

    def put(self, route: Hashable, frame: bytes) -> None:
        queue = self._queues.get(route)
        if queue is None:
            queue = self._queues[route] = deque()
            self._writers[route] = asyncio.create_task(self._write(route, queue))
        if len(queue) < self._capacity:
            queue.append(frame)

    async def _write(self, route: Hashable, queue: deque[bytes]) -> None:
        try:
            while queue:
                await self._send(route, queue.popleft())
        except Exception as error:
            log_failure("sending", error)
        finally:
            del self._queues[route], self._writers[route]

    async def flush(self) -> None:
        if self._writers:
            await asyncio.wait(self._writers.values(), timeout=LINGER_SECONDS)

    def abandon(self) -> None:
        for route, writer in self._writers.items():
            self._queues[route].clear()
            writer.cancel()
