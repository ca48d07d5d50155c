"""The PLT files of GeoLife."""

import io
from collections.abc import Iterator
from itertools import islice

from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Row, Table, table_of_rows

_HEADER_LINES = 6


def recognises(file: InputFile) -> bool:
    return file.head.lower().startswith(b"geolife trajectory")


def read(file: InputFile) -> Table:
    text = file.whole_lines()

    def rows() -> Iterator[Row]:
        for number, line in islice(enumerate(io.BytesIO(text), 1), _HEADER_LINES, None):
            if line.strip():
                lat, lon, _, _, _, date, time, *_ = [*line.decode().strip().split(","), *[""] * 6]
                # GeoLife's times are GMT.
                yield number, (f"{date}T{time}Z", lat, lon)

    return table_of_rows(("time", "lat", "lon"), rows, personal=True)
