"""Reads TASK.toml, whose keys are described in docs/tasks.md."""

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, date, datetime, time
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_type_hints

import msgspec
from msgspec.structs import asdict

from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task, Timing
from hushpath.protocol.task.places import Places
from hushpath.protocol.task.trips import DAY, Steps, Trips
from hushpath.protocol.text import printable
from hushpath.traces.formats.files import read_bytes, to_utf8
from hushpath.traces.places.building import PlacesFromData, describe_places
from hushpath.traces.places.geometry import reach_within
from hushpath.traces.time.clock import parse_duration, time_zone, window_edges

FORMAT = 1
MAX_TASK_BYTES = 4 * 2**20

_TABLES: dict[str, dict[str, Any]] = {
    "places": {
        "box": list[float] | str,
        "grid": str,
        "h3": int,
        "area": str,
        "zones": str,
        "zone_property": str,
        "names": list[str],
    },
    "steps": {
        "step": float | str,
        "timezone": str,
        "moves": bool,
        "start": Any,
        "duration": float | str,
    },
    "timing": dict.fromkeys(Timing.__struct_fields__, float | str),
}
_TOP_LEVEL: dict[str, Any] = {
    **{key: kind for key, kind in get_type_hints(Task).items() if key != "reach"},
    **dict.fromkeys(_TABLES, dict[str, Any]),
    # The task's own check lists the choices.
    "pruning": str,
    "part": str,
    "trip_gap": float | str,
    "every": float | str,
    "levels": list[int] | str,
    "keep": int | str,
    "format": int,
    "max_step_km": float,
}


