"""What a party and the authority say to each other: one JSON request, and one JSON answer."""

from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from hushpath.protocol.errors import InputError
from hushpath.protocol.wire.messages import Count, Text

FORMAT = 1
MAX_REQUEST_BYTES = 4_096

_Name = Annotated[str, Meta(max_length=64)]


class _Versioned(Struct, frozen=True, kw_only=True):
    format: int = FORMAT


class _Message(_Versioned, frozen=True, tag_field="kind"):
    pass


class Join(_Message, frozen=True, tag="join"):
    name: _Name
    secret: bytes
    keys: bytes


class CheckIn(_Message, frozen=True, tag="check in"):
    """The transport proves who asks."""

    # The name of the server that the party dials, and the serial of its revocation list.
    server: _Name | None
    serial: Count


class Papers(_Message, frozen=True, tag="papers"):
    authority: bytes
    # The party's latest certificate, its server's, and the list if the party's is older.
    certificate: bytes
    server: bytes | None = None
    revocations: bytes | None = None
    # Only after `Join`: the authority's own certificate, and where the party and its server are.
    desk: bytes | None = None
    address: Text | None = None
    server_address: Text | None = None
    # Why the certificate is not renewed and never will be.
    objection: Text | None = None


class Refusal(_Message, frozen=True, tag="refusal"):
    reason: Text
    # The same request may succeed later.
    try_again: bool = False


def encode(message: _Message) -> bytes:
    return msgspec.json.encode(message)


def read_request(payload: bytes) -> Join | CheckIn:
    return _read(payload, _REQUESTS, "request")


def read_answer(payload: bytes) -> Papers | Refusal:
    return _read(payload, _ANSWERS, "authority's answer")


_REQUESTS: msgspec.json.Decoder[Join | CheckIn] = msgspec.json.Decoder(Join | CheckIn)
_ANSWERS: msgspec.json.Decoder[Papers | Refusal] = msgspec.json.Decoder(Papers | Refusal)
_Parsed = TypeVar("_Parsed")


def _read(payload: bytes, decoder: msgspec.json.Decoder[_Parsed], what: str) -> _Parsed:
    try:
        version = msgspec.json.decode(payload, type=_Versioned).format
        if version != FORMAT:
            raise InputError(f"the {what} is not in format {FORMAT}: upgrade the older side")
        return decoder.decode(payload)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise InputError(f"the {what} could not be read") from None
