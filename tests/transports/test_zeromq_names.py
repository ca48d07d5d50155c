"""Host names over ZeroMQ, with a stand-in for the name server."""

import socket

import pytest

from hushpath.protocol.errors import InputError, TaskError
from hushpath.transports import LinkStatus
from hushpath.transports.conformance_bench import LIMITS, Client
from hushpath.transports.zeromq.transport import ZeroMqTransport

from support.links import Names, bench_for, dial, exchange


@pytest.fixture(autouse=True)
def loopback_addresses():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("loopback lacks ::1 or 127.0.0.2")


@pytest.fixture
def names(monkeypatch):
    return Names(monkeypatch)


@pytest.fixture
async def bench(names):
    async with bench_for(ZeroMqTransport(), "tcp://127.0.0.1:0") as bench:
        yield bench


def at(host, bench):
    return f"tcp://{host}:{bench.listener.address.rpartition(':')[2]}"


async def unwatched(bench, address):
    identity = bench.enrol()
    end = await bench.transport.connect(address, identity, bench.server.certificate, LIMITS)
    return Client(identity, end, [])


async def hear_from_all(bench, clients):
    waiting = {client.peer: client for client in clients}
    while waiting:
        peer, _ = await bench.first_after(next(iter(waiting.values())), b"here")
        waiting.pop(peer, None)


async def test_a_name_with_only_ipv6_works_at_both_ends(bench, names):
    names["fog.test"] = ["::1"]
    await bench.listen("tcp://fog.test:0")
    assert bench.listener.address.startswith("tcp://[::1]:")
    await exchange(bench, await dial(bench, at("fog.test", bench)), b"hello")


async def test_a_listener_prefers_ipv4_and_does_not_dodge_a_taken_port(bench, names):
    names["fog.test"] = ["::1", "127.0.0.1"]
    await bench.listen("tcp://fog.test:0")
    assert bench.listener.address.startswith("tcp://127.0.0.1:")
    with pytest.raises(InputError, match="already in use"):
        await bench.listen(at("fog.test", bench))


@pytest.mark.parametrize("host", ["127.0.0.3", "[::1]"])
async def test_each_address_is_tried_and_the_first_message_is_kept(bench, names, host):
    names["fog.test"] = ["127.0.0.2", "127.0.0.3", "::1"]
    await bench.listen(f"tcp://{host}:0")
    client = await dial(bench, at("fog.test", bench))
    await exchange(bench, client, b"first")
    assert client.states == [LinkStatus.CONNECTED]


async def test_an_address_with_another_server_is_passed_over(bench, names):
    names["fog.test"] = ["127.0.0.2", "127.0.0.1"]
    await bench.listen()
    await bench.transport.listen(at("127.0.0.2", bench), bench.enrol(), LIMITS)
    client = await dial(bench, at("fog.test", bench))
    await exchange(bench, client, b"first")
    assert client.states == [LinkStatus.CONNECTED]


async def test_an_unknown_name_is_explained_and_looked_up_again(bench, names):
    await bench.listen()
    client = await dial(bench, at("fog.test", bench))
    await bench.until(lambda: client.states, "not reported")
    assert client.end.link_trouble == "no address is found for fog.test"
    names["fog.test"] = ["127.0.0.1"]
    await exchange(bench, client, b"found")
    assert client.end.link_trouble is None


async def test_the_last_good_address_outlives_the_name_server(bench, names):
    names["fog.test"] = ["127.0.0.1"]
    await bench.listen()
    client = await dial(bench, at("fog.test", bench))
    await exchange(bench, client, b"hello")
    names.clear()
    names.asked.clear()
    await bench.listener.close()
    await bench.until(lambda: names.asked, "not looked up again")
    await bench.listen(bench.listener.address)
    await hear_from_all(bench, [client])


async def test_a_crowd_shares_one_search_and_follows_a_server_that_moves(bench, names):
    names["fog.test"] = ["127.0.0.2", "127.0.0.1"]
    await bench.listen()
    crowd = [await unwatched(bench, at("fog.test", bench)) for _ in range(20)]
    for client in crowd:
        client.end.send(b"first")
    assert {(await bench.next_message())[0] for _ in crowd} == {each.peer for each in crowd}
    assert names.asked == ["fog.test"]
    assert sum(client.end._monitor is not None for client in crowd) == 1

    await crowd.pop(0).end.close()
    await bench.listener.close()
    names["fog.test"] = ["::1"]
    await bench.listen(at("[::1]", bench))
    await hear_from_all(bench, crowd)


async def test_listening_on_a_name_that_is_not_known_yet_may_pass(bench):
    with pytest.raises(TaskError, match="name or service not known"):
        await bench.listen("tcp://fog.test:0")
