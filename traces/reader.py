"""Reads files or a frame into a crowd."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from hushpath.protocol.arrays import Ints
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import route_length
from hushpath.protocol.task.places import MAX_PLACES, Grid, H3Cells, NamedPlaces, Places
from hushpath.protocol.task.result import Reading
from hushpath.protocol.task.trips import Steps, Trips
from hushpath.traces.crowd import Crowd
from hushpath.traces.formats.tabular.frames import frame_table
from hushpath.traces.options import ReadOptions
from hushpath.traces.places.building import PlacesFromData
from hushpath.traces.places.geometry import box_around, h3_cells
from hushpath.traces.points import Points
from hushpath.traces.routes import Routes, crowd_of
from hushpath.traces.summary import ReadSummary, counted
from hushpath.traces.tables.gather import gather
from hushpath.traces.tables.sources import SourceReader
from hushpath.traces.time.clock import time_zone


class Frame(Protocol):
    """A pandas or Polars frame."""

    @property
    def columns(self) -> Any: ...


Source: TypeAlias = str | PathLike[str] | Sequence[str | PathLike[str]] | Frame


def read_crowd(
    source: Source,
    places: Places | PlacesFromData,
    *,
    length: int = 5,
    steps: Steps | None = None,
    options: ReadOptions | None = None,
    trips: Trips | None = None,
) -> tuple[Crowd, ReadSummary]:
    """Each worker's routes of `length` steps, from a file, a folder, a list of those, or a frame.

    Data without times is taken in file order, and each of its points is a step. So is each end
    of a journey, and each name of a path.
    """
    trips = trips or Trips()
    length = route_length(trips, length)
    if not isinstance(places, Places | PlacesFromData):
        raise InputError("places must be a Grid, H3Cells, Zones, NamedPlaces or PlacesFromData")
    steps, options = (steps or Steps()).within(trips), options or ReadOptions()
    points = _read_points(source, places, options, steps)
    summary = points.summary
    asked, steps = steps, points.possible_steps(steps)
    if isinstance(places, PlacesFromData) and places.grid is not None:
        places = _grid_around(points, *places.grid)
    if isinstance(places, PlacesFromData):
        found = _own_places(points, places.h3)
    else:
        found = points.place_in(places)
    if not points.kept.any():
        raise points.nothing_usable()
    routes = points.routes(found, steps, trips, length)
    if not len(routes.paths):
        raise _no_routes(points, routes, steps, trips, length)
    if isinstance(places, PlacesFromData):
        places, paths = _places_on(routes.paths, points)
        routes = replace(routes, paths=paths)
    if summary.assumed_unit and steps.seconds and steps.seconds % 86_400:
        summary.warnings.append(
            f"the numbers within each day were taken as --time-unit {summary.assumed_unit}: "
            "give that or another unit"
        )
    if summary.shared_time and steps.seconds and options.point_interval is None:
        summary.warnings.append(
            "every point of a polyline was given its row's time: --point-interval spaces them"
        )
    crowd = crowd_of(places, routes, trips)
    summary.workers = len(crowd)
    everyone = np.count_nonzero(np.bincount(points.workers[points.workers >= 0]))
    summary.left_out = int(everyone) - len(crowd)
    if trips.cuts_traces:
        _describe_trips(summary, routes, steps, trips)
    reading = Reading(with_route=len(crowd), left_out=summary.left_out, timed=summary.by_time)
    return replace(crowd, reading=reading, steps=asked), summary


def _describe_trips(summary: ReadSummary, routes: Routes, steps: Steps, trips: Trips) -> None:
    summary.trips, summary.routes = routes.trips, len(routes.paths)
    if trips.selects:
        summary.selected = routes.selected
    # Runs of steps may well span pauses, but a trip's time or destination is lost in them.
    needs_trips = trips.selects or trips.part == "ends"
    if needs_trips and routes.long_pauses and trips.trip_gap is None and not summary.every_point:
        summary.warnings.append(
            f"trips go on through {counted(routes.long_pauses, 'pause')} of over an hour: "
            "with --trip-gap 1800, a pause of half an hour ends a trip"
        )
    stays = routes.paths[:, 1:] == routes.paths[:, :-1]
    if trips.part != "ends" and steps.seconds is None and 3 * stays.sum() > stays.size:
        summary.warnings.append(
            f"{stays.mean():.0%} of the routes' steps stay in one place: --moves collapses stays"
        )


def _read_points(
    source: Source, places: Places | PlacesFromData, options: ReadOptions, steps: Steps
) -> Points:
    zone = time_zone(steps.timezone)
    by_name = isinstance(places, NamedPlaces) or places == PlacesFromData()
    read = SourceReader(options, by_name=by_name, own=False)
    if hasattr(type(source), "columns"):
        name = "the frame"
        read.read_table(Path(name), frame_table(source))
    else:
        given = _as_paths(source)
        name = str(given[0]) + (f" (and {len(given) - 1} more)" if len(given) > 1 else "")
        read.read_files(given)
    if not read.parts:
        raise InputError(
            next(
                iter(read.refusals),
                f"{name} has no rows of locations in any file, such as CSV or GPX",
            )
        )
    return gather(read, name, zone, places.names if isinstance(places, NamedPlaces) else ())[0]


def _as_paths(source: Any) -> list[Path]:
    several = isinstance(source, Iterable) and not isinstance(source, str)
    given = list(source) if several else [source]
    if not given or not all(isinstance(each, str | PathLike) for each in given):
        raise InputError(
            "the source must be a file, a folder, a list of those, or a pandas or Polars frame; "
            "for a list of paths use Crowd.from_paths"
        )
    return [Path(each) for each in given]


def _drop_impossible(points: Points) -> None:
    """With no area to go by, a swap shows only in latitudes beyond 90."""
    if points.names is not None:
        raise InputError("a grid or H3 cells cannot be taken from a column of place names")
    if_swapped = int(points.drop_impossible().sum())
    usable = int(points.kept.sum())
    points.suspect_swap(usable, if_swapped - usable)
    if not usable:
        raise points.nothing_usable()


def _grid_around(points: Points, rows: int, columns: int) -> Grid:
    _drop_impossible(points)
    box = box_around(points.lat[points.kept], points.lon[points.kept])
    edges = f"{box.west},{box.south},{box.east},{box.north}"
    points.summary.notes.append(_derived(f"The box {edges} was"))
    return Grid(box, rows, columns)


def _own_places(points: Points, resolution: int | None) -> Ints:
    """A number for each point's place: its H3 cell, or the code of its name."""
    if resolution is None:
        points.drop_impossible()
        return points.codes
    _drop_impossible(points)
    cells = np.zeros(len(points.kept), np.int64)
    cells[points.kept] = h3_cells(points.lat[points.kept], points.lon[points.kept], resolution)
    return cells


