"""A table as a data frame, and a page as a notebook's output."""

import html
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, get_args

from msgspec import Struct
from msgspec.structs import fields
from shapely.geometry import shape

from hushpath.analysis.report.table import Column, Table, Value
from hushpath.protocol.errors import MissingExtraError

if TYPE_CHECKING:
    import geopandas
    import pandas
    import polars


def records_table(kind: type[Struct], records: Sequence[Struct]) -> Table:
    """One row for each record, and a column for each field that holds a plain value."""
    table = {}
    for field in fields(kind):
        plain = (get_args(field.type) or (field.type,))[0]
        values = [getattr(record, field.name) for record in records]
        if plain in (bool, int, float, str) and all(isinstance(each, Value) for each in values):
            table[field.name] = Column(plain, values)
    return table


def pandas_frame(table: Table) -> "pandas.DataFrame":
    library = _optional("pandas")
    return library.DataFrame(
        {
            name: library.Series(list(column.values), dtype=_pandas_type(column))
            for name, column in table.items()
        }
    )


def polars_frame(table: Table) -> "polars.DataFrame":
    import polars  # Slow to load, and no file format needs it.

    return polars.DataFrame(
        {name: list(column.values) for name, column in table.items()},
        schema={name: column.kind for name, column in table.items()},
    )


def geopandas_frame(
    table: Table, geometries: Sequence[Mapping[str, Any] | None]
) -> "geopandas.GeoDataFrame":
    """`geometries` are GeoJSON's, one for each row."""
    library = _optional("geopandas")
    shapes = [each and shape(each) for each in geometries]
    return library.GeoDataFrame(pandas_frame(table), geometry=shapes, crs="EPSG:4326")


def framed(page: bytes, title: str) -> str:
    """The page in a sandbox, so that neither its styles nor its scripts reach the notebook."""
    # Or a link within the page would load the notebook's own address into the frame.
    source = page.decode().replace('<a href="#', '<a href="about:srcdoc#')
    return (
        f'<iframe sandbox="allow-scripts" title="{html.escape(title)}" '
        f'style="width: 100%; height: 760px; border: 0" srcdoc="{html.escape(source)}"></iframe>'
    )


def html_table(
    caption: str, heads: Sequence[str], rows: Sequence[Sequence[str]], notes: Iterable[str]
) -> str:
    """With no style, so that it takes the notebook's. The notes follow as paragraphs."""

    def each(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    head = f"{each('caption', [caption])}<thead><tr>{each('th', heads)}</tr></thead>"
    body = "".join(f"<tr>{each('th', row[:1])}{each('td', row[1:])}</tr>" for row in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>{each('p', notes)}"


def _pandas_type(column: Column) -> object:
    if None not in column.values:
        return column.kind
    # NumPy's own types would turn a missing value into False or "None".
    return {bool: "boolean", int: "Int64", float: float, str: "string"}[column.kind]


def _optional(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ModuleNotFoundError as problem:
        raise MissingExtraError(
            f"to_{name}() needs {name}: pip install 'hushpath[{name}]', or use to_polars()"
        ) from problem
