"""The forms in which people bring the same check-ins. Each takes rows and gives a file's bytes."""

import bz2
import gzip
import io
import json
import lzma
import random
import sqlite3
import struct
import tarfile
import zipfile
from datetime import timedelta, timezone
from functools import reduce
from operator import xor

import polars as pl
import shapely
from fitdecode.utils import compute_crc

from hushpath.traces.formats.files import zstd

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


def _bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(files, compression=""):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=f"w:{compression}") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(_bytes(content))
            archive.addfile(member, io.BytesIO(_bytes(content)))
    return packed.getvalue()


def _placed(spell, names="geom"):
    return _lines(f"user,time,{names}", lambda c: f"{c.user},{c.iso},{spell(c)}")


def _json(document):
    return lambda rows: json.dumps(document(rows))


def _by_user(rows, point):
    return {c.user: [point(each) for each in rows if each.user == c.user] for c in rows}


def _fix(c):
    return {"t": c.iso, "lat": c.lat, "lon": c.lon}


def _point(c):
    return {"type": "Point", "coordinates": [c.lon, c.lat]}


def _wkb(c, **options):
    return shapely.to_wkb(shapely.set_srid(shapely.Point(c.lon, c.lat), 4326), **options)


def _ddmm(degrees, width):
    return f"{int(abs(degrees)):0{width}}{abs(degrees) % 1 * 60:07.4f}"


def _typed(rows, **more):
    file = io.BytesIO()
    columns = {name: list(map(cell, rows)) for name, cell in more.items()}
    pl.DataFrame(_records(rows)).drop("lat", "lon").with_columns(
        pl.DataFrame(columns)
    ).write_parquet(file)
    return file.getvalue()


def _geopackage(rows):
    database = sqlite3.connect(":memory:")
    database.executescript("""
        CREATE TABLE gpkg_spatial_ref_sys
            (srs_id, organization, organization_coordsys_id, definition);
        INSERT INTO gpkg_spatial_ref_sys VALUES (4326, 'EPSG', 4326, '');
        CREATE TABLE gpkg_geometry_columns (table_name, column_name, geometry_type_name, srs_id);
        INSERT INTO gpkg_geometry_columns VALUES ('fixes', 'geom', 'POINT', 4326);
        CREATE TABLE fixes (fid INTEGER PRIMARY KEY, geom, user, time);
    """)
    values = [(b"GP\0\1" + struct.pack("<i", 4326) + _wkb(c), c.user, c.iso) for c in rows]
    database.executemany("INSERT INTO fixes VALUES (NULL, ?, ?, ?)", values)
    content = database.serialize()
    database.close()
    return content


