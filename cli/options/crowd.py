"""The crowd of `simulate`, `plan` and `audit`: a file's, or else a synthetic one."""

import dataclasses
import secrets
from functools import partial
from typing import Annotated

import typer

from hushpath.analysis.simulation import synthetic
from hushpath.analysis.simulation.runs import MAX_SEED
from hushpath.cli.console import note
from hushpath.cli.options.groups import option
from hushpath.cli.options.source import SourceOptions, load_replay
from hushpath.cli.options.task import DROP_HELP, TaskOptions
from hushpath.protocol.checks import check_whole
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.traces.crowd import Crowd
from hushpath.traces.places.building import PlacesFromData

Runs = Annotated[int, typer.Option(help="How many runs to simulate.")]
Fogs = Annotated[int | None, typer.Option(help="How many fog nodes share the workers (default 1).")]
Drop = Annotated[
    float,
    typer.Option(help=DROP_HELP, metavar="SHARE"),
]
Seed = Annotated[int | None, typer.Option(help="Makes the output repeatable.")]
_option = partial(option, "Crowd")


def chosen_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(10**6)
    check_whole("the seed", seed, 0, MAX_SEED)
    return seed


@dataclasses.dataclass(frozen=True, kw_only=True)
class CrowdOptions:
    workers: Annotated[
        int | None, _option("Scale FILE's crowd to this size. Without FILE the default is 5,000.")
    ] = None
    places: Annotated[
        int | None, _option("Without FILE: how many places there are (default 5).")
    ] = None
    zipf: Annotated[
        float | None,
        _option("Without FILE: how steeply popularity falls (default 1).", "EXPONENT"),
    ] = None

    def load(self, source: SourceOptions, options: TaskOptions, seed: int) -> tuple[Task, Crowd]:
        if not source.files:
            return self._synthetic(source, options, seed)
        if self.places is not None or self.zipf is not None:
            raise InputError("--places and --zipf describe a synthetic crowd: give them or FILE")
        task, crowd = load_replay(source, options)
        if self.workers is None:
            return task, crowd
        scaled = synthetic.resized(crowd, self.workers, seed)
        note(f"Scaled the file's {len(crowd):,} workers to {len(scaled):,}.")
        return task, scaled

    def _synthetic(
        self, source: SourceOptions, options: TaskOptions, seed: int
    ) -> tuple[Task, Crowd]:
        described = source.describe(options)
        places = described.places
        if isinstance(places, PlacesFromData):
            raise InputError("these places come from the data: give a FILE, a --box or --places N")
        if places is None:
            count = synthetic.PAPER_PLACES if self.places is None else self.places
            places = synthetic.numbered_places(count)
        elif self.places is not None:
            raise InputError("give --places or describe the places, not both")
        task = described.task(places)
        workers = synthetic.PAPER_WORKERS if self.workers is None else self.workers
        exponent = synthetic.EXPONENT if self.zipf is None else self.zipf
        crowd = synthetic.zipf_crowd(task, workers, exponent, seed)
        note(
            f"No FILE, so the crowd is synthetic: {workers:,} workers on {len(places.names):,} "
            f"places, with Zipf exponent {exponent:g}."
        )
        return task, crowd
