"""What the roles need from a transport: whole messages between peers whose keys are proven."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import PeerId


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    # A larger incoming message is never delivered.
    message_bytes: int = 8 * 2**20
    # Messages waiting to or from one peer. Beyond this, that peer's messages wait or are dropped.
    queued_messages: int = 64
    # A connection whose peer the role has not confirmed in this time is closed.
    enrol_seconds: float = 30.0


class LinkStatus(Enum):
    CONNECTED = "connected"
    UNREACHABLE = "unreachable"
    HANDSHAKE_FAILED = "handshake failed"


class Listener(ABC):
    """The end that fog nodes and the cloud hold."""

    @property
    @abstractmethod
    def address(self) -> str:
        """What peers dial, with any wildcard port resolved."""

    @property
    def dropped(self) -> int:
        """Incoming messages that the transport itself has refused."""
        return 0

    @abstractmethod
    async def receive(self) -> tuple[PeerId, bytes]:
        """The next message, and the transport key that its sender is proven to own.

        Cancelling loses nothing. A stream of messages must not starve the event loop.
        """

    @abstractmethod
    def send(self, peer: PeerId, message: bytes) -> None:
        """Never blocks or raises. A message to an absent or slow peer may be dropped."""

    @abstractmethod
    def confirm(self, peer: PeerId) -> None:
        """The peer has shown a good certificate: its connections may stay open."""

    @abstractmethod
    def disconnect(self, peer: PeerId) -> None:
        """Withdraw the confirmation, and close the peer's connections after what was sent."""

    @abstractmethod
    async def close(self) -> None: ...


class Connection(ABC):
    """The end that dials out. It reconnects by itself, with back-off, until it is closed."""

    @property
    def link_trouble(self) -> str | None:
        """Why the link is down, fit to show, if more is known than its `LinkStatus` says."""
        return None

    @abstractmethod
    async def receive(self) -> bytes:
        """The server's next message. Cancelling loses nothing."""

    @abstractmethod
    def send(self, message: bytes) -> None:
        """Never blocks or raises. While the server is away, a message may be dropped."""

    @abstractmethod
    async def close(self) -> None: ...


class Transport(ABC):
    """Makes both ends. An unusable address raises `InputError`.

    If `listen` may work later, as when a broker is not up yet, its error is a `TaskError`.
    """

    @abstractmethod
    async def listen(self, address: str, identity: Identity, limits: Limits) -> Listener: ...

    @abstractmethod
    async def connect(
        self,
        address: str,
        identity: Identity,
        server: Certificate,
        limits: Limits,
        on_status: Callable[[LinkStatus], None] | None = None,
    ) -> Connection:
        """Return at once, even if the server is not there yet.

        Only the owner of `server`'s keys may read or write the other end. `on_status` is called
        in the event loop when the state of the link, or its `link_trouble`, changes.
        """

    def address_for(self, base: str, name: str) -> str:
        """Where the listener called `name` listens, when several are started from one `base`."""
        return base

    @abstractmethod
    async def close(self) -> None:
        """Free what the ends share, after they are closed."""
