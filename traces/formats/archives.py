"""The files inside zip and tar archives. They are unpacked into memory, never onto the disk."""

import io
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import decompressed, too_large
from hushpath.traces.formats.folders import Expect, expectation

MAX_MEMBERS = 200_000
_MAX_DEPTH = 2
_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    EOFError,
    NotImplementedError,
    OSError,
    OverflowError,
    ValueError,
)


def is_archive(content: bytes) -> bool:
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return content[257:263] in (b"ustar\0", b"ustar ")
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except _DAMAGE:
        return False
    # A workbook is a zip file too.
    return not any(name.startswith("xl/") for name in names)


class Unpacker:
    """Holds one archive, with all that is packed inside it, to one limit on unpacked size."""

    def __init__(self, path: Path, limit: int) -> None:
        self._path = path
        self._limit = self._left = limit

    def members(
        self, path: Path, content: bytes, depth: int = 1
    ) -> Iterator[tuple[Path, Expect, bytes]]:
        """Each file, named as if the archive at `path` were a folder."""
        if depth > _MAX_DEPTH:
            raise InputError(f"{path} is an archive within archives: unpack it first")
        for name, packed in self._checked(path, content):
            inner = path.joinpath(*name.parts)
            if packed is None:
                yield inner, Expect.NOTHING, b""
                continue
            member = decompressed(inner, io.BytesIO(packed), max(self._left, len(packed)))
            self._spend(len(member) - len(packed))
            if is_archive(member):
                yield from self.members(inner, member, depth + 1)
            else:
                yield inner, expectation(name), member

    def _checked(self, path: Path, content: bytes) -> Iterator[tuple[PurePosixPath, bytes | None]]:
        try:
            yield from (self._zip if content.startswith(b"PK") else self._tar)(path, content)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{path} is an archive, but damaged or cut short") from None

    def _zip(self, path: Path, content: bytes) -> Iterator[tuple[PurePosixPath, bytes | None]]:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "mimetype" in archive.namelist():
            raise InputError(f"{path} is an OpenDocument file: save it as xlsx or CSV")
        files = [each for each in archive.infolist() if not each.is_dir()]
        for index, name, wanted in self._planned([(e.filename, e.file_size) for e in files]):
            file = files[index]
            # zipfile cannot bound what the other methods unpack at a time.
            usual = file.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if wanted and (file.flag_bits & 1 or not usual):
                raise InputError(f"{path} is encrypted or packed in a rare way: unpack it first")
            # One byte more than is declared reaches the end, where the checksum is compared.
            yield name, archive.open(file).read(file.file_size + 1) if wanted else None

    def _tar(self, path: Path, content: bytes) -> Iterator[tuple[PurePosixPath, bytes | None]]:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
            files = []
            for file in archive:
                if file.issym() or file.islnk():
                    if expectation(_inside(file.name)) is Expect.DATA:
                        raise InputError(f"{path} holds links to files: unpack it first")
                elif file.isfile():
                    files.append(file)
                if len(files) > MAX_MEMBERS:
                    break
            else:
                # tarfile takes a file that is cut between two members for a whole one.
                if content[archive.offset : archive.offset + 512] != bytes(512):
                    raise EOFError
            for index, name, wanted in self._planned([(each.name, each.size) for each in files]):
                member = archive.extractfile(files[index]) if wanted else None
                yield name, None if member is None else member.read()

    def _planned(self, files: list[tuple[str, int]]) -> list[tuple[int, PurePosixPath, bool]]:
        """The order of reading. Sizes are checked before anything is unpacked."""
        if len(files) > MAX_MEMBERS:
            raise InputError(f"{self._path} holds more than {MAX_MEMBERS:,} files")
        names = [_inside(name) for name, _ in files]
        plan = sorted((expectation(name), name, index) for index, name in enumerate(names))
        self._spend(sum(files[index][1] for kind, _, index in plan if kind is not Expect.NOTHING))
        return [(index, name, kind is not Expect.NOTHING) for kind, name, index in plan]

    def _spend(self, size: int) -> None:
        self._left -= max(size, 0)
        if self._left < 0:
            raise too_large(self._path, self._limit)


def _inside(name: str) -> PurePosixPath:
    parts = name.replace("\\", "/").encode(errors="replace").decode().split("/")
    return PurePosixPath(*(part for part in parts if part not in ("", ".", "..")))
