"""What the frame and notebook methods of a `Result` do. This module is its `Views`."""

from typing import TYPE_CHECKING

from hushpath.analysis.report import frames
from hushpath.analysis.report.geojson import route_geometries
from hushpath.analysis.report.page import to_page
from hushpath.analysis.report.released import check_consistent, longest_length, top_paths
from hushpath.analysis.report.table import result_table
from hushpath.protocol.task.result import Result

if TYPE_CHECKING:
    import geopandas
    import pandas
    import polars


def to_pandas(result: Result) -> "pandas.DataFrame":
    check_consistent(result)
    return frames.pandas_frame(result_table(result))


def to_polars(result: Result) -> "polars.DataFrame":
    check_consistent(result)
    return frames.polars_frame(result_table(result))


def to_geopandas(result: Result) -> "geopandas.GeoDataFrame":
    check_consistent(result)
    routes = [hot.path for hot in top_paths(result, longest_length(result))]
    geometries = route_geometries(result.task.places, routes)
    return frames.geopandas_frame(result_table(result), geometries)


def to_notebook(result: Result) -> str:
    check_consistent(result)
    return frames.framed(to_page(result, street_map=False), "The busiest routes")
