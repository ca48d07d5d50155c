"""The options that name a location file, its places and its steps."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from hushpath.cli.console import note, warn
from hushpath.cli.options.columns import ColumnOptions
from hushpath.cli.options.groups import option
from hushpath.cli.options.task import TaskOptions
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import NamedPlaces, Places
from hushpath.traces.crowd import Crowd
from hushpath.traces.places.building import PlacesFromData, describe_places
from hushpath.traces.places.geometry import beyond_reach
from hushpath.traces.reader import read_crowd
from hushpath.traces.task_file import TaskFile

_NO_PLACES = (
    "say what the places are: --box WEST,SOUTH,EAST,NORTH with --grid 4x4, or --h3 RESOLUTION, "
    "--zones FILE.geojson, --place-column NAME or --path-column NAME"
)
# For each way to give the places, the keys of a task file that still apply beside it.
_GOES_WITH = {
    "box": ("grid", "h3"),
    "grid": ("box",),
    "h3": ("box", "area"),
    "area": ("h3",),
    "zones": (),
    "zone_property": ("zones",),
}


_places = partial(option, "Places and steps")


@dataclasses.dataclass(frozen=True, kw_only=True)
class SourceOptions(ColumnOptions):
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Location files, or folders of them."),
    ] = None
    box: Annotated[str | None, _places("The area: west, south, east, north.", "W,S,E,N")] = None
    grid: Annotated[str | None, _places("Equal cells over the area.", "ROWSxCOLS")] = None
    h3: Annotated[int | None, _places("H3 cells over the area.", "RESOLUTION", "--h3")] = None
    area: Annotated[
        Path | None, _places("Polygons for --h3 to cover, in place of a box.", "FILE.geojson")
    ] = None
    zones: Annotated[Path | None, _places("Named polygons.", "FILE.geojson")] = None
    zone_property: Annotated[str | None, _places("The property that names a zone.", "NAME")] = None
    step: Annotated[
        str | None,
        _places(
            "Such as 15m or 1d, or point for each one (default 1d; within trips, point).",
            "DURATION",
        ),
    ] = None
    timezone: Annotated[
        str | None, _places("For steps, and for times without a zone (default UTC).", "ZONE")
    ] = None
    moves: Annotated[
        bool | None,
        _places(
            "A path is a sequence of different places. Without --step, every point counts.",
            show_default=False,
        ),
    ] = None
    max_step_km: Annotated[
        float | None, _places("Only places this near can follow one another.", "KM")
    ] = None

    def describe(self, options: TaskOptions, **defaults: Any) -> TaskFile:
        """These flags and the task's over the task file."""
        described = options.describe(**defaults)
        places = self._places_over(described.place_keys)
        by_name = self.place_column is not None or self.path_column is not None
        if places is None and described.places is None and by_name:
            places = PlacesFromData()
        flags: dict[str, Any] = {
            "places": places,
            "step": self.step,
            "timezone": self.timezone,
            "moves": self.moves,
            "max_step_km": self.max_step_km,
        }
        given = {key: value for key, value in flags.items() if value is not None}
        return dataclasses.replace(described, **given)

    def _places_over(self, in_file: Mapping[str, Any]) -> Places | PlacesFromData | None:
        """A flag replaces the file's key, and those of the file's keys that cannot go with it."""
        flags = {key: value for key in _GOES_WITH if (value := getattr(self, key)) is not None}
        kept = {
            key: value
            for key, value in in_file.items()
            if all(key in _GOES_WITH[flag] for flag in flags)
        }
        return describe_places(**{**kept, **flags}) if flags else None


def load_replay(source: SourceOptions, options: TaskOptions, **defaults: Any) -> tuple[Task, Crowd]:
    """The task and the crowd of a replay. `defaults` are fields of a Task."""
    described = source.describe(options, **defaults)
    # A task that cannot run is refused before a long read, as far as its places are known.
    task = None
    if isinstance(described.places, Places):
        task = described.task(described.places)
    else:
        settings = {**described.settings, "regions": {}}
        placeless = dataclasses.replace(described, settings=settings, max_step_km=None)
        placeless.task(NamedPlaces(("anywhere",)))
    crowd = load_crowd(source, described)
    task = task or described.task(crowd.places)
    if task.reach is not None and (lost := beyond_reach(crowd.paths, task.reach)):
        warn(
            f"{lost:,} of {len(crowd.paths):,} paths have a step beyond --max-step-km, "
            "and count only up to that step"
        )
    return task, crowd


def load_crowd(source: SourceOptions, described: TaskFile) -> Crowd:
    """Read the files, and say on standard error how."""
    if not source.files:
        raise InputError("give a FILE of locations to read")
    if described.places is None:
        raise InputError(_NO_PLACES)
    steps = described.steps()
    crowd, summary = read_crowd(
        source.files,
        described.places,
        length=described.settings.get("length", 5),
        steps=steps,
        options=source.read_options(),
        trips=described.trips(),
    )
    if described.step is not None and steps.seconds is not None:
        if summary.every_point:
            raise InputError("each stop of a journey or a path is a step: leave out --step")
        if not summary.timed:
            raise InputError("a step of time needs times: name their columns with --time-column")
        if described.trips().part == "ends":
            raise InputError("--part ends takes a trip's first and last point: leave out --step")
    for line in summary.lines():
        note(line)
    for warning in summary.warnings:
        warn(warning)
    return crowd
