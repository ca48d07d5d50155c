"""Spreads work over this machine's cores, or over a Dask cluster that already runs."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Annotated, Any

from hushpath.analysis.simulation.jobs import Spread, local_processes
from hushpath.cli.options.groups import option
from hushpath.protocol.errors import InputError, TaskError

CONNECT_SECONDS = 10.0
_option = partial(option, "Where it runs")


@contextmanager
def connect(address: str, seconds: float | None = None) -> Iterator[Any]:
    """A `distributed.Client` of a cluster whose workers have this version of Hushpath."""
    seconds = CONNECT_SECONDS if seconds is None else seconds
    try:
        import distributed  # Dask is an optional extra.
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'hushpath[dask]'") from None
    _check_address(address, distributed.Security())
    try:
        client = distributed.Client(address, timeout=seconds, set_as_default=False)
    except OSError:
        raise TaskError(f"no Dask scheduler answered at {address} in {seconds:g} s") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=seconds)
        except TimeoutError:
            raise TaskError(f"the Dask cluster at {address} has no workers") from None
        ours = version("hushpath")
        for worker, theirs in client.run(version, "hushpath", on_error="return").items():
            if theirs != ours:
                raise TaskError(f"the Dask worker {worker} needs Hushpath {ours} installed")
        yield client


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


def _check_address(address: str, security: Any) -> None:
    """Dask would guess a missing host, and it answers the other faults with tracebacks."""
    match = re.fullmatch(r"(?:(tcp|tls)://)?([\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", address)
    if not match or not 0 < int(match[3]) < 2**16:
        raise InputError(f"--scheduler must be such as tcp://HOST:8786, not {address[:80]!r}")
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as problem:
        raise InputError(f"cannot read Dask's TLS certificates: {problem!s:.200}") from None
    if match[1] == "tls" and context is None:
        raise InputError("a tls:// scheduler needs certificates in Dask's configuration")
    if match[1] != "tls" and security.require_encryption:
        raise InputError("Dask's configuration requires encryption: give a tls:// address")


def _on_cluster(client: Any, job: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    from distributed import KilledWorker  # Dask is an optional extra.

    try:
        for future in client.map(job, list(items), pure=False):
            yield future.result()
    except (CancelledError, KilledWorker, OSError, ImportError) as problem:
        raise TaskError(f"the Dask cluster did not finish the work: {problem!s:.200}") from None
