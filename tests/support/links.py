"""What the tests of transports share."""

import asyncio
import contextlib
import runpy
from pathlib import Path

from hushpath.transports.conformance_bench import Bench

STREAMS_EXAMPLE = Path(__file__).parents[2] / "examples" / "streams_transport.py"


def streams_mover():
    return runpy.run_path(str(STREAMS_EXAMPLE))["StreamsMover"]()


@contextlib.asynccontextmanager
async def bench_for(transport, address):
    bench = Bench((transport, address), patience=30)
    async with bench.running():
        yield bench


async def stays_silent(end, seconds=0.2):
    try:
        await asyncio.wait_for(end.receive(), seconds)
    except TimeoutError:
        return True
    return False
