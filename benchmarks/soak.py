"""Many tasks in a row through the same services, watching their memory and descriptors.

Usage: python benchmarks/soak.py [TASKS]
"""

import asyncio
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psutil
from measuring import HUSHPATH

import hushpath

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.deployments import enrol, role_commands, write_traces
from support.processes import Service, free_ports

PATHS = [("a", "b")] * 10 + [("b", "a")] * 6
TASK = hushpath.Task(
    places=hushpath.NamedPlaces(("a", "b")),
    length=2,
    method="full",
    timing=hushpath.Timing(settle=0),
)


async def one_task(folder: Path, port: int) -> None:
    """On a connection of its own, as each use of the command line is."""
    async with hushpath.Requester(
        hushpath.load_identity(folder / "planner.key"),
        cloud=f"tcp://127.0.0.1:{port}",
        cloud_certificate=hushpath.load_certificate(folder / "cloud.cert"),
    ) as requester:
        result = await requester.wait((await requester.submit(TASK)).id)
    assert [hot.count for hot in result.paths] == [10, 6]


def main(tasks: int = 200) -> None:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as running:
        folder, ports, services = Path(scratch), free_ports(2), {}
        enrol(folder, len(PATHS))
        write_traces(folder, PATHS)
        commands = role_commands(folder, *ports)
        for role in ("cloud", "fog", "worker"):
            services[role] = Service([*HUSHPATH, *commands[role]], folder / f"{role}.log")
            running.callback(services[role].kill)
        services["fog"].wait_for(" enrolled ")
        services["worker"].wait_for(" enrolled ", len(PATHS))
        for done in range(1, tasks + 1):
            asyncio.run(asyncio.wait_for(one_task(folder, ports[0]), 60))
            if done == 10 or done % 50 == 0:
                watched = {
                    role: psutil.Process(each.process.pid) for role, each in services.items()
                }
                figures = (
                    f"{role} {each.memory_info().rss / 1e6:.1f} MB, {each.num_fds()} descriptors"
                    for role, each in watched.items()
                )
                print(f"after {done:3} tasks: {'; '.join(figures)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
