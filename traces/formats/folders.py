"""Finds the files in folders, and tells by their names which of them hold locations."""

import os
import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from pathlib import Path, PurePath

from hushpath.traces.formats.files import unreadable

_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zstd?)$")
_DATA = re.compile(r"\.([ctp]sv|tab|txt|dat|log|parquet|pq|(nd|geo)?json|jsonl|xlsx|gpx|plt|rec)$")
_NOT_DATA = re.compile(
    r"^(readme([-_. ].*)?|licen[cs]es?(\.\w+|[-_].*\.(txt|md))?|labels\.txt|_success|makefile)$"
    r"|^(_(common_)?metadata|~\$.*)$|(~|-wal|-shm|-journal)$"
    r"|\.(png|jpe?g|gif|svg|heic|webp|tiff?|bmp|ico|mp[34]|mov|avi|mkv|wav|pdf|docx?|pptx?|md|rst"
    r"|html?|css|js|pem|key|ce?rt|pub|cpg|prj|qml|qgz"
    r"|py|pyc|ipynb|r|sh|toml|ya?ml|ini|crc|md5|sha\d+|lock|bak|old|orig|swp|te?mp|part|partial)$"
)


class Expect(IntEnum):
    """What a file's name promises."""

    # A fault in it ends the read.
    DATA = 0
    # It is tried, and passed over with a warning if it cannot be used.
    PERHAPS = 1
    NOTHING = 2


def expectation(path: PurePath) -> Expect:
    """`path` begins below the folder or archive that was given."""
    name = _COMPRESSED.sub("", path.name.lower())
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    if hidden or _NOT_DATA.search(name):
        return Expect.NOTHING
    return Expect.DATA if _DATA.search(name) else Expect.PERHAPS


def list_files(sources: Iterable[Path]) -> list[tuple[Path, Expect]]:
    """Each file once, with folders searched, and the surest first."""
    files: dict[Path, tuple[Path, Expect]] = {}
    for source in sources:
        try:
            found = [(source, Expect.DATA)]
            if source.is_dir():
                inside = sorted(_files_below(source, {source.resolve()}))
                found = [(each, expectation(each.relative_to(source))) for each in inside]
            for each in found:
                key = each[0].resolve()
                files[key] = min(files.get(key, each), each, key=lambda file: file[1])
        except (OSError, ValueError, RuntimeError) as problem:
            raise unreadable(Path(getattr(problem, "filename", None) or source), problem) from None
    return sorted(files.values(), key=lambda file: file[1])


def _files_below(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Unlike `rglob`, this follows links and does not pass a closed folder in silence."""
    for path in sorted(folder.iterdir()):
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in seen:
            seen.add(path.resolve())
            if os.access(path, os.R_OK) or not path.name.startswith((".", "lost+found")):
                yield from _files_below(path, seen)
