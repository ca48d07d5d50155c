"""From files on disk to UTF-8 bytes, within stated limits."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from hushpath.protocol.errors import InputError

MAX_FILE_BYTES = 2 * 2**30
# JSON, GPX and xlsx are parsed whole, into objects many times their size.
MAX_DOCUMENT_BYTES = 512 * 2**20
MAX_ROWS = 50_000_000
MAX_LINE_BYTES = 4 * 2**20
# Location data shrinks about tenfold. This stops a bomb long before it fills the memory.
MAX_EXPANSION = 200
_ALWAYS_ALLOWED = 64 * 2**20
_PIECE = 2**20

_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
_DATA_SUFFIX = re.compile(
    r"\.([ctp]sv|tab|txt|dat|log|parquet|pq|(nd|geo)?json|jsonl|xlsx|gpx|plt|rec)", re.IGNORECASE
)
_NOT_DATA = ("readme", "license", "licence", "labels.txt", "~$")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 936, 949, 950)
]


def list_files(sources: Iterable[Path]) -> tuple[list[Path], int]:
    """Each file once, with folders searched, and how many of their files were passed over."""
    files: dict[Path, Path] = {}
    passed_over = 0
    for source in sources:
        try:
            found = [source]
            if source.is_dir():
                inside = [each for each in sorted(source.rglob("*")) if each.is_file()]
                found = [each for each in inside if _looks_like_data(each.relative_to(source))]
                passed_over += len(inside) - len(found)
            for each in found:
                files.setdefault(each.resolve(), each)
        except (OSError, ValueError, RuntimeError) as problem:
            raise _unreadable(source, problem) from None
    return list(files.values()), passed_over


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES, *, growing: bool = False) -> bytes:
    """The contents, decompressed. Those of a `growing` file may stop short."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            content = None if size > limit else _at_most(file, limit, growing=False)
    except (OSError, ValueError) as problem:
        raise _unreadable(path, problem) from None
    if content is None:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20:,} MiB")
    for magic, opener in _COMPRESSIONS.items():
        if content.startswith(magic):
            allowed = unpacked_limit(len(content), limit)
            try:
                unpacked = _at_most(opener(io.BytesIO(content)), allowed, growing)
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise InputError(f"{path} is compressed, but damaged or cut short") from None
            if unpacked is None:
                raise InputError(
                    f"{path} unpacks to more than {allowed // 2**20:,} MiB, the limit for its size"
                )
            return unpacked
    return content


def unpacked_limit(packed: int, limit: int = MAX_FILE_BYTES) -> int:
    return min(limit, max(_ALWAYS_ALLOWED, MAX_EXPANSION * packed))


def to_utf8(
    content: bytes, encoding: str | None = None, *, growing: bool = False
) -> tuple[bytes, str | None]:
    """UTF-8 with plain line ends and no byte-order mark, and the code page if one was guessed."""
    guessed = None
    encoding = _marked_encoding(content) or encoding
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
            f"a JSON or GPX document may have at most {MAX_DOCUMENT_BYTES // 2**20} MiB: "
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


def _looks_like_data(path: Path) -> bool:
    unpacked = path.with_suffix("") if path.suffix.lower() in _COMPRESSED_SUFFIXES else path
    return (
        _DATA_SUFFIX.fullmatch(unpacked.suffix) is not None
        and not path.name.lower().startswith(_NOT_DATA)
        and not any(part.startswith((".", "__MACOSX")) for part in path.parts)
    )


def _unreadable(path: Path, problem: Exception) -> InputError:
    reason = getattr(problem, "strerror", None) or "not a usable file name"
    return InputError(f"cannot read {path}: {reason.lower()}")


def _at_most(file: io.BufferedIOBase, limit: int, growing: bool) -> bytes | None:
    collected = io.BytesIO()
    try:
        while piece := file.read1(_PIECE):
            collected.write(piece)
            if collected.tell() > limit:
                return None
    except EOFError:
        if not growing:
            raise
    return collected.getvalue()


def _marked_encoding(content: bytes) -> str | None:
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
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
