"""GeoPackage: an SQLite database whose geometry is WKB behind a short header."""

import sqlite3
from contextlib import closing
from typing import Any

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import check_document_size
from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Table, table_of_rows

# Views and virtual tables are left out, since reading one runs whatever its author wrote.
_STORED_TABLES = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
_LAYERS = """
    SELECT table_name, column_name, organization, organization_coordsys_id, definition
    FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)
    WHERE geometry_type_name NOT LIKE '%POLYGON'
"""
_ENVELOPE_BYTES = (0, 32, 48, 48, 64, 0, 0, 0)


def recognises(file: InputFile) -> bool:
    return file.content.startswith(b"SQLite format 3\0")


def read(file: InputFile) -> Table | None:
    check_document_size(file.content)
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            # Bytes 18 and 19 may ask for a write-ahead log, which a copy in memory cannot have.
            database.deserialize(file.content[:18] + b"\1\1" + file.content[20:])
            database.execute("PRAGMA trusted_schema = OFF")
            layer, geometry, authority, code, definition = _layer(database, file.options.sheet)
            cursor = database.execute('SELECT * FROM "{}"'.format(layer.replace('"', '""')))
            names = [column[0] for column in cursor.description]
            rows = [[_cell(value) for value in row] for row in cursor]
    except (sqlite3.Error, UnicodeError, MemoryError):
        raise InputError("it is a GeoPackage, but damaged or cut short") from None
    crs = f"EPSG:{code}" if str(authority).upper() == "EPSG" else str(definition)
    declared = {} if definition is None or "undefined" in crs[:60].lower() else {geometry: crs}
    return table_of_rows(names, lambda: enumerate(rows, 1), unit="row", crs=declared)


def _layer(database: sqlite3.Connection, wanted: str | None) -> Any:
    stored = {name for (name,) in database.execute(_STORED_TABLES)}
    if not stored >= {"gpkg_geometry_columns", "gpkg_spatial_ref_sys"}:
        raise InputError("it is an SQLite database and no GeoPackage: export the table as CSV")
    layers = {row[0]: row for row in database.execute(_LAYERS) if row[0] in stored}
    if not layers:
        raise InputError("it is a GeoPackage without a layer of points or lines")
    if wanted in layers or (wanted is None and len(layers) == 1):
        return layers[wanted or next(iter(layers))]
    raise InputError(f"choose a layer with --sheet: it has {', '.join(map(repr, layers))}")


def _cell(value: object) -> str:
    if isinstance(value, bytes):
        is_geometry = value.startswith(b"GP") and len(value) > 8
        return value[8 + _ENVELOPE_BYTES[value[3] >> 1 & 7] :].hex() if is_geometry else ""
    return "" if value is None else str(value).strip()