def _seconds_of_day(time):
    return time.hour * 3600 + time.minute * 60 + time.second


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
    "GeoPackage": _geopackage,
    "zstd": _edited(lambda text: zstd.compress(text.encode())),
    "bzip2, fastest": _edited(lambda text: bz2.compress(text.encode(), 1)),
    "zip": _edited(lambda text: zipped({"a/b.csv": text, "__MACOSX/a/._b.csv": "x"})),
    "tar.gz": _edited(lambda text: tarred({"README": "x", "../../b.csv": text}, "gz")),
    "gzip within zip": _edited(lambda text: zipped({"a.csv.gz": gzip.compress(text.encode())})),
    "single quotes": _lines(f"# {HEADER}", lambda c: "'" + c.line.replace(",", "', '") + "'"),
    "zeros at the end": _edited(lambda text: text + "\0" * 4096),
    "zeros after UTF-16": _edited(lambda text: text.encode("utf-16") + bytes(4095)),
    "WKT": _placed(lambda c: f"POINT ({c.lon} {c.lat})"),
    "EWKT with a height": _placed(lambda c: f"SRID=4326;point z({c.lon} {c.lat} 3)", "where"),
    "WKB": _placed(lambda c: _wkb(c, hex=True, byte_order=0)),
    "EWKB": _placed(lambda c: _wkb(c, hex=True, include_srid=True)),
    "GeoJSON in a cell": _placed(lambda c: '"' + json.dumps(_point(c)).replace('"', '""') + '"'),
    "a dict in a cell": _placed(lambda c: f'"{ {"lng": c.lon, "lat": c.lat} }"', "position"),
    "lat, lon": _placed(lambda c: f'"{c.lat}, {c.lon}"', "location"),
    "(lat,lon)": _placed(lambda c: f'"({c.lat},{c.lon})"', "Lat/Long"),
    "lon lat": _placed(lambda c: f"{c.lon} {c.lat}", "lon_lat"),
    "[lon, lat]": _placed(lambda c: f'"[{c.lon}, {c.lat}]"', "coordinates"),
    "geo:": _placed(lambda c: f'"geo:{c.lat},{c.lon};u=35"', "uri"),
    "a pair with hemispheres": _placed(lambda c: f"{-c.lon}°W {c.lat}°N", "gps"),
    "E7": _placed(lambda c: f"{c.lat * 1e7:.0f},{c.lon * 1e7:.0f}", "lat_e7,lng_e7"),
    "E6": _placed(lambda c: f"{c.lat * 1e6:.0f},{c.lon * 1e6:.0f}", "latitudeE6,longitudeE6"),
    "degrees and minutes": _placed(
        lambda c: f"40°{c.lat % 1 * 60:.0f}′0″N,W 73° {-c.lon % 1 * 60:.1f}'", "lat,lon"
    ),
    "hemisphere columns": _placed(lambda c: f"{c.lat},N,{-c.lon},W", "lat,ns,lon,ew"),
    "GeoParquet": lambda rows: _typed(rows, geometry=_wkb),
    "Parquet with structs": lambda rows: _typed(rows, geometry=lambda c: {"x": c.lon, "y": c.lat}),
    "JavaScript": _timed(
        lambda t: f"{t.astimezone(INDIA):%a %b %d %Y %H:%M:%S GMT%z} (India Standard Time)"
    ),
    "JavaScript in UTC": _timed(lambda t: f'"{t:%a, %d %b %Y %H:%M:%S} GMT"'),
    ".NET": _timed(lambda t: f"/Date({t.timestamp() * 1000:.0f}+0100)/"),
    "EXIF": _timed(lambda t: f"{t:%Y:%m:%d %H:%M:%S}"),
    "web server": _timed(lambda t: f"{t.astimezone(CHICAGO):%d/%b/%Y:%H:%M:%S %z}"),
    "packed, no century": _timed(lambda t: f"{t:%y%m%d%H%M%S}"),
    "packed, no century or seconds": _timed(lambda t: f"{t:%y%m%d%H%M}"),
    "packed to the hour": _timed(lambda t: f"{t:%Y%m%d%H}"),
    "packed with milliseconds": _timed(lambda t: f"{t:%Y%m%d%H%M%S}250"),
    "packed with a gap": _timed(lambda t: f"{t:%Y%m%d_%H%M%S}"),
    "packed ISO": _timed(lambda t: f"{t:%Y%m%dT%H%M%S}.5Z"),
    "two packed columns, no century": _timed(
        lambda t: f"{t:%y%m%d,%H%M%S}", "user,date,time,lat,lon"
    ),
    "before 1970": _timed(lambda t: int(t.replace(year=1961).timestamp())),
    "before 1970 in milliseconds": _timed(lambda t: int(t.replace(year=1968).timestamp()) * 1000),
    "date and hour": _timed(lambda t: f"{t:%Y-%m-%d},{t.hour}", "user,date,hour,lat,lon"),
    "date and hhmm": _timed(lambda t: f"{t:%Y-%m-%d},{t.hour}{t:%M}", "user,date,time,lat,lon"),
    "date and second": _timed(lambda t: f"{t:%Y%m%d},{_seconds_of_day(t)}", "user,day,t,lat,lon"),
    "day and slot": _timed(lambda t: f"{t.day - 11},{t.hour * 2}", "user,d,t,lat,lon"),
    "day and minute": _timed(lambda t: f"{t.day},{t.hour * 60}", "user,day,minute,lat,lon"),
    "day and clock": _timed(lambda t: f"{t.day},{t:%H:%M}", "user,day,time,lat,lon"),
    "week and weekday": _timed(lambda t: f"{t:%W,%a,%H}", "user,week,weekday,hour,lat,lon"),
    "every part apart": _timed(
        lambda t: f"{t:%Y,%b,%d,%H,%M}", "user,year,month,day,hour,minute,lat,lon"
    ),
    "JSON, a list for each": _json(
        lambda rows: {
            "data": {
                "users": [
                    {"id": user, "time": "2024-04-01T00:00:00Z", "track": {"points": points}}
                    for user, points in _by_user(rows, _fix).items()
                ]
            }
        }
    ),
    "JSON, deep keys": _json(
        lambda rows: [{"id": 1, "a": {"b": {"user": {"id": c.user}, "c": _fix(c)}}} for c in rows]
    ),
    "JSON, a batch on each line": lambda rows: table(
        None, lambda c: json.dumps({"device_id": c.user, "fixes": [_fix(c)]}), rows
    ),
    "JSON with things nearby": _json(
        lambda rows: [each | {"near": [{"lat": 1, "lon": 2}]} for each in _records(rows)]
    ),
    "JSON by column": _json(lambda rows: pl.DataFrame(_records(rows)).to_dict(as_series=False)),
    "JSON as rows": _json(
        lambda rows: {"columns": HEADER.split(","), "data": [c.line.split(",") for c in rows]}
    ),
    "MongoDB": lambda rows: table(
        None,
        lambda c: json.dumps({"user": c.user, "time": {"$date": c.iso}, "loc": _point(c)}),
        rows,
    ),
}


def gpx(*tracks, names=None):
    def point(c):
        return f'<trkpt lat="{c.lat}" lon="{c.lon}"><time>{c.iso}</time></trkpt>'

    body = "".join(
        f"<trk><name>{name}</name><trkseg>\n{table(None, point, rows)}</trkseg></trk>"
        for name, rows in zip(names or [""] * len(tracks), tracks, strict=True)
    )
    return f'<?xml version="1.0"?>\n<gpx version="1.1">{body}</gpx>\n'


