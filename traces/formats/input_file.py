"""The interface between a file and the formats that may read it."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import check_line_lengths, marked_encoding, to_utf8
from hushpath.traces.formats.table import Table
from hushpath.traces.options import ReadOptions

_CONTROLS = bytes([*range(9), *range(14, 27)])
# Blocks that a power cut left unwritten, with a new line after them. Padding ends with its cell.
_HOLE = re.compile(rb'(?<!\0)\0{16,}+(?![,;|\t\n" ]|$)')


@dataclass
class InputFile:
    """A file's unpacked contents, and what several formats derive from them."""

    content: bytes
    options: ReadOptions
    # It may stop in the middle of a point: a worker is still writing it, or the power failed.
    growing: bool
    # Helpers that serve all files of a read, by class. Each is closed when the read ends.
    helpers: dict[type, Any]
    guessed_encoding: str | None = field(default=None, init=False)
    # Lines that were begun and never ended.
    unfinished: int = field(default=0, init=False)

    @cached_property
    def text(self) -> bytes:
        """UTF-8 with plain line ends. Raises `InputError` if the file is not text."""
        content = self._without_zeros_at_the_end()
        text, self.guessed_encoding = to_utf8(content, self.options.encoding, growing=self.growing)
        if has_zeros := b"\0" in text:
            *before_holes, last = _HOLE.split(text)
            whole = [piece[: piece.rfind(b"\n") + 1] for piece in before_holes]
            self.unfinished += sum(a != b for a, b in zip(whole, before_holes, strict=True))
            text = b"".join([*whole, last])
        head = re.sub(rb"\0{4,}", b"", text[:4096])
        if len(head) - len(head.translate(None, _CONTROLS)) > len(head) / 50:
            raise InputError("it is not text, nor any other format that can be read as locations")
        # Fixed-width exports pad their text with NULs.
        return text.replace(b"\0", b"") if has_zeros else text

    @cached_property
    def head(self) -> bytes:
        return self.text[:10_000].lstrip()

    def whole_lines(self) -> bytes:
        """A number cut short is still a number, so a growing file's lines need their ends."""
        text = self.text
        check_line_lengths(text)
        end = text.rfind(b"\n") + 1 if self.growing else len(text)
        self.unfinished += bool(text[end:].strip())
        return text[:end]

    def _without_zeros_at_the_end(self) -> bytes:
        content = self.content
        if not content.endswith(b"\0"):
            return content
        end = len(content.rstrip(b"\0"))
        if wide := marked_encoding(content[:end]) or self.options.encoding:
            end += -end % (4 if "32" in wide else 2 if "16" in wide else 1)
        if len(content) - end >= 4 and (wide or content.find(b"\0", 0, end) < 0):
            self.growing = True
        return content[:end]


class Format(Protocol):
    """What the module of a format defines."""

    def recognises(self, file: InputFile) -> bool:
        """Whether the contents are of this format, whatever the file's name."""

    def read(self, file: InputFile) -> Table | None:
        """None if there are no rows. An `InputError` says what is wrong and quotes no cell."""
