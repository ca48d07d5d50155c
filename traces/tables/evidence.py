"""Checks the choice of the worker column against the data."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.errors import InputError
from hushpath.traces.formats import vocabulary as known
from hushpath.traces.points import Points
from hushpath.traces.tables.columns import Candidate, Claim
from hushpath.traces.time.clock import EARLIEST, SECOND

# Blocks spread over the rows, so that neighbours stay together.
_BLOCKS, _BLOCK_ROWS = 20, 5_000
# Faster than an airliner, and further than a fix goes astray.
_MAX_KM_PER_SECOND, _MIN_KM = 0.35, 1.0
# Real traces have a few such jumps: people check in where they are not.
_TELLING_SHARE = 0.2
_KINDS = re.compile(
    r"(?i)(apple |samsung |google )?(iphone|ipad|android|ios|pixel|galaxy|nexus|huawei|xiaomi|"
    r"redmi|oneplus|moto(rola)?|nokia|garmin|samsung|apple|sm-[a-z]\d{3}\w*)"
    r"([ \d,.+]|\b[a-z]\d+|pro|max|mini|plus|ultra|se|x[rs]?|(?<=\d)[a-z])*"
    r"|mobile|desktop|tablet|phone|watch|web|member|casual|subscriber|customer"
    r"|car|bus|bike|van|truck"
)
_KINDS_NOT_IDS = "holds kinds, and not ids"
_TWO_PLACES = "puts one worker in two distant places at once"
_FILE = "\0file"


class Verdict(NamedTuple):
    # None if no column should be used.
    worker: Candidate | None
    warning: str | None = None


class Evidence:
    """A sample of the points, with each candidate's ids under its label."""

    def __init__(
        self, points: Points, times: Ints | None, ids: Mapping[str, pl.Series], files: Ints
    ) -> None:
        count = len(points.kept)
        rows = np.arange(min(count, _BLOCKS * _BLOCK_ROWS))
        rows += (rows // _BLOCK_ROWS) * ((count - len(rows)) // (_BLOCKS - 1))
        self.by_name = points.names is not None
        lat, lon = (
            (points.codes[rows], 0 * rows) if self.by_name else (points.lat[rows], points.lon[rows])
        )
        usable = lat >= 0 if self.by_name else (abs(lat) <= 90) & (abs(lon) <= 180) & (lat != 0)
        # Small numbers may count anything.
        self._timed = times is not None
        self._in_seconds = times is not None and bool(times.max() > 10**8 * SECOND)
        moments = 0 * rows if times is None else times[rows]
        columns = {label: column.gather(rows) for label, column in ids.items()}
        frame = pl.DataFrame(
            {"\0time": moments, "\0lat": lat, "\0lon": lon, _FILE: files[rows], **columns}
        )
        self._frame = frame.filter(usable & (moments >= EARLIEST))
        # Times that are written to the minute or the day may be that much further apart.
        ticks = (
            tick
            for tick in (86_400, 3600, 60)
            if not (moments[usable & (moments >= EARLIEST)] % (tick * SECOND)).any()
        )
        self._resolution = next(ticks, 1)

    def distinct(self, *labels: str) -> int:
        return self._frame.select(*dict.fromkeys(labels)).drop_nulls().n_unique()

    def repeats(self, label: str) -> bool:
        return 0 < self.distinct(label) <= 0.75 * len(self._frame)

    def is_unique(self, label: str) -> bool:
        return self.distinct(label) == len(self._frame) > 2

    def is_kinds(self, label: str) -> bool:
        """Whether the values are such as iPhone and Android."""
        values = self._frame[label].drop_nulls().unique().sort().head(50)
        return 2 * sum(bool(_KINDS.fullmatch(each[:40])) for each in values) > len(values)

    def travels(self, label: str) -> bool:
        """The id of a venue repeats too, but stays where it is."""
        groups = self._frame.drop_nulls(label).group_by(label)
        moved = groups.agg(moved=pl.struct("\0lat", "\0lon").n_unique() > 1)["moved"]
        return self.repeats(label) and moved.sum() >= 0.3 * len(moved)

    def jumps(self, label: str) -> float:
        """The share of steps that put one worker in two distant places at once."""
        if not self._in_seconds or (self.by_name and self._resolution > 60):
            return 0.0
        frame = self._frame.drop_nulls(label).sort(label, "\0time")
        same = (frame[label] == frame[label].shift()).to_numpy()[1:].astype(bool)
        lat, lon, times = (frame[name].to_numpy() for name in ("\0lat", "\0lon", "\0time"))
        seconds = np.diff(times) / SECOND
        if self.by_name:
            jumped = (seconds == 0) & (np.diff(lat) != 0)
        else:
            reach = np.maximum((seconds + self._resolution) * _MAX_KM_PER_SECOND, _MIN_KM)
            jumped = _kilometres(lat, lon) > reach
        count = int((jumped & same).sum())
        return count / int(same.sum()) if count > 1 else 0.0

    def at_once(self, label: str, within: str, *, taking_turns: bool = False) -> bool:
        """Whether the ids that share a value of `within` are active in the same periods."""
        if not self._timed:
            return False
        frame, time = self._frame.drop_nulls([label, within]), pl.col("\0time")
        spans = (
            frame.group_by(within, label).agg(start=time.min(), end=time.max()).sort("start", "end")
        )
        latest = pl.col("end").cum_max().shift().over(within)
        overlaps = spans.select(pl.col("start") < latest).to_series().drop_nulls()
        if not overlaps.any() or overlaps.sum() < _TELLING_SHARE * len(overlaps):
            return False
        # A label such as "walking" returns too, but in long runs.
        turns = frame.sort(time).select(pl.col(label) != pl.col(label).shift().over(within))
        return not taking_turns or turns.to_series().sum() >= 0.3 * len(frame)


def check_worker(
    evidence: Evidence, chosen: Candidate | None, rivals: list[Candidate], *, needed: bool
) -> Verdict:
    """A column is `needed` for a single file that may hold many people."""
    rivals = [each for each in rivals if evidence.travels(each.label)]
    rivals = [each for each in rivals if not evidence.is_kinds(each.label)]
    if chosen is None:
        return _without_column(evidence, rivals, needed)
    if chosen.claim is not Claim.SURE and evidence.is_unique(chosen.label):
        if fitting := [each for each in rivals if evidence.jumps(each.label) < _TELLING_SHARE]:
            return _instead(chosen, fitting[0], "has another value in every row")
        return Verdict(chosen)
    verdicts = (_against(evidence, chosen, rival) for rival in rivals)
    return next(filter(None, verdicts), None) or _on_its_own(evidence, chosen)


def _against(evidence: Evidence, chosen: Candidate, rival: Candidate) -> Verdict | None:
    """None if the rival casts no doubt."""
    label, vague = chosen.label, chosen.claim is not Claim.SURE
    ours, theirs = evidence.distinct(label), evidence.distinct(rival.label)
    pairs = evidence.distinct(label, rival.label)
    if pairs == ours:
        if _is_journey(chosen) and rival.key in known.OTHER_ID and 1 < theirs < ours:
            return _instead(chosen, rival, "parts one worker's rows into trips")
        return None
    jumps = evidence.jumps(label)
    if jumps >= _TELLING_SHARE and evidence.jumps(rival.label) < jumps / 4:
        return _instead(chosen, rival, _TWO_PLACES)
    # Each of the rival's values belongs to about one of ours.
    finer, is_id = pairs <= 1.2 * theirs, rival.claim <= Claim.ID
    if evidence.is_kinds(label) and (finer or is_id):
        return _instead(chosen, rival, _KINDS_NOT_IDS)
    at_once = evidence.at_once(rival.label, label, taking_turns=not is_id)
    # A person may carry two devices, but hardly more.
    crowded = finer and at_once and (vague or (is_id and theirs >= 3 * ours))
    if crowded and rival.claim < Claim.NONE and (vague or ours == 1):
        return _instead(chosen, rival, "joins several that are active at the same time")
    if crowded or (vague and is_id and not _is_journey(rival) and (finer or at_once)):
        return Verdict(
            chosen,
            f"the worker column {label!r} joins several values of {rival.label!r}: choose "
            f"with --worker-column {chosen.option} or --worker-column {rival.option}",
        )
    return None


def _on_its_own(evidence: Evidence, chosen: Candidate) -> Verdict:
    label, vague = chosen.label, chosen.claim is not Claim.SURE
    kinds, jumpy = evidence.is_kinds(label), evidence.jumps(label) >= _TELLING_SHARE
    in_files = evidence.distinct(label, _FILE) > evidence.distinct(label)
    shared = in_files and vague and evidence.at_once(_FILE, label, taking_turns=True)
    only_a_marker = (
        shared
        and chosen.key == "tid"
        and evidence.distinct(label, _FILE) == evidence.distinct(_FILE)
    )
    if in_files and (
        kinds or only_a_marker or (vague and jumpy and evidence.jumps(_FILE) < _TELLING_SHARE)
    ):
        return Verdict(
            None,
            f"the column {label!r} does not tell workers apart, so files do: "
            f"--worker-per file ends this warning, and --worker-column {chosen.option} uses it",
        )
    if kinds:
        problem = _KINDS_NOT_IDS
    elif jumpy and not evidence.by_name:
        problem = f"{_TWO_PLACES} (unless --time-column or --crs is needed)"
    elif shared:
        problem = "has the same ids in several files at the same time"
    else:
        return Verdict(chosen)
    return Verdict(
        chosen,
        f"the worker column {label!r} {problem}: name another with --worker-column, or give "
        f"--worker-per file; --worker-column {chosen.option} ends this warning",
    )


def _is_journey(column: Candidate) -> bool:
    """`tid` is also OwnTracks' name for a device."""
    return column.key != "tid" and any(column.key in rank for rank in known.JOURNEY)


def _without_column(evidence: Evidence, rivals: list[Candidate], needed: bool) -> Verdict:
    for rival in rivals:
        label, is_id = rival.label, rival.claim <= Claim.ID
        # A file for each day has the same people in each.
        recurs = evidence.distinct(label, _FILE) > max(
            evidence.distinct(label), evidence.distinct(_FILE)
        )
        if is_id and rival.key != "tid" and (needed or (recurs and rival.key in known.OTHER_ID)):
            return Verdict(rival)
        is_clear = is_id or not rival.key.endswith("id") or rival.key == "id"
        if is_clear and evidence.at_once(label, _FILE, taking_turns=not is_id):
            return Verdict(
                rival,
                f"several values of {label!r} are active at the same time, so each was taken as a "
                f"worker: --worker-column {rival.option} ends this warning, and --worker-per file "
                "makes them one",
            )
    if not needed and evidence.jumps(_FILE) >= _TELLING_SHARE and not evidence.by_name:
        return Verdict(
            None,
            f"a file {_TWO_PLACES}: if it holds several, name "
            "their column with --worker-column; --worker-per file ends this warning",
        )
    return Verdict(None)


def _instead(chosen: Candidate, rival: Candidate, problem: str) -> Verdict:
    cause = f"the column {chosen.label!r} {problem}"
    if rival.claim is Claim.NONE:
        raise InputError(
            f"{cause}, and {rival.label!r} also fits as the worker: "
            f"give --worker-column {rival.option} or --worker-column {chosen.option}"
        )
    return Verdict(
        rival,
        f"{cause}, so {rival.label!r} was taken as the worker: "
        f"--worker-column {rival.option} ends this warning",
    )


def _kilometres(lat: Floats, lon: Floats) -> Floats:
    """From each point to the next, roughly."""
    across = (np.diff(lon) + 180) % 360 - 180
    distances: Floats = 111.2 * np.hypot(np.diff(lat), across * np.cos(np.radians(lat[1:])))
    return distances
