"""What people call their columns, and what the cells of each kind look like."""

import re
import unicodedata
from functools import lru_cache


def ranked(*ranks: str) -> tuple[frozenset[str], ...]:
    return tuple(frozenset(rank.split()) for rank in ranks)


def _ids(words: str) -> str:
    return " ".join(f"{word}id {word}no {word}number id{word}" for word in words.split())


_PEOPLE = "worker user person participant subject individual member customer rider employee"
_CARRIED = "device phone card tracker animal agent"
_VEHICLES = "vehicle taxi car bus bike ship vessel driver"
_JOURNEYS = "trip trajectory traj track trace route journey session"

# The first rank with a match wins. Two matches of one rank are a question for the user.
OWNER = ranked(
    _ids(_PEOPLE) + " uid",
    _PEOPLE + " username individuallocalidentifier",
    _ids(f"{_CARRIED} {_VEHICLES}") + " mmsi imei icao24",
    f"{_CARRIED} {_VEHICLES}",
)
JOURNEY = ranked(_ids(_JOURNEYS) + " tid", _JOURNEYS, _ids("ride rental"))
VEHICLE = frozenset(f"{_VEHICLES} {_ids(_VEHICLES)}".split())
# Names that may stand over a kind, a line or a row's number as well as over someone's id.
VAGUE = OWNER[3].union(
    *JOURNEY, *ranked("id member customer rider subject busno busnumber trainno")
)
# Ids that do not say what they identify. They count only where the data bears them out.
OTHER_ID = ranked(
    "uuid guid udid idfa idfv gaid maid adid advertisingid advertiserid deviceuuid useruuid "
    "installid installationid clientid anonymousid anonid hashedid userhash pseudonym email "
    "serial serialno serialnumber imsi msisdn mac plate licenseplate registration vin callsign "
    "tag tagid unitid assetid objectid entityid topic owner "
    + _ids("passenger visitor account patient")
)[0]
SOMEONES_ID = re.compile(
    f"({'|'.join(f'{_PEOPLE} {_CARRIED} {_VEHICLES} fleet'.split())})"
    "(ref|reference|no|nr|num|number|code|key|hash|name|label|identifier)"
)
LABEL = frozenset({"name", "label", "key", "list"})

LAT = ranked(
    "latitude lat",
    "latitud latitudine breitengrad breite gpslat latdeg latitudee7 late7 latitudee6 late6",
)
LON = ranked(
    "longitude lon lng long",
    "longitud longitudine langengrad lange gpslon londeg longitudee7 lone7 lnge7 longitudee6 "
    "lone6 lnge6",
)
X, Y = ranked("x xcoord easting"), ranked("y ycoord northing")
POLYLINE = ranked("polyline")
GEOMETRY = ranked(
    "geometry geom thegeom wkt wkb wkbgeometry geojson shape geography",
    "coordinates coordinate coords coord latlon latlng latlong lonlat lnglat position location "
    "loc point geo gps geolocation geopoint",
)
PLACE = ranked(
    "place placename",
    "station stationname stop stopname zone zonename district venue venuename location",
    _ids("place station stop zone venue location loc") + " poi",
)
PATH = ranked("path stops places stations itinerary")

