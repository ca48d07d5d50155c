"""The forms in which people bring the same check-ins. Each takes rows and gives a file's bytes."""

import bz2
import gzip
import io
import json
import lzma
import random
from datetime import timedelta, timezone

import polars as pl

from support.checkins import HEADER, table

INDIA = timezone(timedelta(hours=5, minutes=30))
CHICAGO = timezone(timedelta(hours=-6))


def _timed(spell, header=HEADER):
    return lambda rows: table(header, lambda c: f"{c.user},{spell(c.time)},{c.lat},{c.lon}", rows)


def _lines(header, line):
    return lambda rows: table(header, line, rows)


def _edited(edit):
    return lambda rows: edit(table(rows=rows))


def _mixed_offsets(time):
    if time.hour == 23:
        return time.astimezone(INDIA).strftime("%Y-%m-%dT%H:%M:%S%z")
    return time.astimezone(CHICAGO).isoformat() if time.hour == 0 else f"{time:%Y-%m-%d %H:%M}Z"


def _records(rows):
    return [{"user": c.user, "time": c.iso, "lat": c.lat, "lon": c.lon} for c in rows]


def _geojson(rows):
    features = [
        {
            "type": "Feature",
            "properties": {"id": number, "User": c.user, "time": c.iso},
            "geometry": {"type": "Point", "coordinates": [c.lon, c.lat, 12.5]},
        }
        for number, c in enumerate(rows)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1)


def _parquet(rows):
    file = io.BytesIO()
    frame = pl.DataFrame(rows, ["user", "time", "lat", "lon"], orient="row")
    frame.with_columns(pl.col("time").dt.convert_time_zone("Asia/Tokyo")).write_parquet(file)
    return file.getvalue()


def workbook(rows, sheets=("Check-ins",)):
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Exported on Monday"])
        as_date, as_time = (book.add_format({"num_format": f}) for f in ("dd/mm/yyyy", "hh:mm:ss"))
        for name in sheets:
            sheet = book.add_worksheet(name)
            sheet.write(0, 0, "Where people were")
            sheet.write_row(2, 0, ["User", "Latitude", "Longitude", "Date", "Time"])
            for number, c in enumerate(rows, 3):
                sheet.write_row(number, 0, [c.user, c.lat, c.lon])
                sheet.write_datetime(number, 3, c.time.date(), as_date)
                sheet.write_datetime(number, 4, c.time.time(), as_time)
    return file.getvalue()


