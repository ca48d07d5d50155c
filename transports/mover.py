"""The small interface for a transport that only moves bytes. `secured` adds all the rest.

Frames may be lost, repeated, reordered, read or forged on the way. Any call may take its time,
and raises `OSError` or `EOFError` when the link is broken; the link is then made again.
The message of a `LinkError` is shown to the user.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable


class Pipe(ABC):
    """The end that dials out."""

    @abstractmethod
    async def receive(self) -> bytes: ...

    @abstractmethod
    async def send(self, frame: bytes) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...


class Hub(ABC):
    """The end that many pipes lead to. A route is any value that tells one pipe from the rest."""

    # What peers dial, with any wildcard port resolved.
    address: str

    @abstractmethod
    async def receive(self) -> tuple[Hashable, bytes]:
        """The route that a frame came by, and the frame."""

    @abstractmethod
    async def send(self, route: Hashable, frame: bytes) -> None:
        """Calls for different routes overlap. A route that has gone is no fault of the hub."""

    @abstractmethod
    async def close(self) -> None: ...


class ByteMover(ABC):
    """Makes both ends. Neither needs to take in a frame longer than `frame_bytes`."""

    @abstractmethod
    async def bind(self, address: str, frame_bytes: int) -> Hub: ...

    @abstractmethod
    async def dial(self, address: str, frame_bytes: int) -> Pipe: ...

    @abstractmethod
    def check(self, address: str) -> None:
        """Raise `InputError` if the address can never work."""

    def address_for(self, base: str, name: str) -> str:
        """Where the listener called `name` listens, when several are started from one `base`."""
        return base

    def explain_silence(self, address: str) -> str | None:
        """What to tell the user when a pipe is open but the server does not answer."""
        return None

    async def close(self) -> None:  # noqa: B027
        """Free what the ends share, after they are closed."""
