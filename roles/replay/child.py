"""One process of a local replay: the cloud, a fog node or a worker host.

Its orders, keys included, come over standard input, so they never touch the disk. It ends when
that pipe closes, which also happens if the launcher is killed.
"""

import asyncio
import gc
import os
import sys
from contextlib import suppress

import msgspec
from msgspec import Struct

from hushpath.protocol.errors import HushpathError, is_bad_input
from hushpath.roles.open_files import raise_open_file_limit
from hushpath.roles.replay.orders import InThisLoop, Orders
from hushpath.transports.registry import transport_for


class Word(Struct, frozen=True):
    """A line on standard output: the process is ready at this address, or it has failed."""

    address: str = ""
    error: str | None = None
    bad_input: bool = False


def _say(word: Word) -> None:
    os.write(sys.stdout.fileno(), msgspec.json.encode(word) + b"\n")


async def _serve(orders: Orders) -> None:
    # Nothing is stored and the keys are throw-away, so there is nothing to wind down.
    asyncio.get_running_loop().add_reader(sys.stdin.fileno(), os._exit, 0)
    roles = InThisLoop(transport_for(orders.address))
    # What is made at the start lives to the end, and need not be searched for garbage at all.
    gc.disable()
    address = await roles.begin(orders)
    gc.freeze()
    gc.enable()
    _say(Word(address))
    await roles.watch()


def _prefer_throughput() -> None:
    """Stops ZeroMQ's thread, which inherits this, from interrupting the work at each message."""
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def main() -> None:
    raise_open_file_limit()
    _prefer_throughput()
    line = sys.stdin.buffer.readline()
    if line.endswith(b"\n"):
        try:
            asyncio.run(_serve(msgspec.json.decode(line, type=Orders)))
        except HushpathError as error:
            _say(Word(error=str(error), bad_input=is_bad_input(error)))


if __name__ == "__main__":
    main()
