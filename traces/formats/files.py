"""From files on disk to UTF-8 bytes, within stated limits."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import IO, Any

from hushpath.protocol.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_FILE_BYTES = 2 * 2**30
# JSON, XML and xlsx are parsed whole, into objects many times their size.
MAX_DOCUMENT_BYTES = 512 * 2**20
MAX_ROWS = 50_000_000
MAX_LINE_BYTES = 4 * 2**20
# Location data shrinks about tenfold. This stops a bomb long before it fills the memory.
MAX_EXPANSION = 200
_ALWAYS_ALLOWED = 64 * 2**20
_PIECE = 2**20

# Location data usually shrinks less than this, and is then unpacked in one pass.
_USUAL_EXPANSION = 12
_MOST_HELD_UNCHECKED = 512 * 2**20

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 936, 949, 950)
]


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES, *, growing: bool = False) -> bytes:
    """The contents, decompressed. Those of a `growing` file may stop short."""
    try:
        with path.open("rb") as file:
            # A pipe has no size, and cannot be read twice.
            source = file if path.is_file() else io.BytesIO(file.read(limit + 1))
            if source.seek(0, io.SEEK_END) > limit:
                raise InputError(f"{path} is larger than the limit of {limit // 2**20:,} MiB")
            return decompressed(path, source, limit, growing=growing)
    except InputError:
        raise
    except (OSError, ValueError) as problem:
        raise unreadable(path, problem) from None


def decompressed(path: Path, file: IO[bytes], limit: int, *, growing: bool = False) -> bytes:
    """A file that grows more than is usual is measured first, so that a bomb is never held."""
    packed = file.seek(0, io.SEEK_END)
    file.seek(0)
    start = file.read(8)
    opener = next((each for magic, each in _COMPRESSIONS.items() if re.match(magic, start)), None)
    if opener is None:
        file.seek(0)
        return file.read(packed)
    allowed = unpacked_limit(packed, limit)

    def unpack(hold: int) -> bytes | None:
        file.seek(0)
        unpacking, held, size = opener(file), io.BytesIO(), 0
        with suppress(EOFError) if growing else nullcontext():
            while piece := unpacking.read1(_PIECE):
                size += len(piece)
                if size > allowed:
                    raise too_large(path, allowed)
                if size <= hold:
                    held.write(piece)
        return held.getvalue() if size <= hold else None

    try:
        usual = min(max(_USUAL_EXPANSION * packed, _ALWAYS_ALLOWED // 2), _MOST_HELD_UNCHECKED)
        content = unpack(usual)
        return (unpack(allowed) or b"") if content is None else content
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError):
        raise InputError(f"{path} is compressed, but damaged or cut short") from None


def too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path} unpacks to more than {limit // 2**20:,} MiB, the limit for its size")


def unpacked_limit(packed: int, limit: int = MAX_FILE_BYTES) -> int:
    return min(limit, max(_ALWAYS_ALLOWED, MAX_EXPANSION * packed))


def to_utf8(
    content: bytes, encoding: str | None = None, *, growing: bool = False
) -> tuple[bytes, str | None]:
    """UTF-8 with plain line ends and no byte-order mark, and the code page if one was guessed."""
    guessed = None
    encoding = marked_encoding(content) or encoding
    if encoding is None and not _is_utf8(content, growing):
        encoding = _declared_encoding(content)
        if encoding is None and (mended := _mend_utf8(content)):
            content, guessed = mended, "UTF-8 with some cp1252"
        elif encoding is None:
            encoding = guessed = _guess_code_page(content)
    if encoding is not None:
        try:
            decoder = codecs.getincrementaldecoder(encoding)("replace" if guessed else "strict")
            content = decoder.decode(content, final=not growing).encode()
        except UnicodeError:
            raise InputError(
                f"it is not {encoding} text: name its encoding with --encoding"
            ) from None
    content = content.removeprefix(codecs.BOM_UTF8)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Old Windows programs end a file with Ctrl-Z.
    return content.removesuffix(b"\x1a"), guessed


def check_document_size(content: bytes) -> None:
    if len(content) > MAX_DOCUMENT_BYTES:
        raise InputError(
            f"a JSON or XML document may have at most {MAX_DOCUMENT_BYTES // 2**20} MiB: "
            "split it, or use CSV, JSON Lines or Parquet"
        )


def check_line_lengths(content: bytes) -> None:
    start = 0
    while len(content) - start > MAX_LINE_BYTES:
        end = content.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = content.count(b"\n", 0, start) + 1
            raise InputError(
                f"line {line:,} is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB"
            )
        start = end + 1


def unreadable(path: Path, problem: Exception) -> InputError:
    reason = getattr(problem, "strerror", None) or "not a usable file name"
    return InputError(f"cannot read {path}: {reason.lower()}")


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by a zero in every other byte.
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _declared_encoding(content: bytes) -> str | None:
    pattern = rb"""<\?xml[^>]*encoding=["'](iso-8859-[1-9]|iso-8859-15|windows-125[0-8])["']"""
    declared = re.match(pattern, content[:200], re.IGNORECASE)
    return declared[1].decode() if declared else None


def _is_utf8(content: bytes, growing: bool) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _PIECE):
            decoder.decode(content[start : start + _PIECE])
        decoder.decode(b"", final=not growing)
    except UnicodeDecodeError:
        return False
    return True


def _mend_utf8(content: bytes) -> bytes | None:
    """UTF-8 in which an editor has left a few bytes of a code page, or None for anything else."""
    text = content.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    strays = len(content) - len(text.encode(errors="ignore"))
    if 2 * strays > len(text) - len(text.encode("ascii", "ignore")):
        return None
    return stray.sub(
        lambda at: bytes([ord(at[0]) & 255]).decode("cp1252", "replace"), text
    ).encode()


def _guess_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    telling = (line for line in io.BytesIO(content) if not line.isascii())
    sample = b"".join(line[:2000] for _, line in zip(range(200), telling, strict=False))
    # In Western text, accented letters stand singly among plain ones. A few of them are too
    # little for statistics, which then favour rare code pages.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if sum(runs) < 1.5 * len(runs) and len(runs) < 50:
        return "cp1252"
    if page := _east_asian_page(sample):
        return page
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _east_asian_page(sample: bytes) -> str | None:
    """Korean and Chinese keep their everyday characters in blocks, which show in a few names."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    joined = b"".join(runs)
    # Cyrillic and Greek capitals lie in the same blocks, but have no byte below 0xC0.
    if any(len(run) % 2 for run in runs) or len(joined) < 3 * len(runs) or min(joined) >= 0xC0:
        return None
    firsts = joined[::2]
    for page, last, share in (("cp949", 0xC8, 0.99), ("gbk", 0xD7, 0.85)):
        if min(joined) > 0xA0 and sum(0xB0 <= b <= last for b in firsts) >= share * len(firsts):
            return page
    return None
