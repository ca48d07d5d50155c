"""Spreads work over this machine's cores, or over a Dask cluster that already runs."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any

from hushpath.analysis.simulation.jobs import Spread, local_processes
from hushpath.cli.options.groups import option
from hushpath.protocol.errors import InputError, TaskError
from hushpath.roles.cluster import connect

_option = partial(option, "Where it runs")


@dataclasses.dataclass(frozen=True, kw_only=True)
class SpreadOptions:
    processes: Annotated[
        int | None, _option("Local processes to use (default: one for each core).")
    ] = None
    scheduler: Annotated[
        str | None,
        _option(
            "Use this Dask cluster. It is sent the paths, so it must be one that you trust.",
            "ADDRESS",
        ),
    ] = None

    @contextmanager
    def spread(self, *, brief: bool = False) -> Iterator[Spread]:
        """`brief` work is done before other processes could have started."""
        if self.scheduler is None:
            with local_processes(1 if brief and self.processes is None else self.processes) as pool:
                yield pool
        elif self.processes is not None:
            raise InputError("give --processes or --scheduler, not both")
        else:
            with connect(self.scheduler) as client:
                yield lambda job, items: _on_cluster(client, job, items)


def _on_cluster(client: Any, job: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    from distributed import KilledWorker  # Dask is an optional extra.

    try:
        for future in client.map(job, list(items), pure=False):
            yield future.result()
    except (CancelledError, KilledWorker, OSError, ImportError) as problem:
        raise TaskError(f"the Dask cluster did not finish the work: {problem!s:.200}") from None
