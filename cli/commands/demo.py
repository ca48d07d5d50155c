"""`hushpath demo`: a replay of an invented city. It reads no file, so it loads no reader."""

import dataclasses
import shlex
from pathlib import Path
from typing import Annotated

import typer

from hushpath.cli.console import note
from hushpath.cli.options.output import OutputOptions
from hushpath.cli.options.task import TaskOptions
from hushpath.cli.replaying import ProcessOptions, launch
from hushpath.protocol.errors import InputError
from hushpath.traces.city import BOX, demo_city, demo_csv, demo_routes, districts

_PEOPLE, _PEOPLE_IN_SAMPLE = 1000, 3000


def demo(
    options: TaskOptions,
    output: OutputOptions,
    processes: ProcessOptions,
    workers: Annotated[
        int | None,
        typer.Option(help=f"How many people live in the city (default {_PEOPLE:,})."),
    ] = None,
    save_trips: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.csv",
            help=f"Run nothing, but save the trips of {_PEOPLE_IN_SAMPLE:,} people as a sample.",
        ),
    ] = None,
) -> None:
    if save_trips is not None:
        _save(save_trips, _PEOPLE_IN_SAMPLE if workers is None else workers)
        return
    output.check()
    people = _PEOPLE if workers is None else workers
    # Both fog nodes serve the whole city, so the cloud prunes on their totals.
    task = options.build(districts(), pruning="global")
    city = demo_routes(task, people) if task.trips.cuts_traces else demo_city(people)
    if task.length > city.length:
        raise InputError(f"the demo's paths have {city.length} places: lower --length")
    if processes.fogs is None and not task.regions:
        processes = dataclasses.replace(processes, fogs=2)
    note(f"An invented city: {people:,} people in {len(city.places.names)} districts.")
    if task.trips.cuts_traces:
        note(f"Each makes one trip in a week, and {len(city):,} of those have a route.")
    launch(task, city, output, processes)


def _save(file: Path, people: int) -> None:
    content = demo_csv(people).encode()
    try:
        if not (
            file.is_file() and file.stat().st_size == len(content) and file.read_bytes() == content
        ):
            with file.open("xb") as sample:
                sample.write(content)
    except FileExistsError:
        raise InputError(f"{file} exists already: remove it, or choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    note(f"Saved {people:,} invented trips in {file}. To see the morning's busiest routes:")
    note(
        f"hushpath paths {shlex.quote(str(file))} --box {BOX} --grid 4x4 "
        "--part anywhere --hours 07:00-10:00"
    )