def tcx(rows):
    def point(c):
        lat, lon = (
            f"LatitudeDegrees>{c.lat}</LatitudeDegrees",
            f"LongitudeDegrees>{c.lon}</LongitudeDegrees",
        )
        return f"<Trackpoint><Time>{c.iso}</Time><Position><{lat}><{lon}></Position></Trackpoint>"

    body = f"<Activity><Track>{table(None, point, rows)}</Track></Activity>"
    return f'<?xml version="1.0"?><TrainingCenterDatabase>{body}</TrainingCenterDatabase>'


def kml(*tracks):
    def placemark(rows):
        times = table(None, lambda c: f"<when>{c.iso}</when>", rows)
        places = table(None, lambda c: f"<gx:coord>{c.lon} {c.lat} 0</gx:coord>", rows)
        track = f"<gx:Track>{times}{places}</gx:Track>"
        return f"<Placemark><name>{rows[0].user}</name>{track}</Placemark>"

    return f'<?xml version="1.0"?><kml>{"".join(map(placemark, tracks))}</kml>'


def kml_points(rows):
    def placemark(c):
        point = f"<Point><coordinates>{c.lon}, {c.lat},0</coordinates></Point>"
        return f"<Placemark>{point}<TimeStamp><when>{c.iso}</when></TimeStamp></Placemark>"

    return f'<?xml version="1.0"?><kml xmlns="urn:kml">{table(None, placemark, rows)}</kml>'


def fit(rows):
    # One definition, of a record with a time, a latitude and a longitude, and then the records.
    body = struct.pack("<BBBHB9B", 0x40, 0, 0, 20, 3, 253, 4, 0x86, 0, 4, 0x85, 1, 4, 0x85)
    for c in rows:
        semicircles = (round(degrees * 2**31 / 180) for degrees in (c.lat, c.lon))
        body += struct.pack("<BIii", 0, int(c.time.timestamp()) - 631_065_600, *semicircles)
    content = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return content + struct.pack("<H", compute_crc(content))


def nmea(rows):
    def sentences(c):
        where = f"{_ddmm(c.lat, 2)},N,{_ddmm(c.lon, 3)},W"
        bodies = [
            f"GNGGA,{c.time:%H%M%S},{where},1,08,0.9,5.4,M,46.9,M,,",
            f"GNRMC,{c.time:%H%M%S},A,{where},0.0,0.0,{c.time:%d%m%y},,,A",
            "GPGSV,1,1,00",
        ]
        return "\r\n".join(f"${body}*{reduce(xor, body.encode()):02X}" for body in bodies)

    return table(None, sentences, rows)


def _e7(c):
    # As in the exports that wrote negative numbers as unsigned ones.
    return {"latitudeE7": round(c.lat * 1e7), "longitudeE7": round(c.lon * 1e7) % 2**32}


def _google(key, *entries):
    """The entries take turns."""

    def form(rows):
        listed = [entries[number % len(entries)](c) for number, c in enumerate(rows)]
        return json.dumps({key: listed} if key else listed, indent=1, ensure_ascii=False)

    return form


def _during(c, **entry):
    return {"startTime": c.iso, "endTime": c.iso, **entry}


def _android(c):
    return f"{c.lat}°, {c.lon}°"


def _ios(c):
    return f"geo:{c.lat},{c.lon}"


GOOGLE_FORMS = {
    "records": _google(
        "locations",
        lambda c: {**_e7(c), "timestamp": c.iso, "deviceTimestamp": "2024-04-01T00:00:00Z"},
        lambda c: {"timestampMs": f"{c.time.timestamp() * 1000:.0f}", **_e7(c), "activity": []},
    ),
    "semantic": _google(
        "timelineObjects",
        lambda c: {"placeVisit": {"location": _e7(c), "duration": {"startTimestamp": c.iso}}},
        lambda c: {"activitySegment": {"endLocation": _e7(c), "duration": {"endTimestamp": c.iso}}},
    ),
    "Android": _google(
        "semanticSegments",
        lambda c: _during(c, timelinePath=[{"point": _android(c), "time": c.iso}]),
        lambda c: _during(c, visit={"topCandidate": {"placeLocation": {"latLng": _android(c)}}}),
    ),
    "Android's signals": _google(
        "rawSignals", lambda c: {"position": {"LatLng": _android(c), "timestamp": c.iso}}
    ),
    "iOS": _google(
        None,
        lambda c: _during(c, activity={"start": _ios(c), "end": _ios(c)}),
        lambda c: {
            "startTime": (c.time - timedelta(minutes=90)).isoformat(),
            "timelinePath": [{"point": _ios(c), "durationMinutesOffsetFromStartTime": "90"}],
        },
    ),
}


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
    "spaced.rec": lambda rows: owntracks(rows).replace("\t", "  "),
    "tcx": tcx,
    "kml": kml,
    "points.kml": kml_points,
    "fit": fit,
    "nmea": nmea,
    "csv": _lines("time,lat,lon", lambda c: f"{c.iso},{c.lat},{c.lon}"),
}
