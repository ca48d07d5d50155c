"""FIT, which sports watches and bicycle computers write."""

import io
from datetime import datetime
from typing import Any

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Table
from hushpath.traces.formats.tracks.track import Fix, Track, track_table

_DEGREES_PER_SEMICIRCLE = 180 / 2**31


def recognises(file: InputFile) -> bool:
    return file.content[8:12] == b".FIT" and file.content[0] in (12, 14)


def read(file: InputFile) -> Table | None:
    import fitdecode

    fixes = []
    content, growing = file.content, file.growing
    if content.endswith(bytes(16)):
        # What a power cut left unwritten.
        content, growing = content.rstrip(b"\0"), True
    try:
        for frame in fitdecode.FitReader(
            io.BytesIO(content),
            check_crc=fitdecode.CrcCheck.RAISE,
            error_handling=fitdecode.ErrorHandling.IGNORE,
        ):
            if frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name == "record":
                fixes.append(_fix(frame))
    # On damage the library raises errors of many kinds besides its own.
    except Exception as problem:
        if not (growing and isinstance(problem, fitdecode.FitEOFError)):
            raise InputError("it is FIT, but damaged or cut short") from None
    return track_table([Track("", fixes)])


def _fix(record: Any) -> Fix:
    time, lat, lon = (
        record.get_value(name, fallback=None)
        for name in ("timestamp", "position_lat", "position_long")
    )
    lat, lon = ("" if each is None else str(each * _DEGREES_PER_SEMICIRCLE) for each in (lat, lon))
    return Fix(time.isoformat() if isinstance(time, datetime) else "", lat, lon)
