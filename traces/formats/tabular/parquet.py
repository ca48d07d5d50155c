"""Parquet and GeoParquet."""

import json

import polars as pl

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Table
from hushpath.traces.formats.tabular.frames import typed_table
from hushpath.traces.formats.tabular.parquet_decoder import ParquetDecoder


def recognises(file: InputFile) -> bool:
    return file.content.startswith(b"PAR1")


def read(file: InputFile) -> Table:
    content = file.content
    decoder = file.helpers.setdefault(ParquetDecoder, ParquetDecoder())

    def columns(wanted: list[int] | None) -> pl.DataFrame:
        try:
            frame = pl.read_ipc_stream(decoder.decode(content, wanted))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            raise InputError("it is Parquet, but damaged") from None
        return frame.select(
            each.ext.storage() if isinstance(each.dtype, pl.BaseExtension) else each
            for each in frame
        )

    head = columns(None)
    may_be_geo = any(kind == pl.Binary or kind.is_nested() for kind in head.dtypes)
    crs = _coordinate_systems(decoder.geo_metadata(content)) if may_be_geo else {}
    return typed_table(head, columns, crs=crs)


def _coordinate_systems(metadata: bytes) -> dict[str, str]:
    """A column that declares none is in degrees."""
    systems = {}
    try:
        for name, column in json.loads(metadata or b"{}").get("columns", {}).items():
            crs = column.get("crs")
            if isinstance(crs, dict):
                crs = "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
            if crs:
                systems[name] = systems[f"{name}.y"] = str(crs)
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError):
        raise InputError("it is GeoParquet, but its description is damaged") from None
    return systems
