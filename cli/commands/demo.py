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
from hushpath.traces.city import BOX, demo_city, demo_csv, demo_routes, districts, districts_geojson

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
    save_districts: Annotated[
        Path | None,
        typer.Option(metavar="FILE.geojson", help="Run nothing, but save the city's districts."),
    ] = None,
) -> None:
    if save_trips or save_districts:
        _save_sample(save_trips, save_districts, _PEOPLE_IN_SAMPLE if workers is None else workers)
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


def _save_sample(trips: Path | None, zones: Path | None, people: int) -> None:
    places = f"--box {BOX} --grid 4x4"
    if zones is not None:
        _save(zones, districts_geojson().encode())
        note(f"Saved the invented city's districts in {zones}.")
        places = f"--zones {shlex.quote(str(zones))}"
    if trips is not None:
        _save(trips, demo_csv(people).encode())
        note(f"Saved {people:,} invented trips in {trips}. To see the morning's busiest routes:")
        note(
            f"hushpath paths {shlex.quote(str(trips))} {places} --part anywhere --hours 07:00-10:00"
        )


def _save(file: Path, content: bytes) -> None:
    """A file that has this content already is no error, so that a script can run again."""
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