FORMS = {
    "comma": _edited(str),
    "tab": _edited(lambda text: text.replace(",", "\t")),
    "semicolon": _edited(lambda text: text.replace(",", ";")),
    "pipe": _edited(lambda text: text.replace(",", "|")),
    "spaces": _edited(lambda text: text.replace(",", "  ")),
    "padded": _edited(lambda text: text.replace(",", " , ")),
    "trailing delimiter": _edited(lambda text: text.replace("\n", ",\n")),
    "quoted": _edited(lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1]),
    "gzip": _edited(lambda text: gzip.compress(text.encode())),
    "bzip2": _edited(lambda text: bz2.compress(text.encode())),
    "xz": _edited(lambda text: lzma.compress(text.encode())),
    "BOM": _edited(lambda text: text.encode("utf-8-sig")),
    "UTF-16": _edited(lambda text: text.encode("utf-16")),
    "UTF-16 unmarked": _edited(lambda text: text.encode("utf-16-be")),
    "cp1252": _edited(lambda text: text.replace("user", "user (é)").encode("cp1252")),
    "CRLF": _edited(lambda text: text.replace("\n", "\r\n")),
    "decimal commas": _edited(lambda text: text.replace(",", ";").replace(".", ",")),
    "title rows": _edited(lambda text: f"sep=,\nTrips, by time and place\n\n{text}"),
    "blank rows": _edited(lambda text: text.replace("\n", "\n\n,,,\n")),
    "SNAP": _lines(None, lambda c: f"{c.user}\t{c.iso}\t{c.lat}\t{c.lon}\t77"),
    "SNAP, decimal commas": _lines(None, lambda c: c.line.replace(",", ";").replace(".", ",")),
    "synonyms": _lines(
        " LNG ,Latitude (deg),Check-in Time,Device ID",
        lambda c: f"{c.lon},{c.lat},{c.iso},{c.user}",
    ),
    "row number and x, y": _lines(
        "ID,x,y,User_ID,time,latitude,longitude", lambda c: f"{c.time:%d%H},583960,4507523,{c.line}"
    ),
    "x, y in degrees": _lines("user,time,y,x", lambda c: c.line),
    "unnamed time": _lines("user,seen,lat,lon", lambda c: c.line),
    "line break in a cell": _lines(f"note,{HEADER}", lambda c: f'"two,\nlines",{c.line}'),
    "stray quotes": _lines(f"note,{HEADER}", lambda c: f'5" of snow,{c.line}'),
    "two columns": _timed(lambda t: f"{t:%d/%m/%Y,%H:%M:%S}", "user,Date,Time,lat,lon"),
    "two packed columns": _timed(lambda t: f"{t:%Y%m%d,%H%M%S}", "user,date,time,lat,lon"),
    "seconds": _timed(lambda t: int(t.timestamp())),
    "seconds as floats": _timed(lambda t: t.timestamp() + 0.25),
    "milliseconds": _timed(lambda t: int(t.timestamp()) * 1000),
    "milliseconds as floats": _timed(lambda t: t.timestamp() * 1000),
    "nanoseconds": _timed(lambda t: int(t.timestamp()) * 10**9),
    "nine digits": _timed(lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.123456789Z"),
    "mixed offsets": _timed(_mixed_offsets),
    "no zone": _timed(lambda t: f"{t:%Y-%m-%d %H:%M:%S}"),
    "day first": _timed(lambda t: f"{t:%d.%m.%Y %H:%M}"),
    "month first": _timed(lambda t: f"{t.month}/{t.day}/{t:%y %I:%M %p}"),
    "month name": _timed(lambda t: f"{t:%a %b %d %H:%M:%S +0000 %Y}"),
    "packed": _timed(lambda t: f"{t:%Y%m%d%H%M%S}"),
    "newest first": lambda rows: table(rows=rows[::-1]),
    "unsorted and repeated": lambda rows: table(
        rows=random.Random(2).sample(rows * 2, 2 * len(rows))
    ),
    "JSON Lines": lambda rows: table(None, json.dumps, _records(rows)),
    "JSON": lambda rows: json.dumps({"count": 1, "data": _records(rows)}),
    "GeoJSON": _geojson,
    "Parquet": _parquet,
    "xlsx": workbook,
}


def gpx(rows):
    points = table(
        None, lambda c: f'<trkpt lat="{c.lat}" lon="{c.lon}"><time>{c.iso}</time></trkpt>', rows
    )
    return (
        f'<?xml version="1.0"?>\n<gpx version="1.1"><trk><trkseg>\n{points}</trkseg></trk></gpx>\n'
    )


def geolife(rows):
    header = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,Track,0,0,2,8\n0"
    return table(header, lambda c: f"{c.lat},{c.lon},0,9,45362.1,{c.time:%Y-%m-%d,%H:%M:%S}", rows)


def owntracks(rows):
    def line(c):
        message = {"_type": "location", "tid": "me", "tst": int(c.time.timestamp())}
        return f"2024-04-01T00:00:00Z\t*   \t{json.dumps(message | {'lat': c.lat, 'lon': c.lon})}"

    return table('2024-04-01T00:00:00Z\tlwt \t{"_type":"lwt","tst":1}', line, rows)


# Forms that hold one person's trace, by file ending.
PERSONAL_FORMS = {
    "gpx": gpx,
    "plt": geolife,
    "rec": owntracks,
    "csv": _lines("time,lat,lon", lambda c: f"{c.iso},{c.lat},{c.lon}"),
}
