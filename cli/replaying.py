"""What `run` and `demo` share: known paths through the real protocol, in real processes."""

import asyncio
import dataclasses
from contextlib import ExitStack
from functools import partial
from typing import Annotated

from hushpath.cli.console import note, warn
from hushpath.cli.display.output import conclude
from hushpath.cli.display.progress import ProgressView
from hushpath.cli.options.groups import option
from hushpath.cli.options.output import OutputOptions
from hushpath.cli.options.task import DROP_HELP
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.roles.cluster import connect
from hushpath.roles.replay.launcher import LOOPBACK, Launcher
from hushpath.roles.replay.players import Replay
from hushpath.traces.crowd import Crowd

_option = partial(option, "Processes", show_default=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProcessOptions:
    fogs: Annotated[int | None, _option("How many fog nodes (run: 1, demo: 2).", "N")] = None
    drop: Annotated[float, _option(DROP_HELP, "SHARE")] = 0.0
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


def launch(task: Task, crowd: Crowd, output: OutputOptions, processes: ProcessOptions) -> None:
    replay = Replay.plan(task, crowd, processes.fogs, processes.drop)
    with ExitStack() as exits:
        remote = None
        if processes.scheduler is not None:
            client = exits.enter_context(connect(processes.scheduler))
            if processes.transport is None and not all("//127." in at for at in client.nthreads()):
                raise InputError("the cluster's machines need --transport tcp://THIS_HOST:0")
            # Dask is an optional extra, and `connect` has just found it.
            from hushpath.roles.replay.dask_hosts import DaskHosts

            remote = DaskHosts(client)
        launcher = Launcher(replay, processes.transport or LOOPBACK, remote)
        if task.traits.warning:
            warn(task.traits.warning)
        if replay.left_out:
            note(f"{replay.left_out} --routes sets the cap.")
        view = exits.enter_context(ProgressView())
        result = asyncio.run(launcher.run(view.phase, view.status))
    conclude(result, output)
