"""What a level costs one worker, and the start-up time and memory of a lone worker process.

Usage: python benchmarks/worker_cost.py
"""

import asyncio
import os
import statistics
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

from measuring import HUSHPATH, peak_mb

import hushpath
from hushpath.analysis.in_memory import InMemoryRun
from hushpath.protocol.wire.messages import RoundMessage

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.deployments import enrol

WORKERS = 500
# Surviving prefixes and places, whose product is d.
SHAPES = ((4, 4), (10, 16), (40, 40), (40, 400))


class TimedRehearsal(InMemoryRun):
    """Adds up the workers' CPU in level 2."""

    seconds = 0.0

    def deliver(self, packet):
        message, started = packet.message, time.process_time()
        super().deliver(packet)
        if isinstance(message, RoundMessage) and message.level == 2 and "work" in packet.recipient:
            self.seconds += time.process_time() - started


def level_cost(method: str, prefixes: int, places: int) -> str:
    """Level 2, at the ε that a default task gives each level. Level 1 has warmed the caches."""
    names = hushpath.grid_over((0, 0, 1, 1), 1, places)
    task = hushpath.Task(places=names, length=2, method=method, epsilon=0.25, threshold=0.5)
    paths = [(f"r0c{worker % prefixes}", "r0c0") for worker in range(WORKERS)]
    rehearsal = TimedRehearsal(paths, hushpath.Policy.accepting(task))
    level = rehearsal.finish(rehearsal.submit(task)).levels[1]
    size, seconds = level.bytes / level.participants, rehearsal.seconds / level.participants
    return f"d = {level.candidates:6,}: {size / 1000:5.1f} kB, {seconds * 1000:4.1f} ms"


async def lone_worker(folder: Path) -> None:
    """From the start of the process to its enrolment, and its peak through a whole task."""
    enrol(folder, workers=40)
    (folder / "trace.csv").write_text("time,lat,lon\n" + "2024-01-01T12:00:00Z,0.5,0.5\n" * 1000)
    identity, anywhere = (
        lambda name: hushpath.load_identity(folder / f"{name}.key"),
        "tcp://127.0.0.1:0",
    )
    async with AsyncExitStack() as running:
        start = running.enter_async_context
        cloud = await start(hushpath.Cloud(identity("cloud"), listen=anywhere, state=None))
        up = {"cloud": cloud.address, "cloud_certificate": identity("cloud").certificate}
        fog = await start(hushpath.FogNode(identity("north"), listen=anywhere, state=None, **up))
        near = {"fog": fog.address, "fog_certificate": identity("north").certificate}
        for number in range(1, 40):
            await start(
                hushpath.Worker(identity(f"keys/w{number}"), source=["r0c0"], state=None, **near)
            )
        requester = await start(hushpath.Requester(identity("planner"), **up))
        settings = {
            "key": "keys/w0.key",
            "trace": "trace.csv",
            "fog": fog.address,
            "fog_certificate": "north.cert",
        }
        (folder / "worker.toml").write_text("".join(f'{k} = "{v}"\n' for k, v in settings.items()))
        runs = [await start_and_take_part(folder, requester) for _ in range(5)]
        startups, peaks = zip(*runs, strict=True)
        print(f"lone worker: {statistics.median(startups):.2f} s, {max(peaks):.1f} MB")


async def start_and_take_part(folder: Path, requester) -> tuple[float, float]:
    places, timing = hushpath.grid_over((0, 0, 4, 4), 4, 4), hushpath.Timing(settle=0)
    task = hushpath.Task(places=places, length=1, method="full", timing=timing)
    environment = {name: value for name, value in os.environ.items() if "HUSHPATH" not in name}
    words = ("worker", "--config", "worker.toml")
    began = time.monotonic()
    lone = await asyncio.create_subprocess_exec(
        *HUSHPATH, *words, cwd=folder, env=environment, stderr=asyncio.subprocess.PIPE
    )
    try:
        await lone.stderr.readuntil(b" enrolled ")
        startup = time.monotonic() - began
        result = await requester.wait((await requester.submit(task)).id)
        assert result.paths[0].count == 40
        return startup, peak_mb(lone.pid)
    finally:
        lone.terminate()
        await lone.communicate()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(asyncio.wait_for(lone_worker(Path(folder)), 120))
    for method in ("sr", "esr", "full"):
        for shape in SHAPES:
            print(f"{method:5}{level_cost(method, *shape)}")


if __name__ == "__main__":
    main()
