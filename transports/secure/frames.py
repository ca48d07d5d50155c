"""The frames that the secure wrapper gives to a byte mover. docs/wire.md specifies them."""

import struct
from enum import IntEnum
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.keys import KEY_BYTES, derive

VERSION = 1
HANDSHAKE_FRAME_BYTES = 8192
REPLAY_WINDOW = 1024

# Version, kind, and the name of the handshake or of the session.
_HEAD = struct.Struct(f">BB{KEY_BYTES}s")
_COUNTER_BYTES = 8
_TAG_BYTES = 16


class Kind(IntEnum):
    HELLO = 1
    WELCOME = 2
    FINISH = 3
    REFUSED = 4
    SEALED = 5
    RESET = 6


class Content(IntEnum):
    """The first byte inside a sealed frame."""

    MESSAGE = 1
    PING = 2
    PONG = 3
    GOODBYE = 4


class Frame(NamedTuple):
    kind: int
    name: bytes
    body: bytes = b""

    def encode(self) -> bytes:
        return _HEAD.pack(VERSION, self.kind, self.name) + self.body

    @classmethod
    def decode(cls, encoded: bytes, message_bytes: int) -> "Frame":
        if len(encoded) < _HEAD.size:
            raise PeerError(Fault.MALFORMED)
        version, kind, name = _HEAD.unpack_from(encoded)
        if version != VERSION:
            raise PeerError(Fault.VERSION)
        limit = _sealed_bytes(message_bytes) if kind == Kind.SEALED else HANDSHAKE_FRAME_BYTES
        if len(encoded) > limit:
            raise PeerError(Fault.OVERSIZED)
        return cls(kind, name, bytes(encoded[_HEAD.size :]))


def _sealed_bytes(message_bytes: int) -> int:
    return _HEAD.size + _COUNTER_BYTES + 1 + message_bytes + _TAG_BYTES


def frame_bytes(message_bytes: int) -> int:
    return max(_sealed_bytes(message_bytes), HANDSHAKE_FRAME_BYTES)


class Session:
    """The keys from one handshake. Each frame stands alone, so losing one harms no other."""

    __slots__ = ("_highest", "_opener", "_sealer", "_seen", "_sent", "name")

    def __init__(self, secret: bytes, *, server: bool) -> None:
        self.name = derive(secret, "session name")
        up = ChaCha20Poly1305(derive(secret, "session key to server"))
        down = ChaCha20Poly1305(derive(secret, "session key to client"))
        self._sealer, self._opener = (down, up) if server else (up, down)
        self._sent = 0
        self._highest = 0
        # Bit i is set if the counter `_highest - i` has been seen.
        self._seen = 0

    def seal(self, content: Content, message: bytes = b"") -> bytes:
        counter = self._sent.to_bytes(_COUNTER_BYTES)
        self._sent += 1
        head = Frame(Kind.SEALED, self.name, counter).encode()
        return head + self._sealer.encrypt(_nonce(counter), bytes([content]) + message, head)

    def open(self, frame: Frame) -> tuple[int, bytes]:
        counter, sealed = frame.body[:_COUNTER_BYTES], frame.body[_COUNTER_BYTES:]
        if len(sealed) <= _TAG_BYTES:
            raise PeerError(Fault.MALFORMED)
        age = self._highest - int.from_bytes(counter)
        if age >= REPLAY_WINDOW or (age >= 0 and self._seen >> age & 1):
            raise PeerError(Fault.REPEATED)
        head = Frame(Kind.SEALED, self.name, counter).encode()
        try:
            plain = self._opener.decrypt(_nonce(counter), sealed, head)
        except InvalidTag:
            raise PeerError(Fault.WRONG_SENDER) from None
        if age < 0:
            self._highest -= age
            self._seen = (self._seen << min(-age, REPLAY_WINDOW)) & (1 << REPLAY_WINDOW) - 1
        self._seen |= 1 << max(age, 0)
        return plain[0], plain[1:]


def _nonce(counter: bytes) -> bytes:
    return bytes(4) + counter
