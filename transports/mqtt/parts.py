"""Splits a frame that is too long for the broker, and joins it again. No I/O, no clock.

Nothing here is trusted: a wrongly joined frame fails the secure wrapper's check, like any forgery.
"""

import secrets
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

# A random name of the frame, the part's index, and the number of parts.
_HEAD = struct.Struct(">8sII")
HELD_BYTES = 256 * 2**20
PATIENCE_SECONDS = 60
# Charged for each part besides its bytes, so that empty ones cannot pile up.
_UPKEEP_BYTES = 1024


def split(frame: bytes, payload_bytes: int) -> Iterator[bytes]:
    name, step = secrets.token_bytes(8), payload_bytes - _HEAD.size
    starts = range(0, len(frame), step)
    for index, start in enumerate(starts):
        yield _HEAD.pack(name, index, len(starts)) + frame[start : start + step]


@dataclass(slots=True)
class _Unfinished:
    parts: dict[int, bytes] = field(default_factory=dict)
    size: int = 0
    heard: float = 0.0


class Joiner:
    """Takes parts in any order. The frame that has been silent longest gives way first."""

    def __init__(self, frame_bytes: int) -> None:
        self._frame_bytes = frame_bytes
        self._room = max(HELD_BYTES, 2 * frame_bytes)
        self._frames: dict[tuple[str, bytes, int], _Unfinished] = {}

    def take(self, route: str, part: bytes, now: float) -> bytes | None:
        """The frame, if this part completes it."""
        if len(part) <= _HEAD.size:
            return None
        name, index, count = _HEAD.unpack_from(part)
        key = route, name, count
        self.forget_stale(now)
        if index >= count or (key in self._frames and index in self._frames[key].parts):
            return None
        frame = self._remove(key) if key in self._frames else _Unfinished()
        frame.parts[index] = part[_HEAD.size :]
        frame.size += len(part) - _HEAD.size
        frame.heard = now
        if frame.size > self._frame_bytes:
            return None
        if len(frame.parts) == count:
            return b"".join(frame.parts[each] for each in range(count))
        self._frames[key] = frame
        self._room -= _cost(frame)
        while self._room < 0:
            self._remove(next(iter(self._frames)))
        return None

    def forget_stale(self, now: float) -> None:
        while self._frames:
            key, frame = next(iter(self._frames.items()))
            if now - frame.heard <= PATIENCE_SECONDS:
                return
            self._remove(key)

    def _remove(self, key: tuple[str, bytes, int]) -> _Unfinished:
        frame = self._frames.pop(key)
        self._room += _cost(frame)
        return frame


def _cost(frame: _Unfinished) -> int:
    return frame.size + _UPKEEP_BYTES * len(frame.parts)
