"""Finds which of a table's columns holds what."""

import re
from dataclasses import dataclass
from enum import IntEnum

from hushpath.protocol.errors import InputError
from hushpath.traces.formats import vocabulary as known
from hushpath.traces.formats.table import Table
from hushpath.traces.options import ReadOptions
from hushpath.traces.tables.finder import Finder
from hushpath.traces.tables.location_columns import Locations, Shape, find_locations, in_snap_order
from hushpath.traces.tables.time_columns import When, find_times

_MAX_RIVALS = 4
_NAMES = ("name", "key")
_OF_A_PLACE = re.compile(r"^loc|place|station|stop|zone|venue|poi|cell|tower|city|country|street")
_OF_A_KIND = re.compile(
    r"type|kind|status|mode|categor|event|message|activity|provider|source|valid"
)
_MEASURED = re.compile(r"-?\d*[.,]\d+|.*\d:\d\d.*|[\[{].*")


class Claim(IntEnum):
    """How surely a column's name says that it tells workers apart."""

    SURE = 0
    # It is an id, but perhaps of a row, a trip or a kind of thing.
    ID = 1
    # Such as `name`, or anything that ends in id.
    LABEL = 2
    NONE = 3


@dataclass(frozen=True)
class Candidate:
    """A column that may tell workers apart."""

    index: int
    label: str
    # What --worker-column would call it.
    option: str
    key: str
    claim: Claim


@dataclass(frozen=True, kw_only=True)
class Columns:
    where: Locations
    when: When
    worker: Candidate | None
    # Read as well, so that the choice of `worker` can be checked against the data.
    rivals: list[Candidate]
    # An option or the format settles the worker, so it is not in doubt.
    settled: bool
    # What the summary calls the columns of each role.
    labels: dict[str, str]
    # The names of all columns if some were not used, and might hold the worker.
    unused: list[str]
    warnings: list[str]
    notes: list[str]


def find_columns(table: Table, options: ReadOptions, *, by_name: bool, own: bool) -> Columns:
    """`by_name` asks for place names. `own` is for a worker, whose errors quote no cell."""
    finder = Finder(table, own)
    where = find_locations(finder, options, by_name)
    finder.taken.update(index for stop in where.stops for index in stop.values())
    given = finder.given(options.worker_column, "worker")
    if len(given) > 1:
        raise InputError("--worker-column takes one column")
    finder.taken.update(given)
    when = find_times(finder, options, where)
    finder.taken.update([*when.roles.values(), *when.end.values()])
    worker, settled = next(iter(given), None), True
    if worker is None and options.worker_per is None:
        if table.owner is not None:
            worker = table.names.index(table.owner)
        elif in_snap_order(finder):
            worker = 0
        else:
            worker, settled = _named_worker(finder, where.shape), False
    finder.taken.add(worker)
    if table.worker_doubt and not settled:
        finder.warnings.append(table.worker_doubt)
    in_doubt = not settled and where.shape is Shape.POINT
    spare = finder.where(lambda at: not finder.is_inherited(at) or len(set(finder.cells(at))) > 1)
    return Columns(
        where=where,
        when=when,
        worker=None if worker is None else _candidate(finder, worker),
        rivals=_rivals(finder, worker) if in_doubt else [],
        settled=settled,
        labels=_labels(finder, where, when),
        unused=list(table.names) if spare else [],
        warnings=[*table.warnings, *finder.warnings],
        notes=finder.notes,
    )


def _named_worker(finder: Finder, shape: Shape) -> int | None:
    free = finder.where(lambda each: not finder.table.personal or finder.is_inherited(each))
    bare_id = known.ranked("id")
    ranks = known.OWNER + known.JOURNEY + bare_id
    if finder.own or finder.table.personal:
        # One person makes many trips, and a bare id numbers the rows.
        ranks = known.OWNER
    elif shape is Shape.POLYLINE:
        ranks = known.JOURNEY + known.OWNER + bare_id
    if shape in (Shape.JOURNEY, Shape.PATH):
        # A shared bicycle or a taxi carries many people, and a route is taken by many.
        shared = known.VEHICLE | {"route", "routeid", "member", "rider"}
        free = [each for each in free if not finder.is_called(each, shared)]
    for among in ([each for each in free if finder.cells(each)], free):
        for rank in ranks:
            if (index := finder.named([rank], "worker", among)) is not None:
                return index
    return None


def _candidate(finder: Finder, index: int) -> Candidate:
    def called(*ranks: frozenset[str]) -> bool:
        return any(finder.is_called(index, rank) for rank in ranks)

    key = finder.keys[index]
    last = known.key_of(finder.table.names[index].rpartition(".")[2])
    is_label = called(known.LABEL) or (key.endswith("id") and not _OF_A_KIND.search(key))
    claim = Claim.LABEL if is_label else Claim.NONE
    if called(*known.OWNER) and key not in known.VAGUE:
        claim = Claim.SURE
    elif called(known.VAGUE, known.OTHER_ID) or known.SOMEONES_ID.fullmatch(last):
        claim = Claim.ID
    return Candidate(
        index, finder.label(index), finder.option_for(index), finder.keys[index], claim
    )


def _rivals(finder: Finder, worker: int | None) -> list[Candidate]:
    def may_be_ids(index: int) -> bool:
        return not _OF_A_PLACE.search(finder.keys[index]) and not finder.mostly(index, _MEASURED)

    rivals = [_candidate(finder, each) for each in finder.where(may_be_ids) if finder.cells(each)]
    if finder.own or finder.table.personal:
        # The format has compared its tracks, and one person takes the same routes again.
        rivals = [each for each in rivals if not each.key.startswith(("track", "route"))]
        rivals = [each for each in rivals if each.claim < Claim.LABEL or each.key in _NAMES]
    elif worker is None or _candidate(finder, worker).claim is Claim.SURE:
        rivals = [each for each in rivals if each.claim < Claim.NONE]

    def order(each: Candidate) -> tuple[Claim, bool, bool]:
        return each.claim, each.key not in known.OTHER_ID, not each.key.endswith("id")

    return sorted(rivals, key=order)[:_MAX_RIVALS]


def _labels(finder: Finder, where: Locations, when: When) -> dict[str, str]:
    starts, ends = when.roles | where.stops[0], when.end | where.stops[-1]
    # A worker logs these, and what was taken for a header above paths may be a path.
    hidden = finder.own and where.shape is Shape.PATH
    label = (lambda index: f"column {index + 1}") if hidden else finder.label
    return {
        role: " to ".join(map(label, dict.fromkeys([index, ends.get(role, index)])))
        for role, index in starts.items()
    }
