"""Connects to a Dask cluster that already runs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from hushpath.protocol.errors import InputError, TaskError

CONNECT_SECONDS = 10.0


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
