"""Turns a table's cells into numbers and names, a batch of rows at a time."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.traces.coordinates import to_degrees
from hushpath.traces.formats.table import Table
from hushpath.traces.formats.tabular.frames import as_text
from hushpath.traces.formats.vocabulary import MISSING, is_utc
from hushpath.traces.options import TimeUnit
from hushpath.traces.tables.columns import Columns
from hushpath.traces.tables.geometry_cells import points_of, times_in
from hushpath.traces.tables.location_columns import Shape
from hushpath.traces.time.parsing import Times, parse_times
from hushpath.traces.time.parts import from_parts

# What may part the names of a path, from the surest mark down.
_PATH_MARKS = ("-->", "->", "=>", "→", ">>", ">", "|", ";", "\t", ",", " - ", "/", "-", " ", "_")
_SEXAGESIMAL = (
    r"^(?<before>[NSEW-])? ?(?<degrees>[0-9]+(?:\.[0-9]+)?)(?:[°º:d ] ?(?:(?<minutes>[0-5]?[0-9]"
    r"""(?:\.[0-9]+)?)(?:['′’: ] ?(?:(?<seconds>[0-5]?[0-9](?:\.[0-9]+)?)(?:["”]|''|′′)?)?)?)?)?"""
    r" ?(?<after>[NSEW])?$"
)


@dataclass(frozen=True, kw_only=True)
class Batch:
    """One entry for each point. A row with a polyline, a journey or a path has several."""

    rows: int
    lines: Ints
    ragged: Flags
    # The worker column and its rivals, by the label of each.
    ids: dict[str, pl.Series]
    times: Times | None
    sequence: Floats | None
    lat: Floats
    lon: Floats
    names: pl.Series | None
    # Each point's position within its row, if a row has several.
    positions: Ints | None


def read_batches(table: Table, columns: Columns, unit: TimeUnit | None) -> Iterator[Batch]:
    where, when = columns.where, columns.when
    candidates = [each for each in (columns.worker, *columns.rivals) if each is not None]
    ids = {f"id {each.label}": each.index for each in candidates}
    stops = [when.roles | stop | ids for stop in where.stops]
    stops[-1] |= when.end
    utc = any(is_utc(table.names[index]) for index in when.roles.values())
    mark = None
    for cells in table.batches(sorted({index for stop in stops for index in stop.values()})):
        if not len(cells):
            continue
        if "ragged" not in cells.columns:
            cells = cells.with_columns(ragged=False)
        frame = _stop_by_stop(cells, stops)
        times = _times(frame, unit)
        if "path" in frame:
            mark = mark or _path_mark(as_text(frame["path"]))
            frame, times = _point_by_point(frame, _names_in(frame["path"], mark), times)
        elif where.geometry is not None:
            lines = "polyline" in frame
            points = points_of(
                frame["polyline" if lines else "geometry"], where.geometry, lines=lines
            )
            listed = frame.get_column("times", default=None)
            frame, times = _point_by_point(frame, points, times)
            if listed is not None:
                inside = when.roles["times"] == where.stops[0]["polyline"]
                times = _listed_times(
                    times_in(listed, where.geometry) if inside else listed, points, unit
                )
        if times is not None:
            times.zoned[:] |= utc
        yield _batch(frame, len(cells), times, columns)


def _stop_by_stop(cells: pl.DataFrame, stops: list[dict[str, int]]) -> pl.DataFrame:
    """Columns named by role, and a row for each stop of each row."""
    frames = [
        cells.select("line", "ragged", **{role: str(index) for role, index in stop.items()})
        for stop in stops
    ]
    if len(frames) == 1:
        return frames[0]
    mixed = [name for name in frames[0].columns if len({each[name].dtype for each in frames}) > 1]
    frame = pl.concat(
        each.with_columns(*(as_text(each[name]) for name in mixed), position=position)
        for position, each in enumerate(frames)
    )
    frame = frame[np.arange(len(frame)).reshape(len(frames), -1).T.ravel()]
    if len(frames) > 2 and "place" in frame:
        # Paths differ in length, and the cells after a short one are not missing places.
        frame = frame.filter((as_text(frame["place"]) != "") | (frame["position"] == 0))
    return frame


def _point_by_point(
    frame: pl.DataFrame, points: pl.DataFrame, times: Times | None
) -> tuple[pl.DataFrame, Times | None]:
    """Repeats each row for the `points` that one of its cells held."""
    if "position" not in frame:
        points = points.with_columns(position=pl.int_range(pl.len()).over("row"))
    rows = points["row"]
    frame = frame.drop("path", "polyline", "geometry", "times", strict=False)
    return frame[rows].hstack(points.drop("row")), times and times.take(rows.to_numpy())


def _times(frame: pl.DataFrame, unit: TimeUnit | None) -> Times | None:
    if "date" in frame:
        return from_parts(frame)
    return parse_times(frame["time"], unit) if "time" in frame else None


def _listed_times(lists: pl.Series, points: pl.DataFrame, unit: TimeUnit | None) -> Times:
    """A time for each point of a polyline, or none if the row has more or fewer."""
    if not isinstance(lists.dtype, pl.List) or lists.dtype.inner.is_nested():
        bare = as_text(lists).str.replace_all(r"""[\[\]"']""", "")
        lists = bare.str.split(",").list.eval(pl.element().str.strip_chars())
    counts = points.group_by("row", maintain_order=True).len()["len"]
    fitting = (lists.list.len() == counts).fill_null(False)
    times = lists.filter(fitting).explode(empty_as_null=True)
    has_time = fitting.gather(points["row"])
    index = pl.select(pl.when(has_time).then(has_time.cum_sum().cast(pl.Int64) - 1)).to_series()
    return parse_times(times.extend_constant(None, 1).gather(index.fill_null(len(times))), unit)


def _batch(frame: pl.DataFrame, rows: int, times: Times | None, columns: Columns) -> Batch:
    lat = lon = np.zeros(0)
    if "latitude" in frame:
        lat, lon = _degrees(frame["latitude"], "NS"), _degrees(frame["longitude"], "EW")
        if "N/S" in frame:
            lat = np.where((frame["N/S"] == "S").fill_null(False), -abs(lat), lat)
            lon = np.where((frame["E/W"] == "W").fill_null(False), -abs(lon), lon)
        lat, lon = to_degrees(lat, lon, columns.where.crs)
    several = columns.where.shape is not Shape.POINT
    return Batch(
        rows=rows,
        lines=frame["line"].cast(pl.Int64).to_numpy(),
        ragged=frame["ragged"].to_numpy(),
        ids={name[3:]: _names(frame[name]) for name in frame.columns if name.startswith("id ")},
        times=times,
        sequence=_numbers(frame["sequence"]) if "sequence" in frame else None,
        lat=lat,
        lon=lon,
        names=_names(frame["place"]) if "place" in frame else None,
        positions=frame["position"].cast(pl.Int64).to_numpy() if several else None,
    )


def _names(column: pl.Series) -> pl.Series:
    text = as_text(column)
    missing = text.is_in(MISSING)
    return pl.select(pl.when(~missing).then(text)).to_series() if missing.any() else text


def _numbers(column: pl.Series) -> Floats:
    return as_text(column).cast(pl.Float64, strict=False).fill_null(np.nan).to_numpy()


def _degrees(column: pl.Series, letters: str) -> Floats:
    """`letters` are those of the positive and the negative hemisphere."""
    if not column.dtype.is_numeric():
        column = as_text(column)
    numbers = column.cast(pl.Float64, strict=False)
    if numbers.null_count() > column.null_count():
        text = column.str.replace_many([",", "−", "º"], [".", "-", "°"]).str.normalize("NFKC")
        parts = text.str.extract_groups(_SEXAGESIMAL).struct.unnest()
        degrees, minutes, seconds = (
            pl.col(name).cast(pl.Float64) for name in ("degrees", "minutes", "seconds")
        )
        size = degrees + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600
        sign = pl.concat_str("before", "after", ignore_nulls=True)
        signed = (
            pl.when(sign.is_in(["", letters[0]]))
            .then(size)
            .when(sign.is_in(["-", letters[1], f"-{letters[1]}"]))
            .then(-size)
        )
        plain = text.str.strip_suffix("°").cast(pl.Float64, strict=False)
        numbers = plain.fill_null(parts.select(signed).to_series())
    return numbers.fill_null(np.nan).to_numpy()


def _path_mark(paths: pl.Series) -> str | None:
    """The surest mark that a fair share of the paths have. Others may stand within names."""
    filled = paths.filter(paths != "")
    shares = {mark: filled.str.contains(mark, literal=True).sum() for mark in _PATH_MARKS}
    most = max(shares.values())
    return next((mark for mark, count in shares.items() if most and count >= most / 4), None)


def _names_in(paths: pl.Series, mark: str | None) -> pl.DataFrame:
    """Columns "row" and "place"."""
    text = as_text(paths)
    if text.str.contains(r"^[\[({].*[\])}]$").any():
        lists = pl.Series([_listed_names(each) for each in text], dtype=pl.List(pl.String))
    else:
        lists = text.str.split(mark or "\0")
    lists = lists.list.eval(pl.element().str.strip_chars()).list.filter(pl.element() != "")
    return lists.to_frame("place").with_row_index("row").explode("place", empty_as_null=True)


def _listed_names(cell: str | None) -> list[str]:
    """From a list as JSON, Python, NumPy or PostgreSQL writes it."""
    with suppress(ValueError, TypeError, RecursionError):
        names = json.loads(cell or "[]", parse_int=str, parse_float=str)
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            return [name.encode(errors="replace").decode() for name in names]
    inside = (cell or "").strip("[](){}")
    bare = r"""[^,'"\s][^,]*""" if "," in inside else r"\S+"
    return ["".join(each) for each in re.findall(rf"""'([^']*)'|"([^"]*)"|({bare})""", inside)]
