"""Frames that are too long for the broker, also with released parties at the other end."""

import contextlib
import random
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushpath.roles.credentials import write_certificate, write_private_key
from hushpath.transports import Limits, LinkStatus
from hushpath.transports.conformance_bench import Client
from hushpath.transports.mqtt import MqttMover, parts
from hushpath.transports.mqtt.parts import Joiner, split

from support.links import bench_for, exchange
from support.mosquitto import Mosquitto
from support.releases import RELEASES, environment_of

ROOMY = Limits(message_bytes=2**20)
LONG = random.Random(0).randbytes(2**20)


def broker_up_to(packet_bytes, folder):
    return Mosquitto(folder, "allow_anonymous true", f"max_packet_size {packet_bytes}")


@pytest.mark.parametrize(("limit", "query"), [(128_000, ""), (4096, "?max_packet=4096")])
async def test_messages_over_the_brokers_limit_pass_both_ways(tmp_path, limit, query):
    with broker_up_to(limit, tmp_path) as broker:
        async with bench_for(MqttMover(), broker.address + query) as bench:
            await bench.listen(limits=ROOMY)
            client = await bench.join(ROOMY)
            for size in (*range(limit - 140, limit, 7), len(LONG)):
                await exchange(bench, client, LONG[:size])
            assert client.states == [LinkStatus.CONNECTED]


async def test_a_limit_that_was_not_given_is_suspected(tmp_path, caplog):
    with broker_up_to(20_000, tmp_path) as broker:
        async with bench_for(MqttMover(), broker.address) as bench:
            await bench.listen()
            client = await bench.join()
            bench.listener.send(client.peer, LONG[:30_000])
            await bench.until(lambda: "max_packet" in caplog.text, "no advice")
            assert "over 30 kB" in caplog.text


@given(st.binary(min_size=1, max_size=200), st.integers(17, 60), st.randoms())
def test_parts_are_joined_in_any_order_and_despite_repeats(frame, size, chance):
    pieces = list(split(frame, size))
    assert max(map(len, pieces)) <= size
    chance.shuffle(pieces)
    joiner = Joiner(len(frame))
    assert not any(joiner.take("route", piece, 0) for piece in pieces[1:] * 2)
    assert joiner.take("route", pieces[0], 0) == frame


def test_routes_and_frames_do_not_mix_and_a_lost_part_costs_one_frame():
    joiner = Joiner(100)
    (a1, a2), (b1, b2), (lost, _) = (split(each * 8, 20) for each in (b"a", b"b", b"c"))
    arrivals = [("x", lost), ("x", a1), ("x", b1), ("y", a2), ("x", b2), ("x", a2)]
    joined = [joiner.take(route, part, 0) for route, part in arrivals]
    assert joined == [None] * 4 + [b"b" * 8, b"a" * 8]


@pytest.mark.parametrize("numbers", [b"", bytes(8), bytes([0, 0, 0, 1]) * 2, b"\xff" * 8])
def test_a_malformed_part_is_dropped(numbers):
    assert Joiner(100).take("route", bytes(8) + numbers + b"x", 0) is None


def test_parts_do_not_evade_the_limit_on_a_frame():
    joiner = Joiner(99)
    assert not any(joiner.take("route", part, 0) for part in split(bytes(100), 50))


def test_unfinished_frames_are_bounded_and_expire(monkeypatch):
    monkeypatch.setattr(parts, "HELD_BYTES", 10_000)
    joiner, frames = Joiner(100), [list(split(b"ab", 17)) for _ in range(100)]
    for first, _ in frames:
        joiner.take("route", first, 0)
    assert joiner.take("route", frames[0][1], 0) is None
    assert joiner.take("route", frames[-1][1], 0) == b"ab"
    assert joiner.take("route", frames[-2][1], parts.PATIENCE_SECONDS + 1) is None


# Echoes whatever it is sent, as a listener or as a client.
RELEASED_PARTY = """
import asyncio, sys
from hushpath import load_identity
from hushpath.transports import Limits, mqtt, transport_for

assert not hasattr(mqtt, "__path__"), "this is not the release"

async def main(end, address):
    fog, worker = load_identity("fog.key"), load_identity("worker.key")
    transport, limits = transport_for(address), Limits(message_bytes=2**20)
    if end == "listener":
        listener = await transport.listen(address, fog, limits)
        while True:
            listener.send(*await listener.receive())
    connection = await transport.connect(address, worker, fog.certificate, limits)
    connection.send(b"hello")
    while True:
        connection.send(await connection.receive())

asyncio.run(main(*sys.argv[1:]))
"""


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    return environment_of(request.param, tmp_path_factory.mktemp("release"))


@contextlib.contextmanager
def released(end, address, bench, release, folder):
    worker = bench.enrol()
    for name, identity in (("fog", bench.server), ("worker", worker)):
        write_private_key(folder / f"{name}.key", identity.keys)
        write_certificate(folder / f"{name}.cert", identity.certificate, identity.authority)
    command = [sys.executable, "-c", RELEASED_PARTY, end, address]
    with subprocess.Popen(command, env=release, cwd=folder) as party:
        try:
            yield worker
        finally:
            party.kill()


async def test_a_released_listener_gets_long_frames_whole(tmp_path, release):
    with Mosquitto(tmp_path) as broker:
        async with bench_for(MqttMover(), broker.address) as bench:
            with released("listener", broker.address, bench, release, tmp_path) as worker:
                end = await bench.transport.connect(
                    broker.address, worker, bench.server.certificate, ROOMY
                )
                for message in (b"short", LONG):
                    end.send(message)
                    await bench.expect_reply(Client(worker, end, []), message)


async def test_a_released_client_gets_long_frames_whole(tmp_path, release):
    with Mosquitto(tmp_path) as broker:
        async with bench_for(MqttMover(), broker.address) as bench:
            await bench.listen(broker.address, ROOMY)
            with released("client", broker.address, bench, release, tmp_path) as worker:
                await bench.expect(worker, b"hello")
                bench.listener.send(worker.peer, LONG)
                await bench.expect(worker, LONG)


async def test_a_frame_too_long_for_a_released_client_cuts_nobody_off(tmp_path, release, caplog):
    with broker_up_to(20_000, tmp_path) as broker:
        async with bench_for(MqttMover(), broker.address) as bench:
            await bench.listen(f"{broker.address}?max_packet=20000")
            with released("client", broker.address, bench, release, tmp_path) as worker:
                await bench.expect(worker, b"hello")
                for message in (LONG[:30_000], LONG[:30_000], b"short"):
                    bench.listener.send(worker.peer, message)
                await bench.expect(worker, b"short")
    assert caplog.text.count("upgrade that party") == 1
    assert "oversize" not in broker.log
