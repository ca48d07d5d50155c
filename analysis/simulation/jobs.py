"""Where independent jobs run. Each job carries its own seed, so the place changes no result."""

import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from typing import Any, TypeAlias

from hushpath.protocol.checks import check_whole
from hushpath.protocol.errors import TaskError

# As the built-in `map` or an executor's: picklable jobs go in, and results come out in order.
Spread: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@contextmanager
def local_processes(count: int | None = None) -> Iterator[Spread]:
    """One process for each core by default. A count of 1 means this process."""
    count = (os.cpu_count() or 1) if count is None else count
    check_whole("the number of processes", count, 1, 1024)
    if count == 1:
        yield map
        return
    # Forking would copy the locks of the file reader's threads. The children leave Ctrl-C to
    # this process, so that none of them prints a traceback.
    deaf = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(count, get_context("spawn"), deaf)
    try:
        yield pool.map
    except BrokenExecutor:
        raise TaskError("a process was killed, perhaps for memory: try --processes 1") from None
    finally:
        pool.shutdown(cancel_futures=True)
