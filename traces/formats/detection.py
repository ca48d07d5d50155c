"""Tells a file's format by its contents, whatever its name."""

from dataclasses import replace

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.input_file import Format, InputFile
from hushpath.traces.formats.records import google, json_points, owntracks
from hushpath.traces.formats.table import Table
from hushpath.traces.formats.tabular import delimited, geopackage, parquet, workbook
from hushpath.traces.formats.tracks import fit, geolife, gpx, kml, nmea, tcx

# The first to recognise a file reads it. Binary formats come first, as the others ask for text.
FORMATS: tuple[Format, ...] = (
    parquet,
    workbook,
    geopackage,
    fit,
    owntracks,
    google,
    json_points,
    kml,
    tcx,
    gpx,
    nmea,
    geolife,
    delimited,
)
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file: save it as plain xlsx or CSV",
    b"%PDF": "a PDF document, not a file of locations",
    b"7z\xbc\xaf": "a 7z archive: unpack it first",
    b"Rar!\x1a": "a RAR archive: unpack it first",
    b"\0\0\x27\x0a": "a shapefile: export it as GeoPackage or GeoJSON",
    b"ARROW1": "an Arrow or Feather file: save it as Parquet",
}


def open_table(file: InputFile) -> Table | None:
    """None for a file with nothing in it."""
    for magic, kind in _OTHER_KINDS.items():
        if file.content.startswith(magic):
            raise InputError(f"it is {kind}")
    table = next(each for each in FORMATS if each.recognises(file)).read(file)
    if table is not None and file.unfinished:
        table.skipped["without a line end yet"] = file.unfinished
    return table and replace(table, guessed_encoding=file.guessed_encoding)
