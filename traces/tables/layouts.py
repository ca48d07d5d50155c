"""Tells whose each file is from the folders that it lies in."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|"
    "oct(ober)?|nov(ember)?|dec(ember)?|(mon|tues|wednes|thurs|fri|satur|sun)day"
)
_DATE = (
    r"(19|20)\d\d[-_.]?[01]\d([-_.]?[0-3]\d([-_T ]?\d\d([-_.:]?\d\d){0,2}Z?)?)?"
    r"|[0-3]\d[-_.][0-3]\d[-_.](19|20)\d\d"
)
_COUNTED = r"(year|month|week|wk|day|wave|period|phase|round|part|chunk|batch)[-_ =]?\d+"
_PERIOD = re.compile(
    rf"(?i)(\w+=)?({_DATE}|{_COUNTED}|[wq]\d\d?|(19|20)\d\d([-_ ]([wq]\d\d?|{_MONTH}))?"
    rf"|({_MONTH})([-_ ]?\d{{2,4}})?)"
)
_PERIOD_IN_NAME = re.compile(rf"(?i)(?<![a-z0-9])({_DATE}|{_COUNTED})(?![a-z0-9])")
_LAST_NUMBER = re.compile(r"[-_ ]\(?\d+\)?(?=\.|$)")
_SEMANTIC_MONTH = re.compile(r"20\d\d_[A-Z]{3,9}\.json")

# When a file's first and last points were, if it has times.
Span = tuple[int, int] | None


class Layout(NamedTuple):
    """`keys` has one for each file, and equal keys make one worker."""

    per: str
    keys: Sequence[Hashable]
    warning: str | None = None


def given_layout(per: str, paths: Sequence[Path]) -> Layout:
    if per == "top-folder":
        return Layout(per, [parts[0] for parts in _below_common_folder(paths)])
    return Layout(per, [_folder(path) if per == "folder" else path for path in paths])


def guess_layout(paths: Sequence[Path], spans: Sequence[Span]) -> Layout:
    """Files are joined across folders only if they follow one another in time."""
    homes = [_home(path.absolute()) for path in paths]
    if any(home != path.absolute() for home, path in zip(homes, paths, strict=True)):
        return Layout("folder", homes)
    names = [(*parts[:-1], _stem(parts[-1])) for parts in _below_common_folder(paths)]
    folders = [parts[:-1] for parts in names]

    def joins(keys: Sequence[Hashable], finer: Sequence[Hashable]) -> bool:
        return 1 < len(set(keys)) < len(set(finer)) and _in_turn(keys, finer, spans)

    lasting = _without(folders, _PERIOD.fullmatch)
    if joins(lasting, folders):
        return Layout("folder", lasting, _warning("folders that differ only in a period"))
    tops = [parts[:1] for parts in lasting]
    if all(tops) and None not in spans and joins(tops, folders):
        return Layout("top-folder", tops, _warning("the files below each top folder"))
    if len(set(lasting)) == 1 and len(set(folders)) > 1:
        people = [_PERIOD_IN_NAME.sub("", parts[-1]) for parts in names]
        if joins(people, names):
            return Layout("file name", people, _warning("files of one name in several periods"))
    if 1 < len(set(folders)) < len(set(names)):
        deeper = (
            ", --worker-per top-folder joins those below it" if max(map(len, folders)) > 1 else ""
        )
        return Layout(
            "folder",
            folders,
            f"each folder was taken as one worker: --worker-per file makes each file one{deeper}, "
            "and --worker-per folder ends this warning",
        )
    stems = [(*parts[:-1], _PERIOD_IN_NAME.sub("", parts[-1])) for parts in names]
    if joins(stems, names):
        return Layout("file name", stems, _warning("files whose names differ only in a period"))
    # A number can tell people apart as well as one person's files, so these are not joined.
    unnumbered = [(*parts[:-1], _LAST_NUMBER.sub("", parts[-1])) for parts in names]
    if None not in spans and joins(unnumbered, names):
        return Layout(
            "file",
            names,
            "each file was taken as one worker, though some differ only in a number and follow one "
            "another in time: give each person a folder, or --worker-per file to end this warning",
        )
    return Layout("file", names, _doubt_files(names, lasting, stems))


def _warning(what: str) -> str:
    return f"{what} were taken as one worker's: --worker-per file, folder or top-folder says who is"


def _doubt_files(
    names: list[tuple[str, ...]], lasting: list[tuple[str, ...]], stems: list[tuple[str, ...]]
) -> str | None:
    if len(set(names)) > 1 and len({(*a, b[-1]) for a, b in zip(lasting, stems, strict=True)}) == 1:
        return (
            "each file was taken as one worker, though their names differ only in a period: "
            "--worker-per folder joins a folder's files, and --worker-per file ends this warning"
        )
    tops = {parts[0] for parts in names if len(parts) > 2}
    if 1 < len(tops) < len(set(names)):
        return (
            "each file was taken as one worker: --worker-per top-folder joins those below each top "
            "folder, and --worker-per file ends this warning"
        )
    return None


def _without(
    folders: list[tuple[str, ...]], is_period: Callable[[str], object]
) -> list[tuple[str, ...]]:
    """Without the levels at which every name is a period, or a number below one."""
    passing: set[int] = set()
    for level in range(max(map(len, folders))):
        names = {parts[level] for parts in folders if level < len(parts)}
        in_year = level - 1 in passing and all(re.fullmatch(r"(\w+=)?[0-3]\d", n) for n in names)
        if in_year or all(map(is_period, names)):
            passing.add(level)
    return [tuple(name for at, name in enumerate(parts) if at not in passing) for parts in folders]


def _in_turn(keys: Sequence[Hashable], finer: Sequence[Hashable], spans: Sequence[Span]) -> bool:
    """Whether the groups of files that `keys` would join hardly overlap in time."""
    groups: dict[Hashable, dict[Hashable, tuple[int, int]]] = defaultdict(dict)
    for key, group, span in zip(keys, finer, spans, strict=True):
        if span is not None:
            start, end = groups[key].get(group, span)
            groups[key][group] = min(start, span[0]), max(end, span[1])
    pairs = [pair for each in groups.values() for pair in pairwise(sorted(each.values()))]
    return sum(later[0] < earlier[1] for earlier, later in pairs) <= len(pairs) / 5


def _home(path: Path) -> Path:
    """The folder of a person, where a format has a layout of its own, or else the file."""
    if path.parent.name == "Trajectory":
        return path.parent.parent
    for folder in path.parents:
        if folder.name == "Takeout" and folder != path.parent and path.suffix == ".json":
            return folder.parent
    if path.parent.parent.name == "Semantic Location History":
        return path.parents[2]
    if _SEMANTIC_MONTH.fullmatch(path.name):
        return path.parent.parent if path.parent.name == path.name[:4] else path.parent
    return path.parent if path.name == "Records.json" else path


def _folder(path: Path) -> Path:
    folder = path.absolute().parent
    # GeoLife keeps each person's files one folder further down.
    return folder.parent if folder.name == "Trajectory" else folder


def _stem(name: str) -> str:
    """One trace may be saved in several formats."""
    return re.sub(r"(?i)\.(gpx|tcx|fit|kml|geojson)(\.gz)?$", "", name)


def _below_common_folder(paths: Sequence[Path]) -> list[tuple[str, ...]]:
    whole = [Path(os.path.abspath(path)) for path in paths]
    common = os.path.commonpath([path.parent for path in whole])
    return [path.relative_to(common).parts for path in whole]
