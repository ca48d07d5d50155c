"""The options that set a task's parameters."""

import dataclasses
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from hushpath.cli.options.groups import option
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Places
from hushpath.traces.task_file import TaskFile, parse_levels, read_task_file
from hushpath.traces.time.clock import parse_duration

DROP_HELP = (
    "Silence this share of each level's participants, as a trial. "
    "The task's --dropout is the share that it is built to survive."
)
_option = partial(option, "Task")
_trips = partial(option, "Trips")


@dataclasses.dataclass(frozen=True, kw_only=True)
class TripOptions:
    part: Annotated[
        str | None,
        _trips(
            "start (the default): how a trace begins; anywhere: every run of steps in a trip; "
            "ends: a trip's origin and destination.",
            "PART",
            "--part",
        ),
    ] = None
    trip_gap: Annotated[str | None, _trips("A longer pause ends a trip.", "DURATION")] = None
    hours: Annotated[
        str | None, _trips("Only trips that begin in this span, such as 07:00-10:00.", "FROM-TO")
    ] = None
    days: Annotated[
        str | None,
        _trips("Only trips that begin on these days, such as mon-fri.", "DAYS", "--days"),
    ] = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class TaskOptions(TripOptions):
    """None leaves a parameter to the task file, and then to its default."""

    length: Annotated[int | None, _option("Places in a path (default 5).")] = None
    top: Annotated[int | None, _option("How many paths to find (default 10).")] = None
    method: Annotated[str | None, _option("sr, esr (the default), full or poplar.")] = None
    epsilon: Annotated[float | None, _option("Each worker's local budget ε (default 1).")] = None
    alpha: Annotated[
        float | None, _option("The share of candidates that esr reports to (default 0.6).")
    ] = None
    threshold: Annotated[
        float | None, _option("The least count that survives a level (default 5).")
    ] = None
    keep: Annotated[
        str | None,
        _option("The most prefixes that survive a level, or auto (sr and esr: 4 × top).", "N"),
    ] = None
    noise_epsilon: Annotated[
        float | None, _option("Add noise that makes the counts differentially private at this ε.")
    ] = None
    levels: Annotated[
        str | None,
        _option("The lengths to count, such as 3,5, all or auto. For full and poplar.", "LIST"),
    ] = None
    routes: Annotated[
        int | None, _option("The most routes that one worker contributes (default 1).", "N")
    ] = None
    pruning: Annotated[
        str | None, _option("local (the default): each fog node prunes; global: the cloud does.")
    ] = None
    g: Annotated[
        int | None,
        _option("A worker has g − 1 neighbours each way (default 8; sr: 3).", None, "--g"),
    ] = None
    collusion: Annotated[
        float | None, _option("The share of workers that may collude (default 0.1).")
    ] = None
    dropout: Annotated[
        float | None,
        _option(
            "The share of silent workers that the task is built to survive (default 0.2). "
            "Unlike --drop in a trial, it silences nobody.",
            "SHARE",
        ),
    ] = None
    task: Annotated[
        Path | None, _option("A task file. Flags override it.", "FILE.toml", "--task")
    ] = None

    def describe(self, **defaults: Any) -> TaskFile:
        """The flags over the task file over `defaults`, which are fields of a Task."""
        described = TaskFile() if self.task is None else read_task_file(self.task)
        given = {key: value for key, value in vars(self).items() if value is not None}
        given.pop("task", None)
        if self.keep is not None and re.fullmatch(r"\s*[-+]?[0-9]{1,18}\s*", str(self.keep)):
            given["keep"] = int(self.keep)
        if self.trip_gap is not None:
            given["trip_gap"] = parse_duration("--trip-gap", self.trip_gap)
        if self.levels is not None:
            given["levels"] = parse_levels(self.levels)
        return dataclasses.replace(described, settings={**defaults, **described.settings, **given})

    def build(self, places: Places, **defaults: Any) -> Task:
        return self.describe(**defaults).task(places)