def _places_on(paths: Ints, points: Points) -> tuple[Places, Ints]:
    """Only places on some path are kept, because each place multiplies the candidates."""
    used = np.unique(paths)
    if len(used) > MAX_PLACES:
        raise InputError(
            f"{points.source}: the paths touch {len(used):,} places, and the limit is "
            f"{MAX_PLACES:,}: use a coarser --h3 or --place-column, or a --grid"
        )
    places: Places
    if points.names is None:
        places = H3Cells(tuple(f"{cell:x}" for cell in used.tolist()))
    else:
        places = NamedPlaces(tuple(points.names[code] for code in used.tolist()))
    points.summary.notes.append(_derived(f"The set of {counted(len(used), 'place')} was"))
    return places, np.searchsorted(used, paths)


def _derived(what: str) -> str:
    return f"{what} taken from the data. A deployment must use public places."


def _no_routes(
    points: Points, routes: Routes, steps: Steps, trips: Trips, length: int
) -> InputError:
    if not routes.selected:
        return InputError(
            f"{points.source}: of {counted(routes.trips, 'trip')}, none begins within --hours and "
            f"--days in {steps.timezone}: check --timezone, and that --trip-gap parts the trips"
        )
    if trips.part == "ends" and routes.longest >= length:
        return InputError(f"{points.source}: every trip ends where it began: leave out --moves")
    if trips.part == "ends":
        hint = "check --trip-gap and the area"
    elif steps.seconds is not None:
        hint = "use a shorter --step, --step point, --moves or a lower --length"
    else:
        hint = "use smaller places or a lower --length" if steps.moves else "lower --length"
    summary, holder = points.summary, "trip" if trips.cuts_traces else "worker"
    return InputError(
        f"{points.source}: no {holder} has {length} steps, and the most is {routes.longest}: "
        f"{hint} "
        f"({summary.columns_text()}; dropped {summary.dropped_text()})"
        + "".join(f"; {warning}" for warning in summary.warnings[:1])
    )
