"""What the formats of tracks share: a list of tracks becomes a table."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import groupby
from typing import Any, NamedTuple

from hushpath.traces.formats.table import Row, Table, table_of_rows

# What apps call a track, as opposed to whose it is.
_OUTING = re.compile(r"(?i)ride|run|walk|hik|cycl|driv|trip|track|log|commut|morning|evening|work")


class Fix(NamedTuple):
    """Cells, as text. Any may be blank."""

    time: str
    lat: str
    lon: str
    more: Mapping[str, str] = {}


class Track(NamedTuple):
    name: str
    fixes: Sequence[Fix]


def track_table(tracks: Sequence[Track], **details: Any) -> Table | None:
    """One person's points, unless tracks run at the same time. Then each name is someone's."""
    tracks = [track for track in tracks if track.fixes]
    if not tracks:
        return None
    names = [track.name or f"track {number}" for number, track in enumerate(tracks, 1)]
    at_once = names_at_once(tracks)
    if any(one == other != "" for one, other in at_once):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    returning = [name for name, _ in groupby(names)]
    if not at_once and len(returning) > len(set(names)) and not any(map(_OUTING.search, names)):
        details["worker_doubt"] = (
            "its tracks were taken as one worker's, though their names take turns: "
            "--worker-column track makes each name one, and --worker-per file ends this warning"
        )
    more = list({key: 0 for track in tracks for fix in track.fixes for key in fix.more})

    def rows() -> Iterator[Row]:
        named = (
            (name, fix) for name, each in zip(names, tracks, strict=True) for fix in each.fixes
        )
        for number, (name, fix) in enumerate(named, 1):
            yield number, (*fix[:3], name, *(fix.more.get(key, "") for key in more))

    details = {"personal": True, "owner": "track" if at_once else None, **details}
    return table_of_rows(("time", "lat", "lon", "track", *more), rows, unit="point", **details)


def passed_over(reason: str, count: int) -> Counter[str]:
    return +Counter({reason: count})


def names_at_once(tracks: Sequence[Track]) -> list[tuple[str, str]]:
    """The names of tracks that overlap in time, in pairs."""
    if len(tracks) < 2:
        return []
    # A track that is stored twice under one name is no second person.
    tracks = list(
        {(each.name, each.fixes[0][:3], each.fixes[-1][:3]): each for each in tracks}.values()
    )
    spans = sorted((*span, track.name) for track in tracks if (span := _span(track.fixes)))
    pairs = []
    latest = None
    for start, end, name in spans:
        # One track may end a moment after the next begins.
        if latest and min(latest[0], end) - start > min(end - start, latest[2]) / 20:
            pairs.append((latest[1], name))
        if not latest or end > latest[0]:
            latest = (end, name, end - start)
    return pairs


def _span(fixes: Sequence[Fix]) -> tuple[float, float] | None:
    seconds = []
    for fix in fixes:
        with suppress(ValueError):
            moment = datetime.fromisoformat(fix.time)
            # A receiver without a fix gives a day in 1970, or in 1980 when GPS time began.
            if moment.year > 1980:
                seconds.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    return (min(seconds), max(seconds)) if seconds else None