TIME = ranked(
    "tst timestamp datetime time trackedat recordedat checkintime basedatetime",
    "utctime timeutc utctimestamp timestamputc datetimeutc unixtime epoch timestampms ts utc",
    "localtime starttime startedat createdat zeit zeitstempel uhrzeit heure hora t when",
)
DATE = ranked("date", "day datum fecha")
# Found anywhere in a name. The time of the fix, from the surest word down:
FIX_TIME = (
    re.compile("fix|gps|gnss|^tst$"),
    re.compile("record(ed|time)|captur|observ|measur|sampl|track|taken|event|occur|acqui|locat"),
    re.compile("device|client|phone|sensor|position"),
)
# the time at which a row was handled:
HANDLING_TIME = re.compile(
    "creat|upload|receiv|recv|server|insert|ingest|sync|updat|modif|import|export|process|"
    "load|sent|stored|saved|added"
)
# and times of something else.
OTHER_TIME = re.compile(
    "^eta|birth|dob|expir|since|signup|regist|join|schedul|plan|prev|last|next|first|valid|"
    "^end|end(ed)?(at|time|date)|stop|until|deadline|start|begin"
)
DAY = ranked(
    "day d dayindex dayidx daynum dayn daynumber dayno dayid dayofyear doy weekday dayofweek dow"
)[0]
# Numbers within a day, with the unit that each name gives.
TIME_OF_DAY = {
    name: unit
    for unit, names in {
        "h": "hour hr h hh hourofday hod",
        "min": "minute min minutes mins minuteofday",
        "s": "second sec seconds secs secondofday",
        "hhmm": "hhmm",
        "": "slot timeslot slotid period interval bin timebin timeofday tod timestep timeidx "
        "timeindex",
    }.items()
    for name in names.split()
}
SEQUENCE = re.compile(
    "(stop|point|pt|shapept|visit|step|leg|waypoint|path|route|trip)?"
    "(sequence|seq|order|ordinal)(no|num|number|id|index)?"
    "|(stop|point|pt|visit|step|waypoint)(index|idx)|(point|visit|step)(no|num|number)|step"
)
# These order rows only if nothing else does.
PERHAPS_SEQUENCE = frozenset(
    {"index", "idx", "position", "pos", "rank", "frame", "timestep", "visit"}
)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

# What turns the name of a journey's start into that of its end.
ENDS = [
    tuple(pair.split(":"))
    for pair in re.findall(
        r"\S+",
        "start:end start:stop start:finish begin:end from:to origin:destination origin:dest "
        "orig:dest pickup:dropoff pickup:drop source:destination source:target src:dst entry:exit "
        "departure:arrival departure:return depart:arrive dep:arr boarding:alighting board:alight "
        "checkout:return rent:return in:out on:off pu:do o:d 1:2",
    )
]

KNOWN = frozenset().union(
    *OWNER,
    *JOURNEY,
    *LAT,
    *LON,
    *TIME,
    *DATE,
    *POLYLINE,
    *PLACE,
    *PATH,
    *X,
    *Y,
    GEOMETRY[0],
    ["id"],
)

# What databases and spreadsheets write for a missing value,
MISSING = ("", "NULL", "null", "NaN", "nan", "\\N", "#N/A")
# and what others write, though it could also be a name.
PERHAPS_MISSING = frozenset(
    {"NA", "N/A", "n/a", "na", "<NA>", "None", "none", "NONE", "Null", "(null)", "<null>", "nil"}
    | {"NAN", "NaT", "undefined", "missing", "#NULL!", "#VALUE!", "#REF!", "-", "--", "?", "."}
)

NUMBER = re.compile(r"[-+−]?\d+([.,]\d*)?([eE][-+]?\d+)?")
SHORT_NUMBER = re.compile(r"\d{1,6}([.,]\d+)?")
UNIX_TIME = re.compile(r"\d{9,19}([.,]\d+)?|\d[.,]\d+[eE]\+?(09|1[0-8])")
CALENDAR = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{8}T\d{4}|^\d{8}[ _-]\d\d:?\d\d|^\d{4}:\d\d:\d\d "
    r"|/Date\(|\d[ /-][A-Za-z]{3,9}[ /-]\d\d|[A-Za-z]{3} \d\d?,? \d\d"
)
# Excel puts a time of day on its day zero.
CLOCK = re.compile(r"(1899-12-3[01][ T])?\d{1,2}:\d\d[\d:.,]*\s*([AaPp]\.?[Mm]\.?)?[Z\d:+ -]*")


def is_utc(name: str) -> bool:
    return not {"utc", "gmt"}.isdisjoint(re.findall("[a-z]+", _spaced(name)))


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()


def words_of(name: str) -> list[str]:
    """Without case, accents, punctuation or a unit in brackets."""
    bare = unicodedata.normalize("NFKD", re.sub(r"(?<=.)[(\[].*", "", _spaced(name[:200])))
    return re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", bare))


@lru_cache(4096)
def key_of(name: str) -> str:
    return "".join(words_of(name))
