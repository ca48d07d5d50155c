"""Ways to wait that every transport needs: for a signal, for a message, for the next attempt."""

import asyncio
import secrets
from collections import deque
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from hushpath.transports.interface import LinkStatus

FIRST_RETRY_SECONDS = 0.1
LAST_RETRY_SECONDS = 3.0
# How long a message that was sent just before closing has to leave.
LINGER_SECONDS = 0.5
# Few enough that a receiver gets its turn long before its queue is full.
FRAMES_PER_TURN = 16
_MESSAGES_PER_TURN = 64

Sender = TypeVar("Sender", bound=Hashable)


class Doorbell:
    """Wakes receivers. Lighter than `asyncio.Event`, which counts with thousands in a process."""

    __slots__ = ("_streak", "_waiters")

    def __init__(self) -> None:
        self._waiters: list[asyncio.Future[None]] = []
        self._streak = 0

    def ring(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)

    async def until(self, ready: Callable[[], bool]) -> None:
        """Return when `ready()`. Even if it always is, other tasks get a turn now and then."""
        self._streak += 1
        if self._streak > _MESSAGES_PER_TURN:
            self._streak = 0
            await asyncio.sleep(0)
        while not ready():
            self._streak = 0
            waiter = asyncio.get_running_loop().create_future()
            self._waiters.append(waiter)
            try:
                await waiter
            finally:
                self._waiters.remove(waiter)


class Inbox(Generic[Sender]):
    """A bounded queue for each sender, served in turn, so a flood delays only its sender."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._queues: dict[Sender, deque[bytes]] = {}
        self._turns: deque[Sender] = deque()
        self._bell = Doorbell()

    def put(self, sender: Sender, message: bytes) -> bool:
        queue = self._queues.get(sender)
        if queue is None:
            queue = self._queues[sender] = deque()
            self._turns.append(sender)
        elif len(queue) >= self._capacity:
            return False
        queue.append(message)
        self._bell.ring()
        return True

    async def get(self) -> tuple[Sender, bytes]:
        await self._bell.until(lambda: bool(self._turns))
        sender = self._turns.popleft()
        queue = self._queues[sender]
        message = queue.popleft()
        if queue:
            self._turns.append(sender)
        else:
            del self._queues[sender]
        return sender, message


class Backoff:
    """Pauses that double, with jitter so that a crowd does not come back all at once."""

    __slots__ = ("_first", "_next")

    def __init__(self, first_seconds: float = FIRST_RETRY_SECONDS) -> None:
        self._first = self._next = first_seconds

    def reset(self) -> None:
        self._next = self._first

    def pause(self) -> float:
        seconds, self._next = self._next, min(2 * self._next, LAST_RETRY_SECONDS)
        return seconds * (1 + secrets.randbelow(250) / 1000)


class StatusReporter:
    """Reports changes only, and from the event loop, where a faulty callback breaks no link."""

    __slots__ = ("_callback", "_last", "trouble")

    def __init__(self, callback: Callable[[LinkStatus], None] | None) -> None:
        self._callback = callback
        self._last: LinkStatus | None = None
        self.trouble: str | None = None

    def __call__(self, status: LinkStatus, trouble: str | None = None) -> None:
        changed = (status, trouble) != (self._last, self.trouble)
        self._last, self.trouble = status, trouble
        if self._callback and changed:
            asyncio.get_running_loop().call_soon(self._callback, status)
