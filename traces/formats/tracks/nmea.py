"""NMEA 0183, the sentences of a GPS receiver."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Table, table_of_rows

_SENTENCE = re.compile(rb"(?m)^(?:[\d:.TZ/ +-]{0,35}[,;\t ]|NMEA,)?[$!][A-Z]{4,6}\d*,")
_USEFUL = re.compile(rb"\$[A-Z]{2}(RMC|GGA|GLL|ZDA),[^*$\s]{0,200}(\*\w{0,2})?")
_ANY_DAY = date(2001, 1, 1)


@dataclass
class _Moment:
    """What the sentences of one instant say together. Only some kinds have the date."""

    line: int
    clock: time
    kinds: set[str]
    day: date | None = None
    position: tuple[str, str] = ("", "")


def recognises(file: InputFile) -> bool:
    return 2 * len(_SENTENCE.findall(file.head)) > max(file.head.count(b"\n"), 1)


def read(file: InputFile) -> Table | None:
    skipped: Counter[str] = Counter()
    moments: list[_Moment] = []
    for line, kind, clock, day, position in _sentences(file.whole_lines(), skipped):
        if not moments or moments[-1].clock != clock or kind in moments[-1].kinds:
            moments.append(_Moment(line, clock, set()))
        last = moments[-1]
        last.kinds.add(kind)
        last.day, last.position = day or last.day, position or last.position
    dated = [index for index, each in enumerate(moments) if each.day]
    if not moments:
        return None
    first = dated[0] if dated else 0
    _carry_dates(moments[first:], 1)
    _carry_dates(moments[first::-1], -1)
    rows = [
        (each.line, (f"{each.day}T{each.clock.isoformat()}", *each.position))
        for each in moments
        if each.kinds != {"ZDA"}
    ]
    warnings = [] if dated else ["it has no RMC or ZDA sentence, so its dates are unknown"]
    names = ("time", "lat", "lon")
    return table_of_rows(
        names, lambda: iter(rows), personal=True, skipped=skipped, warnings=warnings
    )


def _sentences(text: bytes, skipped: Counter[str]) -> Iterator[tuple[int, str, time, Any, Any]]:
    import pynmea2

    for number, line in enumerate(io.BytesIO(text), 1):
        if found := _USEFUL.search(line):
            try:
                sentence, kind = pynmea2.parse(found[0].decode()), found[1].decode()
                day = sentence.datestamp if kind in ("RMC", "ZDA") else None
                has_fix = kind != "ZDA" and sentence.is_valid and sentence.lat and sentence.lon
                position = (str(sentence.latitude), str(sentence.longitude)) if has_fix else None
            except (ValueError, TypeError, AttributeError):
                skipped["with a damaged sentence"] += 1
                continue
            if isinstance(sentence.timestamp, time):
                yield (
                    number,
                    kind,
                    sentence.timestamp,
                    day if isinstance(day, date) else None,
                    position,
                )
            else:
                skipped["without a time"] += 1


def _carry_dates(moments: list[_Moment], direction: int) -> None:
    """From each moment to the next, a day further where the clock has passed midnight."""
    day, clock = moments[0].day or _ANY_DAY, moments[0].clock
    for each in moments:
        if (each.clock < clock if direction > 0 else each.clock > clock) and 1 < day.year < 9999:
            day += timedelta(direction)
        day = each.day = each.day or day
        clock = each.clock
