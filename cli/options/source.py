"""The options that name a location file, its columns, its places and its steps."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hushpath.cli.display.console import note, warn
from hushpath.cli.options.task import TaskOptions
from hushpath.protocol.errors import InputError

if TYPE_CHECKING:
    from hushpath.protocol.task.parameters import Task
    from hushpath.protocol.task.places import Places
    from hushpath.traces.crowd import Crowd
    from hushpath.traces.options import ReadOptions
    from hushpath.traces.places.building import PlacesFromData
    from hushpath.traces.task_file import TaskFile

_NO_PLACES = (
    "say what the places are: --box WEST,SOUTH,EAST,NORTH with --grid 4x4, or --h3 RESOLUTION, "
    "--zones FILE.geojson or --place-column NAME"
)
_GOES_WITH = {
    "box": ("grid", "h3"),
    "grid": ("box",),
    "h3": ("box", "area"),
    "area": ("h3",),
    "zones": (),
    "zone_property": ("zones",),
}


def _reading(text: str, metavar: str = "NAME") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading the file")


def _places(text: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Places and steps")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ColumnOptions:
    """What a replay and a worker's own trace have in common."""

    worker_column: Annotated[str | None, _reading("The column that says whose row it is.")] = None
    time_column: Annotated[
        str | None, _reading("The column of times, DATE,TIME for two, or none for file order.")
    ] = None
    lat_column: Annotated[str | None, _reading("The column of latitudes.")] = None
    lon_column: Annotated[str | None, _reading("The column of longitudes.")] = None
    place_column: Annotated[
        str | None, _reading("A column of place names, used in place of coordinates.")
    ] = None
    polyline_column: Annotated[
        str | None, _reading("A column of JSON lists of longitude, latitude pairs.")
    ] = None
    worker_per: Annotated[
        str | None, _reading("Make each row, file or folder one worker.", "row|file|folder")
    ] = None
    date_order: Annotated[
        str | None, _reading("How to read a date such as 03/04/2024.", "dmy|mdy|ymd")
    ] = None
    time_unit: Annotated[
        str | None, _reading("What times count if they are numbers.", "s|ms|excel")
    ] = None
    point_interval: Annotated[
        str | None, _reading("The time between the points of a polyline.", "DURATION")
    ] = None
    file_order: Annotated[
        bool,
        typer.Option(
            "--file-order",
            help="Keep rows with equal times, or with none, in the file's order.",
            rich_help_panel="Reading the file",
        ),
    ] = False
    encoding: Annotated[str | None, _reading("The text encoding, such as cp1250.")] = None
    sheet: Annotated[str | None, _reading("The sheet of a workbook.")] = None

    def read_options(self) -> "ReadOptions":
        from hushpath.traces.options import ReadOptions
        from hushpath.traces.time.clock import parse_duration

        values = {each.name: getattr(self, each.name) for each in dataclasses.fields(ColumnOptions)}
        if self.point_interval is not None:
            values["point_interval"] = parse_duration("--point-interval", self.point_interval)
        return ReadOptions(**values)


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
        str | None, _places("Such as 15m or 1d (the default), or point for each one.", "DURATION")
    ] = None
    timezone: Annotated[
        str | None, _places("For steps, and for times without a zone (default UTC).", "ZONE")
    ] = None
    moves: Annotated[
        bool | None,
        typer.Option(
            "--moves/--no-moves",
            help="A path is a sequence of different places. Without --step, every point counts.",
            rich_help_panel="Places and steps",
            show_default=False,
        ),
    ] = None
    max_step_km: Annotated[
        float | None, _places("Only places this near can follow one another.", "KM")
    ] = None

    def describe(self, options: TaskOptions, **defaults: Any) -> "TaskFile":
        """These flags and the task's over the task file."""
        from hushpath.traces.places.building import PlacesFromData

        described = options.describe(**defaults)
        places = self._places_over(described.place_keys)
        if places is None and described.places is None and self.place_column is not None:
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

    def _places_over(self, in_file: Mapping[str, Any]) -> "Places | PlacesFromData | None":
        """A flag replaces the file's key, and those of the file's keys that cannot go with it."""
        from hushpath.traces.places.building import describe_places

        flags = {key: value for key in _GOES_WITH if (value := getattr(self, key)) is not None}
        kept = {
            key: value
            for key, value in in_file.items()
            if all(key in _GOES_WITH[flag] for flag in flags)
        }
        return describe_places(**{**kept, **flags}) if flags else None


def load_replay(
    source: SourceOptions, options: TaskOptions, **defaults: Any
) -> tuple["Task", "Crowd"]:
    """The task and the crowd of a replay. `defaults` are fields of a Task."""
    from hushpath.protocol.task.places import NamedPlaces, Places
    from hushpath.traces.places.geometry import beyond_reach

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
            f"{lost:,} of {len(crowd):,} paths have a step beyond --max-step-km, "
            "and count only up to that step"
        )
    return task, crowd


def load_crowd(source: SourceOptions, described: "TaskFile") -> "Crowd":
    """Read the files, and say on standard error how."""
    from hushpath.traces.reader import read_crowd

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
    )
    if not summary.timed and described.step is not None and steps.seconds is not None:
        raise InputError("a step of time needs times: name their column with --time-column")
    for line in summary.lines():
        note(line)
    for warning in summary.warnings:
        warn(warning)
    return crowd
