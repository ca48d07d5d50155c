"""Two or more results, side by side."""

from collections import Counter
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from hushpath.analysis.report import frames, released
from hushpath.analysis.report.changes import formats
from hushpath.analysis.report.changes.counts import Counts, route_change
from hushpath.analysis.report.changes.findings import Findings
from hushpath.analysis.report.changes.fitness import cautions, check_comparable
from hushpath.analysis.report.changes.page import comparison_page
from hushpath.analysis.report.files import read_result, write_chosen
from hushpath.analysis.report.geography.background import Layers, as_background
from hushpath.analysis.report.geojson import route_geometries
from hushpath.analysis.report.spreadsheet import table_csv
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.result import Result

if TYPE_CHECKING:
    import geopandas
    import pandas
    import polars


class Comparison(Findings):
    """`routes` are those in the top of any of `results`, with the largest clear change first."""

    def to_json(self) -> bytes:
        return formats.to_json(self)

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each route, with the columns of the CSV."""
        return frames.pandas_frame(formats.to_table(self))

    def to_polars(self) -> "polars.DataFrame":
        return frames.polars_frame(formats.to_table(self))

    def to_geopandas(self) -> "geopandas.GeoDataFrame":
        lines = route_geometries(self.places, [route.path for route in self.routes])
        return frames.geopandas_frame(formats.to_table(self), lines)

    def write(
        self,
        path: str | PathLike[str],
        *,
        street_map: bool = False,
        background: Layers = None,
    ) -> None:
        """As `write_result` writes a result."""
        scenery = as_background(background)
        write_chosen(
            path,
            {
                ".html": lambda: comparison_page(self, street_map, scenery),
                ".geojson": lambda: formats.to_geojson(self, scenery),
                ".csv": lambda: table_csv(formats.to_table(self, scenery)),
                ".json": lambda: self.to_json() + b"\n",
            },
        )

    def _repr_html_(self) -> str:
        return frames.framed(comparison_page(self, False, None), "How the routes changed")


def compare(
    *results: Result | str | PathLike[str], names: Sequence[str] | None = None
) -> Comparison:
    """Which routes rose, fell, came or went from the first result to the last.

    Each is a `Result` or its JSON file. With more than two, as the runs of a repeating task, each
    route has its trend. `names` says what to call them.
    """
    if not all(isinstance(each, Result | str | PathLike) for each in results):
        raise InputError("compare takes results or their files: for a list, use compare(*results)")
    if len(results) < 2:
        raise InputError("a comparison needs at least two results")
    loaded = [each if isinstance(each, Result) else read_result(each) for each in results]
    if names is None:
        names = _names(results, loaded)
    elif (
        isinstance(names, str)
        or not all(isinstance(name, str) and name for name in names)
        or not len(results) == len(names) == len(set(names))
    ):
        raise InputError(f"give {len(results)} different names, one for each result")
    for result in loaded:
        released.check_consistent(result)
    named = dict(zip(names, loaded, strict=True))
    check_comparable(named)
    sides = [Counts(result) for result in loaded]
    paths = {hot.path for each in loaded for hot in released.top_paths(each, each.task.length)}
    routes = [route_change(path, tuple(side.of(path) for side in sides)) for path in paths]
    routes.sort(key=lambda it: (it.verdict in ("same", "unclear"), -it.size, it.path))
    return Comparison(named, tuple(routes), tuple(cautions(named)))


def _names(given: Sequence[Result | str | PathLike[str]], results: Sequence[Result]) -> list[str]:
    """The first kind of name that tells them all apart."""
    files = [None if isinstance(each, Result) else Path(each) for each in given]
    kinds: list[list[str | None]] = [
        [result.name and f"{result.name}@{result.run}" for result in results],
        [file.stem if file else None for file in files],
        [str(file) if file else None for file in files],
        [" ".join(filter(None, (each.task.days, each.task.hours))) for each in results],
    ]
    for kind in kinds:
        if all(kind) and max(Counter(kind).values()) == 1:
            return [str(name) for name in kind]
    return [f"result {number}" for number in range(1, len(given) + 1)]
