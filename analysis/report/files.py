"""Chooses a format by a file's extension, and writes the file whole or not at all."""

import os
import secrets
import stat
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path

from hushpath.analysis.report.geography.background import Layers, as_background
from hushpath.analysis.report.geojson import to_geojson
from hushpath.analysis.report.page import to_page
from hushpath.analysis.report.released import check_consistent
from hushpath.analysis.report.spreadsheet import to_csv
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.result import Result
from hushpath.traces.formats.files import read_bytes, to_utf8

MAX_RESULT_BYTES = 256 * 2**20
_EXTENSIONS = (".html", ".geojson", ".csv", ".json")


def read_result(path: str | PathLike[str]) -> Result:
    return parse_result(read_bytes(Path(path).expanduser(), MAX_RESULT_BYTES), str(path))


def parse_result(content: bytes, source: str) -> Result:
    try:
        result = Result.from_json(to_utf8(content)[0])
        check_consistent(result)
    except InputError as problem:
        raise InputError(f"{source}: {problem}") from None
    return result


def check_destination(path: str | PathLike[str]) -> None:
    """Raise `InputError` now for a file that `write_result` could not write later."""
    _extension(path)
    try:
        draft = _draft_beside(_target(path))
        draft.touch(exist_ok=False)
        draft.unlink()
    except (OSError, ValueError, RuntimeError) as problem:
        raise _unwritable(path, problem) from None


def write_result(
    result: Result,
    path: str | PathLike[str],
    *,
    street_map: bool = False,
    background: Layers = None,
) -> None:
    """Write .html, .geojson, .csv or .json. An older file stays until the new one is whole.

    With `street_map`, a page asks OpenStreetMap for tiles, which tells it the area. `background`
    is one GeoJSON file or several, whose streets, rivers and landmarks are drawn and name cells.
    """
    check_consistent(result)
    scenery = as_background(background)
    write_chosen(
        path,
        {
            ".html": lambda: to_page(result, street_map, scenery),
            ".geojson": lambda: to_geojson(result, scenery),
            ".csv": lambda: to_csv(result, scenery),
            ".json": lambda: result.to_json() + b"\n",
        },
    )


def write_chosen(path: str | PathLike[str], formats: Mapping[str, Callable[[], bytes]]) -> None:
    """`formats` makes the content for each extension."""
    content = formats[_extension(path)]()
    try:
        _replace(_target(path), content)
    except (OSError, ValueError, RuntimeError) as problem:
        raise _unwritable(path, problem) from None


def _extension(path: str | PathLike[str]) -> str:
    extension = Path(path).suffix.lower()
    if extension not in _EXTENSIONS:
        raise InputError(f"cannot write {path}: end its name with .html, .geojson, .csv or .json")
    return extension


def _target(path: str | PathLike[str]) -> Path:
    """Links are followed, so that the file behind one is replaced and the link stays."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {Path(path).parent}")
    if target.exists() and not target.is_file():
        raise InputError("it is a folder" if target.is_dir() else "it is not a regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError("it is read-only")
    return target


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".hushpath-{secrets.token_hex(8)}.tmp")


def _replace(target: Path, content: bytes) -> None:
    draft = _draft_beside(target)
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _unwritable(path: str | PathLike[str], problem: Exception) -> InputError:
    return InputError(f"cannot write {path}: {getattr(problem, 'strerror', None) or problem}")
