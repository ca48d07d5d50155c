"""`hushpath demo`: a replay of an invented city. It reads no file, so it loads no reader."""

import dataclasses
from typing import Annotated

import typer

from hushpath.cli.console import note
from hushpath.cli.options.output import OutputOptions
from hushpath.cli.options.task import TaskOptions
from hushpath.cli.replaying import ProcessOptions, launch
from hushpath.protocol.errors import InputError
from hushpath.traces.city import demo_city


def demo(
    options: TaskOptions,
    output: OutputOptions,
    processes: ProcessOptions,
    workers: Annotated[int, typer.Option(help="How many people live in the city.")] = 1000,
) -> None:
    output.check()
    city = demo_city(workers)
    # Both fog nodes serve the whole city, so the cloud prunes on their totals.
    task = options.build(city.places, pruning="global")
    if task.length > city.length:
        raise InputError(f"the demo's paths have {city.length} places: lower --length")
    if processes.fogs is None and not task.regions:
        processes = dataclasses.replace(processes, fogs=2)
    note(f"An invented city: {len(city):,} people in {len(city.places.names)} districts.")
    launch(task, city, output, processes)
