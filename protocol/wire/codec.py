"""Messages to bytes and back. Decoding is the one place where a message's shape is checked."""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

import msgpack
import msgspec
import numpy as np

from hushpath.protocol.arrays import Ints, unpack_array
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.wire import messages
from hushpath.protocol.wire.messages import TASK_ID_BYTES, Message

PROTOCOL_VERSION = 1
MAX_MESSAGE_BYTES = 8 * 2**20
# What a fog node takes from a worker.
MAX_WORKER_MESSAGE_BYTES = 2**20
_MOST_ARRAYS = 3
_MOST_FIELDS = 16

MESSAGE_TYPES: dict[int, type[Message]] = {
    kind.__struct_config__.tag: kind
    for kind in vars(messages).values()
    if isinstance(kind, type)
    and issubclass(kind, Message)
    and isinstance(kind.__struct_config__.tag, int)
}


def encode(message: Message) -> bytes:
    fields = msgspec.to_builtins(message, builtin_types=(bytes,))
    packed: bytes = msgpack.packb([PROTOCOL_VERSION, *fields])
    return packed


def decode(payload: bytes, limit: int = MAX_MESSAGE_BYTES) -> Message:
    """Raises only `PeerError`."""
    if len(payload) > limit:
        raise PeerError(Fault.OVERSIZED)
    # Read ahead of the rest, whose shape another version is free to change.
    if len(payload) > 1 and payload[0] >> 4 == 0x9 and PROTOCOL_VERSION != payload[1] < 0x80:
        raise PeerError(
            Fault.VERSION,
            f"the peer speaks protocol version {payload[1]}, and this is version "
            f"{PROTOCOL_VERSION}: upgrade the older side",
        )
    fields = _unpack(payload)
    if not isinstance(fields, list) or len(fields) < 2 or type(fields[1]) is not int:
        raise PeerError(Fault.MALFORMED)
    if payload[1] != PROTOCOL_VERSION or fields[1] not in MESSAGE_TYPES:
        raise PeerError(Fault.MALFORMED)
    try:
        return msgspec.convert(fields[1:], MESSAGE_TYPES[fields[1]], builtin_types=(bytes,))
    except msgspec.ValidationError as error:
        raise PeerError(Fault.MALFORMED) from error


def _unpack(payload: bytes) -> Any:
    """msgpack has no cap on the objects that it builds, so containers are counted here."""
    arrays = count(1)

    def counted(items: list[Any]) -> list[Any]:
        if next(arrays) > _MOST_ARRAYS:
            raise ValueError("too many arrays")
        return items

    def no_map(_: object) -> None:
        raise ValueError("no message has a map")

    try:
        return msgpack.unpackb(
            payload,
            list_hook=counted,
            object_hook=no_map,
            max_array_len=_MOST_FIELDS,
            max_map_len=0,
            max_ext_len=0,
        )
    except (ValueError, msgpack.UnpackException) as error:
        raise PeerError(Fault.MALFORMED) from error


def pack_paths(paths: Ints) -> bytes:
    return paths.astype("<u2").tobytes()


def unpack_paths(packed: bytes, length: int, places: int, most: int) -> Ints:
    """Paths of length 0 are the root alone."""
    rows = len(packed) // (2 * length) if length else 1
    indexes = unpack_array(packed, "<u2", rows * length)
    if rows > most or (indexes >= places).any():
        raise PeerError(Fault.MALFORMED, "paths do not fit the task")
    return indexes.astype(np.int64).reshape(rows, length)


def pack_list(items: Iterable[bytes]) -> bytes:
    return b"".join([bytes((len(item),)) + item for item in items])


def unpack_list(packed: bytes) -> list[bytes]:
    items = []
    start = 0
    while start < len(packed):
        end = start + 1 + packed[start]
        if end > len(packed) or packed[start] < 32:
            raise PeerError(Fault.MALFORMED, "a list is cut short")
        items.append(packed[start + 1 : end])
        start = end
    return items


def pack_standings(standings: Mapping[bytes, int]) -> bytes:
    return b"".join(task + bytes((standing,)) for task, standing in standings.items())


def unpack_standings(packed: bytes) -> dict[bytes, int]:
    if len(packed) % (TASK_ID_BYTES + 1):
        raise PeerError(Fault.MALFORMED, "the standings are cut short")
    return {
        packed[end - TASK_ID_BYTES : end]: packed[end]
        for end in range(TASK_ID_BYTES, len(packed), TASK_ID_BYTES + 1)
    }
