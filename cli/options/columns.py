"""The options that say how to read a location file. They load no reader: services use them too."""

import dataclasses
from typing import Annotated, Any

from hushpath.cli.options.groups import option
from hushpath.traces.options import ReadOptions
from hushpath.traces.time.clock import parse_duration


def _reading(text: str, metavar: str | None = "NAME", *flags: str) -> Any:
    return option("Reading the file", text, metavar, *flags)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ColumnOptions:
    """What a replay and a worker's own trace have in common."""

    worker_column: Annotated[str | None, _reading("The column that says whose row it is.")] = None
    time_column: Annotated[
        str | None, _reading("The column of times, DAY,TIME for two, or none for file order.")
    ] = None
    lat_column: Annotated[str | None, _reading("The column of latitudes, or FROM,TO.")] = None
    lon_column: Annotated[str | None, _reading("The column of longitudes, or FROM,TO.")] = None
    place_column: Annotated[
        str | None, _reading("A column of place names, or FROM,TO, in place of coordinates.")
    ] = None
    polyline_column: Annotated[
        str | None, _reading("A column of JSON lists of longitude, latitude pairs.")
    ] = None
    geometry_column: Annotated[
        str | None, _reading("A column of WKT, WKB, GeoJSON, encoded polylines or pairs.")
    ] = None
    path_column: Annotated[
        str | None, _reading("A column with a path of names in each cell, or all for whole rows.")
    ] = None
    crs: Annotated[
        str | None, _reading("What coordinates are if not degrees: EPSG:27700, e7, ddmm.", "SYSTEM")
    ] = None
    axis_order: Annotated[
        str | None, _reading("The order of the coordinates within a cell.", "lat,lon|lon,lat")
    ] = None
    missing: Annotated[
        str | None, _reading("The words that stand for no name or id, such as NA,-1.", "WORDS")
    ] = None
    worker_per: Annotated[
        str | None, _reading("Make each row, file, folder or top-folder one worker.", "WHAT")
    ] = None
    date_order: Annotated[
        str | None, _reading("How to read a date such as 03/04/2024.", "dmy|mdy|ymd")
    ] = None
    time_unit: Annotated[
        str | None,
        _reading("What numeric times count: s, ms, min, 30min, h, d, hhmm, excel.", "UNIT"),
    ] = None
    point_interval: Annotated[
        str | None, _reading("The time between the points of a polyline.", "DURATION")
    ] = None
    file_order: Annotated[
        bool,
        _reading(
            "Keep rows with equal times, or with none, in the file's order.", None, "--file-order"
        ),
    ] = False
    encoding: Annotated[str | None, _reading("The text encoding, such as cp1250.")] = None
    sheet: Annotated[str | None, _reading("The sheet of a workbook, or a GeoPackage's layer.")] = (
        None
    )

    def read_options(self) -> ReadOptions:
        values = {each.name: getattr(self, each.name) for each in dataclasses.fields(ColumnOptions)}
        if self.point_interval is not None:
            values["point_interval"] = parse_duration("--point-interval", self.point_interval)
        return ReadOptions(**values)
