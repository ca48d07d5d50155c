"""Runs a machine's slow jobs away from the event loop: in a thread, or on a Dask cluster."""

import asyncio
import logging
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AsyncExitStack

from hushpath.protocol.machine.party import Job
from hushpath.roles.cluster import connect
from hushpath.roles.logs import log

# Dask waits for ever on a cluster that has lost all of its workers.
CLUSTER_SECONDS = 600.0


class JobRunner:
    def __init__(self, party: str, scheduler: str | None) -> None:
        self._party, self._scheduler = party, scheduler
        # One thread, so that the event loop keeps a fair share of Python's lock.
        self._thread = ThreadPoolExecutor(1)
        self._cluster: Executor | None = None

    async def start(self, exits: AsyncExitStack) -> None:
        exits.callback(self._thread.shutdown, wait=False, cancel_futures=True)
        if self._scheduler is not None:
            session = connect(self._scheduler)
            client = await asyncio.to_thread(session.__enter__)
            exits.push_async_callback(asyncio.to_thread, session.__exit__, None, None, None)
            self._cluster = client.get_executor(pure=False)

    async def run(self, job: Job) -> bytes:
        """A job that the cluster loses is done here, so a cluster's failure costs only time."""
        loop = asyncio.get_running_loop()
        if self._cluster is not None:
            try:
                remote = loop.run_in_executor(self._cluster, job.function, job.request)
                await asyncio.wait([remote], timeout=CLUSTER_SECONDS)
                if remote.done() and not remote.cancelled():
                    return remote.result()
                remote.cancel()
                reason = "no answer"
            except Exception as error:
                # Only its kind, since Dask's messages can quote a job's arguments.
                reason = type(error).__name__
            log(logging.WARNING, self._party, "cluster_failed", {"reason": reason})
        return await loop.run_in_executor(self._thread, job.function, job.request)
