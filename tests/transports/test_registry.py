import subprocess
import sys

import pytest

from hushpath.protocol.errors import InputError
from hushpath.transports import MemoryTransport, Transport, secured, transport_for
from hushpath.transports.secure.transport import SecureTransport
from hushpath.transports.zeromq.transport import ZeroMqTransport

from support.links import STREAMS_EXAMPLE, Network, bench_for


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a distribution with one entry point visible, as pip would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(STREAMS_EXAMPLE.parent)

    def install(entry_point, name="plugin"):
        folder = tmp_path / f"{name}-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (folder / "entry_points.txt").write_text(f"[hushpath.transports]\n{entry_point}\n")

    return install


async def test_an_entry_point_adds_a_scheme_and_its_mover_is_secured(install):
    install("streams = streams_transport:StreamsMover")
    transport = transport_for("streams://127.0.0.1:0")
    assert isinstance(transport, SecureTransport)
    async with bench_for(transport, "streams://127.0.0.1:0") as bench:
        await bench.listen()
        await bench.join()


def test_an_entry_point_cannot_replace_a_built_in_scheme(install):
    install("tcp = streams_transport:StreamsMover")
    assert isinstance(transport_for("tcp://127.0.0.1:0"), ZeroMqTransport)


@pytest.mark.parametrize(
    ("targets", "complaint"),
    [
        ([], "no transport is installed for odd://; there are .*mqtt"),
        (["absent_module:Mover"], "cannot load absent_module:Mover"),
        (["builtins:dict"], "Transport or ByteMover, not dict"),
        (["one:Mover", "two:Mover"], "both claim odd://"),
    ],
)
def test_a_scheme_that_cannot_be_served_is_explained(install, targets, complaint):
    for number, target in enumerate(targets):
        install(f"odd = {target}", f"plugin{number}")
    with pytest.raises(InputError, match=complaint):
        transport_for("odd://somewhere")


def test_an_address_needs_a_scheme():
    with pytest.raises(InputError, match="SCHEME://"):
        transport_for("127.0.0.1:7000")


def test_a_missing_extra_is_named(monkeypatch):
    for name in [each for each in sys.modules if each.startswith("hushpath.transports.mqtt")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "aiomqtt", None)
    with pytest.raises(InputError, match=r"hushpath\[mqtt\]"):
        transport_for("mqtt://127.0.0.1")


def test_secured_wraps_movers_and_only_movers():
    transport = MemoryTransport()
    assert secured(transport) is transport
    assert not isinstance(Network(), Transport)
    assert isinstance(secured(Network()), SecureTransport)
    with pytest.raises(InputError):
        secured(Network)


@pytest.mark.parametrize(
    ("base", "address"),
    [
        ("tcp://127.0.0.1:0", "tcp://127.0.0.1:0"),
        ("ipc://run", "ipc://run-fog"),
        ("memory://", "memory://fog"),
        ("memory://city", "memory://city/fog"),
        ("mqtt://127.0.0.1:1883", "mqtt://127.0.0.1:1883/hushpath/fog"),
        ("mqtt://127.0.0.1?websocket=/mqtt", "mqtt://127.0.0.1/hushpath/fog?websocket=/mqtt"),
        ("mqtt://me@127.0.0.1/city/", "mqtt://me@127.0.0.1/city/fog"),
    ],
)
def test_each_listener_gets_an_address_from_the_base(base, address):
    assert transport_for(base).address_for(base, "fog") == address


def test_importing_the_package_loads_no_networking_library():
    script = "import sys, hushpath.transports; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"zmq", "aiomqtt", "OpenSSL", "pytest"} & set(loaded)


def test_the_example_is_short_and_uses_only_public_names():
    lines = STREAMS_EXAMPLE.read_text().splitlines()
    assert len(lines) <= 80
    assert {line.split()[1] for line in lines if "hushpath." in line} == {"hushpath.transports"}
