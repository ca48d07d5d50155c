"""Which failures to listen may pass, and so are worth another start."""

import errno
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from hushpath.protocol.errors import InputError, TaskError
from hushpath.transports import LinkError, transport_for

from support.links import Network, bench_for
from support.mosquitto import Mosquitto
from support.namespaces import IP, Namespaces


async def failure_to_listen(transport, address):
    async with bench_for(transport, address) as bench:
        # Released programs catch this, whatever the cause.
        with pytest.raises(InputError) as failure:
            await bench.listen(address)
    return failure.value


async def test_a_broker_that_is_not_up_may_pass(tmp_path):
    address = Mosquitto(tmp_path).address
    failure = await failure_to_listen(transport_for(address), address)
    assert isinstance(failure, TaskError)
    assert "no link to the broker" in str(failure)


@pytest.mark.parametrize(
    ("error", "may_pass"),
    [
        (ConnectionRefusedError(), True),
        (TimeoutError(), True),
        (EOFError(), True),
        (OSError(errno.EADDRNOTAVAIL, ""), True),
        (socket.gaierror(errno.ENOENT, "EAI_AGAIN has this number on macOS"), True),
        (LinkError("not yet"), True),
        (LinkError("never", mistake=True), False),
        (PermissionError(), False),
        (OSError(errno.EADDRINUSE, ""), False),
    ],
)
async def test_a_movers_errors_are_told_apart(error, may_pass):
    class Failing(Network):
        async def bind(self, address, frame_bytes):
            raise error

    assert isinstance(await failure_to_listen(Failing(), "test://"), TaskError) is may_pass


async def test_zeromqs_mistakes_do_not_pass(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for address in (
            f"tcp://127.0.0.1:{port}",
            "tcp://no name:1",
            "ipc://file",
            "ipc://no/folder",
            f"ipc://{'long' * 40}",
        ):
            failure = await failure_to_listen(transport_for(address), address)
            assert not isinstance(failure, TaskError), address


LISTEN = """
import asyncio, socket
from hushpath.protocol.errors import TaskError
from hushpath.transports import transport_for
from hushpath.transports.conformance_bench import Bench

real = socket.getaddrinfo
socket.getaddrinfo = lambda _, *rest: real("127.0.0.2", *rest) + real("::1", *rest)

async def main():
    bench = Bench((transport_for("tcp://"), ""), 30)
    async with bench.running():
        for address in ("tcp://127.0.0.2:7401", "tcp://fog.test:7401"):
            try:
                print((await bench.listen(address)).address)
            except TaskError as error:
                print(error)

asyncio.run(main())
"""


def test_an_address_that_is_not_assigned_may_pass_and_a_name_goes_on_to_its_next():
    with Namespaces(["fog"]) as network:
        inside = network.prefix("fog")
        subprocess.run([*inside, IP, "address", "del", "127.0.0.1/8", "dev", "lo"], check=True)
        said = subprocess.check_output([*inside, sys.executable, "-c", LISTEN], timeout=60)
    assert said.decode().splitlines() == [
        "cannot listen on tcp://127.0.0.2:7401: cannot assign requested address",
        "tcp://[::1]:7401",
    ]
