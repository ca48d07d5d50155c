"""A result as named columns, which the CSV and the data frames share."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from hushpath.analysis.report.basis import basis
from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.geography.naming import cell_labels, landmarks
from hushpath.analysis.report.released import longest_length, top_paths, used_places
from hushpath.protocol.task.places import H3Cells, Places
from hushpath.protocol.task.result import Path, Result

Value: TypeAlias = bool | int | float | str | None


class Column(NamedTuple):
    # Stated, so that a column without rows or without values has its type too.
    kind: type[bool | int | float | str]
    values: Sequence[Value]


Table: TypeAlias = dict[str, Column]


def result_table(result: Result, background: Background | None = None) -> Table:
    """One row for each of the top paths."""
    length = longest_length(result) or result.task.length
    paths = top_paths(result, length)

    def each(name: str) -> list[Value]:
        return [getattr(hot, name) for hot in paths]

    table = {"rank": Column(int, range(1, len(paths) + 1))}
    table |= {name: Column(float, each(name)) for name in ("count", "low", "high")}
    table["state"] = Column(str, [result.state] * len(paths))
    for step in range(length):
        table[f"place_{step + 1}"] = Column(str, [hot.path[step] for hot in paths])
    # Columns that only some results have come last, so that the others keep their positions.
    is_noisy = any(hot.raw is not None for hot in paths)
    if is_noisy:
        table["raw"] = Column(float, each("raw"))
        table["chance"] = Column(float, each("chance"))
        table["maybe_noise"] = Column(bool, each("maybe_noise"))
    if is_noisy or result.doubt:
        table["certain"] = Column(bool, [result.certain] * len(paths))
        table["doubt"] = Column(str, [result.doubt] * len(paths))
    routes = [hot.path for hot in paths]
    table |= label_columns(result.task.places, routes, length, used_places(result), background)
    table["basis"] = Column(str, [" ".join(basis(result).sentences())] * len(paths))
    return table


def label_columns(
    places: Places,
    routes: Sequence[Path],
    length: int,
    used: Sequence[str],
    background: Background | None,
) -> Table:
    """The codes of H3 cells, and the landmarks of any cells, step by step."""
    namings = {"label": cell_labels(places, used)} if isinstance(places, H3Cells) else {}
    listed = sorted({name for route in routes for name in route})
    if near := landmarks(places, listed, background):
        namings["landmark"] = near
    return {
        f"{kind}_{step + 1}": Column(str, [names.get(route[step]) for route in routes])
        for kind, names in namings.items()
        for step in range(length)
    }
