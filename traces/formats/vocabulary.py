"""What people call their columns, and what the cells of each kind look like."""

import re
import unicodedata


def ranked(*ranks: str) -> tuple[frozenset[str], ...]:
    return tuple(frozenset(rank.split()) for rank in ranks)


def _ids(words: str) -> str:
    return " ".join(f"{word}id {word}no {word}number id{word}" for word in words.split())


_PEOPLE = "worker user person participant subject individual member customer rider employee"
_CARRIERS = "device phone vehicle taxi car bus bike ship vessel driver card tracker animal agent"
_JOURNEYS = "trip trajectory traj track trace route journey session"

# The first rank with a match wins. Two matches of one rank are a question for the user.
OWNER = ranked(
    _ids(_PEOPLE) + " uid",
    _PEOPLE + " username individuallocalidentifier",
    _ids(_CARRIERS) + " mmsi imei icao24",
    _CARRIERS,
)
JOURNEY = ranked(_ids(_JOURNEYS) + " tid", _JOURNEYS)
LAT = ranked("latitude lat", "latitud latitudine breitengrad breite gpslat latdeg")
LON = ranked("longitude lon lng long", "longitud longitudine langengrad lange gpslon londeg")
TIME = ranked(
    "tst timestamp datetime time trackedat recordedat checkintime basedatetime",
    "utctime timeutc utctimestamp timestamputc datetimeutc unixtime epoch timestampms ts utc",
    "localtime starttime startedat createdat zeit zeitstempel uhrzeit heure hora t when",
)
DATE = ranked("date", "day datum fecha")
POLYLINE = ranked("polyline")
PLACE = ranked(
    "place placename",
    "station stationname stop stopname zone zonename district venue venuename location",
    _ids("place station stop zone venue location loc") + " poi",
)
KNOWN = frozenset().union(
    *OWNER, *JOURNEY, *LAT, *LON, *TIME, *DATE, *POLYLINE, *PLACE, ("x", "y", "id")
)

NUMBER = re.compile(r"[-+−]?\d+([.,]\d*)?([eE][-+]?\d+)?")
SHORT_NUMBER = re.compile(r"\d{1,6}([.,]\d+)?")
UNIX_TIME = re.compile(r"\d{9,19}([.,]\d+)?|\d[.,]\d+[eE]\+?(09|1[0-8])")
CALENDAR = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{8}T\d{4}"
    r"|\d[ -][A-Za-z]{3,9}[ -]\d\d|[A-Za-z]{3} \d\d?,? \d\d"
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


def key_of(name: str) -> str:
    return "".join(words_of(name))
