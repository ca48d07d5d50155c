"""Durations, time zones, and where one step ends and the next begins.

Times are whole microseconds since 1970. A "wall" time counts what a local clock shows.
"""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from hushpath.protocol.arrays import Ints
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.trips import Steps

SECOND = 1_000_000
HOUR = 3600 * SECOND
# The years 1900 to 2199. Anything else is a placeholder or a slip.
EARLIEST, LATEST = -2_208_988_800 * SECOND, 7_258_118_400 * SECOND

_EPOCH = datetime(1970, 1, 1)
_TICK = timedelta(microseconds=1)
# Steps are counted from a Monday, so that weeks begin on one.
_FIRST_MONDAY = 4 * 24 * HOUR
# Clocks change on a quarter of an hour.
_QUARTER = HOUR // 4

_UNITS = {
    name: seconds
    for names, seconds in (
        ("ms", 0.001),
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86_400),
        ("w week weeks", 604_800),
    )
    for name in names.split()
}
_PART = r"\s*([0-9]+(?:\.[0-9]+)?)\s*([a-z]+)"


def parse_duration(name: str, value: object) -> float:
    """Seconds, from a number of them or from text such as 90s, 15m, 1h30m or 2 days."""
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        text = str(value).strip()
        if len(text) < 100 and re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
            return float(text)
        # A capital M could mean months.
        if len(text) < 100 and re.fullmatch(f"(?:{_PART})+", text.lower()) and text[-1] != "M":
            parts = re.findall(_PART, text.lower())
            if all(unit in _UNITS for _, unit in parts):
                return sum(float(amount) * _UNITS[unit] for amount, unit in parts)
    raise InputError(f"{name} must be a duration such as 30s, 15m, 6h or 1d, not {value!r:.60}")


def later_on_the_clock(moment: float, seconds: float, timezone: str) -> float:
    """In Unix seconds. A day later is the same local time, also across a change of the clocks."""
    return (datetime.fromtimestamp(moment, time_zone(timezone)) + timedelta(0, seconds)).timestamp()


def time_zone(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    try:
        # "localtime" would differ from one party to the next.
        if name != "localtime" and re.fullmatch(r"[\w+-]{1,30}(/[\w+-]{1,30}){0,2}", name):
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    known = {
        key.lower(): zone
        for zone in sorted(available_timezones() - {"localtime"})
        for key in (zone, zone.rpartition("/")[2])
    }
    close = get_close_matches(name[:60].lower(), known, 1, 0.8)
    hint = f"did you mean {known[close[0]]}?" if close else "use a name such as Europe/Paris"
    raise InputError(f"{name[:60]!r} is not a time zone: {hint}")


def microseconds(moment: datetime) -> int:
    """Unix time for a moment with a zone, and wall time for one without."""
    return (moment.replace(tzinfo=None) - _EPOCH - (moment.utcoffset() or timedelta())) // _TICK


def step_numbers(times: Ints, steps: Steps) -> Ints:
    """Labels for these times, equal exactly for those that fall in the same step."""
    size, zone = _size(steps), time_zone(steps.timezone)
    if size <= HOUR or zone is UTC:
        return (times + _offset(microseconds(datetime(2020, 1, 1)), zone) - _FIRST_MONDAY) // size
    # No zone is more than 15 hours from UTC, so these edges surround every time.
    spread = 15 * HOUR // size + 1
    rough = np.unique((times - _FIRST_MONDAY) // size)
    walls = np.unique(rough[:, None] + np.arange(-spread, spread + 1)) * size + _FIRST_MONDAY
    edges = np.sort([wall - _offset(wall, zone) for wall in walls.tolist()])
    return np.searchsorted(edges, times, side="right")


def minutes_of_week(times: Ints, zone: tzinfo) -> Ints:
    """What the local clock shows at these times, in minutes since Monday began."""
    quarters, which = np.unique(times // _QUARTER, return_inverse=True)
    moments = (_EPOCH.replace(tzinfo=UTC) + each * _QUARTER * _TICK for each in quarters.tolist())
    walls = [microseconds(each.astimezone(zone).replace(tzinfo=None)) for each in moments]
    local: Ints = np.array(walls, np.int64)[which] + times % _QUARTER
    return (local - _FIRST_MONDAY) % (7 * 24 * HOUR) // (60 * SECOND)


def window_edges(start: datetime, steps: Steps, length: int) -> tuple[float, ...]:
    """A live task's edges in Unix seconds. As in a replay, long steps follow the local clock."""
    size, zone = _size(steps), time_zone(steps.timezone)
    local = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    first, wall = microseconds(local), microseconds(local.replace(tzinfo=None))
    if size <= HOUR:
        later = [first + size * number for number in range(1, length + 1)]
    else:
        walls = [wall + size * number for number in range(1, length + 1)]
        later = [each - _offset(each, zone) for each in walls]
    return tuple(edge / SECOND for edge in (first, *later))


def from_wall_times(walls: Ints, workers: Ints, zone: tzinfo) -> Ints:
    """Unix times for wall times in file order, such that no clock change reorders them."""
    if zone is UTC or not len(walls):
        return walls
    quarters = np.unique(walls // _QUARTER) * _QUARTER
    which = np.searchsorted(quarters, walls, side="right") - 1
    before, after = (
        np.array([_offset(each, zone, fold) for each in quarters.tolist()]) for fold in (0, 1)
    )
    times: Ints = walls - before[which]
    for quarter in np.flatnonzero(before < after):
        # The clock skipped these times. They keep their order in the instant before it jumped.
        end = int(quarters[quarter])
        while _offset(end, zone) < _offset(end, zone, 1):
            end += _QUARTER
        rows = which == quarter
        times[rows] = end - after[quarter] + (walls[rows] - end) // SECOND
    repeat = (before - after)[which]
    if (twice := repeat > 0).any():
        rows = np.flatnonzero(np.isin(workers, workers[twice]))
        rows = rows[np.argsort(workers[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(workers[rows])) + 1):
            late = own[_second_pass(walls[own], twice[own])]
            times[late] += repeat[late]
    return times


def _second_pass(walls: Ints, twice: np.ndarray) -> Ints:
    """Which of a worker's rows came after the clock went back. Only ordered rows can tell."""
    distinct = np.sort(np.unique(walls, return_index=True)[1])
    for rows in (distinct, distinct[::-1]):
        back = np.flatnonzero(np.diff(walls[rows]) < 0)
        days = walls[rows[back]] // (24 * HOUR)
        once_a_night = len(np.unique(days)) == len(days)
        if once_a_night and (twice[rows[back]] & twice[rows[back + 1]]).all():
            late = [
                walls[row]
                for turn in back
                for row in rows[turn + 1 :]
                if twice[row] and walls[row] - walls[rows[turn]] < 2 * HOUR
            ]
            return np.flatnonzero(np.isin(walls, late))
    return np.zeros(0, np.int64)


def _size(steps: Steps) -> int:
    if steps.seconds is None:
        raise InputError("a live task needs the duration of a step")
    return round(steps.seconds * SECOND)


def _offset(wall: int, zone: tzinfo, fold: int = 0) -> int:
    moment = (_EPOCH + wall * _TICK).replace(fold=fold)
    return (zone.utcoffset(moment) or timedelta()) // _TICK
