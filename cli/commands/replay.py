"""`run` and `demo`: known paths through the real protocol, in real processes."""

import dataclasses
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hushpath.cli.display.conclusion import conclude
from hushpath.cli.display.console import note, warn
from hushpath.cli.display.output import OutputOptions
from hushpath.cli.display.progress import ProgressView
from hushpath.cli.options.source import SourceOptions, load_replay
from hushpath.cli.options.task import TaskOptions
from hushpath.protocol.errors import InputError

if TYPE_CHECKING:
    from hushpath.protocol.task.parameters import Task
    from hushpath.traces.crowd import Crowd


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Processes", show_default=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProcessOptions:
    fogs: Annotated[int | None, _option("How many fog nodes (run: 1, demo: 2).", "N")] = None
    drop: Annotated[
        float, _option("The share of each level's participants that goes silent.", "SHARE")
    ] = 0.0
    transport: Annotated[
        str | None, _option("Where servers listen, such as mqtt://127.0.0.1:1883.", "ADDRESS")
    ] = None
    scheduler: Annotated[
        str | None,
        _option(
            "Run the worker hosts on this Dask cluster, which is sent the paths. So that its "
            "machines reach this one, give --transport tcp://THIS_HOST:0.",
            "ADDRESS",
        ),
    ] = None


def run(
    source: SourceOptions, options: TaskOptions, output: OutputOptions, processes: ProcessOptions
) -> None:
    """Replay a file through the real protocol, with one worker for each person in it."""
    output.check()
    _launch(*load_replay(source, options), output, processes)


def demo(
    options: TaskOptions,
    output: OutputOptions,
    processes: ProcessOptions,
    workers: Annotated[int, typer.Option(help="How many people live in the city.")] = 1000,
) -> None:
    """Find the hot paths of an invented city, with real processes and real sockets."""
    from hushpath.traces.city import demo_city

    output.check()
    city = demo_city(workers)
    # Both fog nodes serve the whole city, so the cloud prunes on their totals.
    task = options.build(city.places, pruning="global")
    if task.length > city.length:
        raise InputError(f"the demo's paths have {city.length} places: lower --length")
    if processes.fogs is None and not task.regions:
        processes = dataclasses.replace(processes, fogs=2)
    note(f"An invented city: {len(city):,} people in {len(city.places.names)} districts.")
    _launch(task, city, output, processes)


def _launch(task: "Task", crowd: "Crowd", output: OutputOptions, processes: ProcessOptions) -> None:
    import asyncio

    from hushpath.protocol.task.statement import SR_WARNING
    from hushpath.roles.replay.launcher import LOOPBACK, Launcher
    from hushpath.roles.replay.players import Replay

    paths = [path[: task.length] for path in crowd.named_paths()]
    replay = Replay.plan(task, paths, processes.fogs, processes.drop)
    with ExitStack() as exits:
        remote = None
        if processes.scheduler is not None:
            from hushpath.cli.options.cluster import connect

            client = exits.enter_context(connect(processes.scheduler))
            if processes.transport is None and not all("//127." in at for at in client.nthreads()):
                raise InputError("the cluster's machines need --transport tcp://THIS_HOST:0")
            from hushpath.roles.replay.dask_hosts import DaskHosts

            remote = DaskHosts(client)
        launcher = Launcher(replay, processes.transport or LOOPBACK, remote)
        if task.method == "sr":
            warn(SR_WARNING)
        view = exits.enter_context(ProgressView())
        result = asyncio.run(launcher.run(view.phase, view.status))
    conclude(result, output)
