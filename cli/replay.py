"""`run` and `demo`: known paths through the real protocol, in real processes."""

from typing import TYPE_CHECKING, Annotated

import typer

from hushpath.cli.console import note, warn
from hushpath.cli.output import OutputOptions
from hushpath.cli.progress import ProgressView
from hushpath.cli.source_options import SourceOptions, load_replay
from hushpath.cli.task_options import TaskOptions
from hushpath.cli.verdict import conclude

if TYPE_CHECKING:
    from hushpath.protocol.task import Task
    from hushpath.traces.crowd import Crowd

_PANEL = "Processes"
_LOOPBACK = "tcp://127.0.0.1:0"
Fogs = Annotated[int | None, typer.Option(help="How many fog nodes.", rich_help_panel=_PANEL)]
Drop = Annotated[
    float,
    typer.Option(
        help="The share of each level's participants that goes silent at a random round.",
        metavar="SHARE",
        rich_help_panel=_PANEL,
    ),
]
TransportAddress = Annotated[
    str,
    typer.Option(
        help="Where the servers listen, such as mqtt://127.0.0.1:1883.",
        metavar="ADDRESS",
        rich_help_panel=_PANEL,
    ),
]


def run(
    source: SourceOptions,
    options: TaskOptions,
    output: OutputOptions,
    fogs: Fogs = None,
    drop: Drop = 0.0,
    transport: TransportAddress = _LOOPBACK,
) -> None:
    """Replay a file through the real protocol, with one worker for each person in it."""
    output.check()
    _launch(*load_replay(source, options), output, fogs, drop, transport)


def demo(
    options: TaskOptions,
    output: OutputOptions,
    workers: Annotated[int, typer.Option(help="How many people live in the city.")] = 1000,
    fogs: Fogs = 2,
    drop: Drop = 0.0,
    transport: TransportAddress = _LOOPBACK,
) -> None:
    """Find the hot paths of an invented city, with real processes and real sockets."""
    from hushpath.protocol.errors import InputError
    from hushpath.traces.city import demo_city

    output.check()
    city = demo_city(workers)
    # Both fog nodes serve the whole city, so the cloud prunes on their totals.
    task = options.build(city.places, pruning="global")
    if task.length > city.length:
        raise InputError(f"the demo's paths have {city.length} places: lower --length")
    note(f"An invented city: {len(city):,} people in {len(city.places.names)} districts.")
    _launch(task, city, output, fogs, drop, transport)


def _launch(
    task: "Task", crowd: "Crowd", output: OutputOptions, fogs: int | None, drop: float, address: str
) -> None:
    import asyncio

    from hushpath.protocol.privacy import SR_WARNING
    from hushpath.roles.launcher import Launcher
    from hushpath.roles.replay import Replay

    paths = [path[: task.length] for path in crowd.named_paths()]
    launcher = Launcher(Replay.plan(task, paths, fogs, drop), address)
    if task.method == "sr":
        warn(SR_WARNING)
    with ProgressView() as view:
        result = asyncio.run(launcher.run(view.phase, view.status))
    conclude(result, output)