@dataclass(frozen=True, kw_only=True)
class TaskFile:
    """What a file says, before flags override it and defaults complete it."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    places: Places | PlacesFromData | None = None
    # The keys of [places], for flags to override one by one.
    place_keys: Mapping[str, Any] = field(default_factory=dict)
    max_step_km: float | None = None
    step: float | str | None = None
    timezone: str | None = None
    moves: bool | None = None
    start: object = None
    duration: float | str | None = None

    def trips(self) -> Trips:
        keys = self.settings.keys() & {each.name for each in fields(Trips)}
        return Trips(**{key: self.settings[key] for key in keys})

    def steps(self, *, live: bool = False) -> Steps:
        """Without their windows."""
        timezone = "UTC" if self.timezone is None else self.timezone
        time_zone(timezone)
        if self.step is None:
            seconds = None if self.trips().cuts_traces or (self.moves and not live) else DAY
        else:
            seconds = None if self.step == "point" else parse_duration("the step", self.step)
        return Steps(seconds=seconds, timezone=timezone, moves=bool(self.moves))

    def task(self, places: Places, now: float | None = None) -> Task:
        """Live if the file has a start and the time is given."""
        reach = None if self.max_step_km is None else reach_within(places, self.max_step_km)
        steps = self.steps(live=self.start is not None and now is not None)
        defaults: dict[str, Any] = {"steps": steps, "reach": reach}
        if isinstance(self.places, PlacesFromData) and "level_keeps" not in self.settings:
            # No deployment can have such a task, so no older worker's limits bear on it.
            defaults["keep"] = "auto"
        task = Task(places=places, **defaults | dict(self.settings))
        if self.start is None and self.duration is not None and now is not None:
            raise InputError("steps.duration needs steps.start")
        if self.start is None or now is None:
            return task
        try:
            windows = self._windows(_start(self.start, now), task)
        except OverflowError:
            raise InputError("the start is too far from today") from None
        # Unlike `replace`, the constructors check their fields in every version of msgspec.
        steps = Steps(**{**asdict(task.steps), "windows": windows})
        return Task(**{**asdict(task), "steps": steps})

    def _windows(self, start: datetime, task: Task) -> tuple[float, ...]:
        if self.duration is not None and not task.trips.cuts_traces:
            raise InputError(
                "steps.duration goes with part, trip_gap, hours or days: "
                "without them, a live task lasts one step for each place of a path"
            )
        if self.duration is not None:
            seconds: float | None = parse_duration("steps.duration", self.duration)
        elif task.trips.cuts_traces and task.steps.seconds is None:
            seconds = task.every
        else:
            return window_edges(start, task.steps, task.length)
        if seconds is None:
            raise InputError('say how long the live task collects: steps.duration, such as "1w"')
        check_number("steps.duration in seconds", seconds, 0.001, 3660 * DAY)
        return window_edges(start, Steps(seconds=seconds, timezone=task.steps.timezone), 1)


def load_task(path: Path, now: float) -> Task:
    """A task to submit. `now`, in Unix seconds, anchors a start such as "+10s"."""
    return parse_task(read_bytes(path, MAX_TASK_BYTES), now, path)


def parse_task(content: bytes, now: float, path: Path = Path("task.toml")) -> Task:
    """`path` names the file in errors, and files that it mentions are looked for beside it."""
    described = _parse(content, path)
    try:
        places = described.places
        if places is None:
            raise InputError("[places] needs a box with a grid or h3, or zones, or names")
        if isinstance(places, PlacesFromData):
            raise InputError("[places] needs a box: only a replay may take it from the data")
        return described.task(places, now)
    except InputError as problem:
        raise InputError(printable(f"{path}: {problem}")) from None


def read_task_file(path: Path) -> TaskFile:
    return _parse(read_bytes(path, MAX_TASK_BYTES), path)


def parse_levels(levels: str | list[int]) -> tuple[int, ...] | str:
    """Lengths, listed or as text such as "3,5". Any other text is left to the task to check."""
    if isinstance(levels, list):
        return tuple(levels)
    if re.fullmatch(r"\s*[0-9]{1,9}(\s*,\s*[0-9]{1,9})*\s*", levels):
        return tuple(map(int, levels.split(",")))
    return levels


def _parse(content: bytes, path: Path) -> TaskFile:
    try:
        return _interpret(_toml(content), path)
    except InputError as problem:
        raise InputError(printable(f"{path}: {problem}")) from None


def _toml(content: bytes) -> dict[str, Any]:
    if len(content) > MAX_TASK_BYTES:
        raise InputError(f"a task file may have at most {MAX_TASK_BYTES // 2**20} MiB")
    text, guessed = to_utf8(content)
    if guessed and any(not line.partition(b"#")[0].isascii() for line in text.splitlines()):
        raise InputError("it is not UTF-8 text: save it again as UTF-8")
    # The time that tomllib takes grows with the square of a dotted key's length.
    if re.search(rb"""(?:\.\s*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')\s*+){50}""", text):
        raise InputError("it is not valid TOML: it nests too deeply")
    try:
        document = tomllib.loads(text.decode())
        _check_integers(document)
        return document
    except RecursionError:
        raise InputError("it is not valid TOML: it nests too deeply") from None
    except ValueError as problem:
        raise InputError(f"it is not valid TOML: {problem!s:.200}") from None


def _check_integers(value: object) -> None:
    """TOML's integers have 64 bits, but tomllib reads longer ones than Python will print."""
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            _check_integers(each)
    elif isinstance(value, int) and value.bit_length() > 64:
        raise InputError("a number is too large")


def _interpret(document: dict[str, Any], path: Path) -> TaskFile:
    if isinstance(version := document.get("format"), int) and version != FORMAT:
        raise InputError(f"this version of Hushpath reads format {FORMAT}, not {version}")
    settings = _checked(document, _TOP_LEVEL, "")
    places, steps, timing = (
        _checked(settings.pop(name, {}), keys, f"{name}.") for name, keys in _TABLES.items()
    )
    settings.pop("format", None)
    if "trip_gap" in settings:
        settings["trip_gap"] = parse_duration("trip_gap", settings["trip_gap"])
    if "every" in settings:
        settings["every"] = parse_duration("every", settings["every"])
        settings.setdefault("name", path.stem)
    if "levels" in settings:
        settings["levels"] = parse_levels(settings["levels"])
    if timing:
        seconds = {key: parse_duration(f"timing.{key}", value) for key, value in timing.items()}
        settings["timing"] = Timing(**seconds)
    for key in places.keys() & {"area", "zones"}:
        places[key] = path.parent / places[key]
        if not os.path.isfile(places[key]):
            raise InputError(f"places.{key}: there is no file {places[key]!s:.200}")
    described = TaskFile(
        max_step_km=settings.pop("max_step_km", None),
        settings=settings,
        places=describe_places(**places),
        place_keys=places,
        **steps,
    )
    described.steps()
    if described.duration is not None:
        parse_duration("steps.duration", described.duration)
    return described


def _checked(table: dict[str, Any], kinds: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    checked = {}
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"unknown key {prefix + key[:60]!r}: {_suggestion(key, kinds)}")
        try:
            checked[key] = msgspec.convert(value, kinds[key])
        except (msgspec.ValidationError, OverflowError) as problem:
            reason = str(problem).replace("`", "").replace(" | null", "").replace("object", "table")
            raise InputError(f"{prefix}{key}: {reason[:1].lower()}{reason[1:]}") from None
    return checked


def _suggestion(key: str, here: Collection[str]) -> str:
    homes = dict.fromkeys(_TOP_LEVEL, "above the first table")
    homes |= {each: f"under [{name}]" for name, keys in _TABLES.items() for each in keys}
    if key in homes:
        return f"it belongs {homes[key]}"
    close = get_close_matches(key[:60].lower(), here, 1)
    return f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(here)}"


def _start(value: object, now: float) -> datetime:
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, str):
        try:
            if value == "now" or value.startswith("+"):
                delay = 0 if value == "now" else parse_duration("the delay", value[1:])
                return datetime.fromtimestamp(now + delay, UTC)
            return datetime.fromisoformat(value)
        except (ValueError, OSError):
            pass
    raise InputError(
        f'steps.start must be a date, a date and time, "now" or such as "+10s", not {value!r:.60}'
    )
