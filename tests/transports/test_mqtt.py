"""MQTT against a real Mosquitto, which is not trusted."""

import asyncio
import gc
import logging
import threading

import aiomqtt
import psutil
import pytest

from hushpath.transports import LinkStatus, transport_for
from hushpath.transports.secure.frames import Frame, Kind

from support.links import bench_for, stays_silent
from support.mosquitto import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
async def bench(broker):
    async with bench_for(transport_for(broker.address), broker.address) as bench:
        await bench.listen()
        yield bench


async def test_another_client_of_the_broker_can_neither_read_nor_forge_nor_replay(bench, broker):
    async with aiomqtt.Client("127.0.0.1", broker.port) as spy:
        await spy.subscribe("#")
        client = await bench.join()
        bench.listener.send(client.peer, b"a secret reply")
        await bench.expect_reply(client, b"a secret reply")
        await spy.publish("end", b"")
        overheard = []
        async for message in spy.messages:
            if message.topic.value == "end":
                break
            overheard.append((message.topic.value, message.payload))
        assert sum(frame[1] == Kind.SEALED for _, frame in overheard) >= 3
        for secret in (b"hello", b"a secret reply", client.peer, client.peer.hex().encode()):
            assert not any(secret in topic.encode() + frame for topic, frame in overheard)

        states, dropped = list(client.states), bench.listener.dropped
        for topic in {topic for topic, _ in overheard}:
            for _, frame in overheard:
                later = frame[:41] + bytes([frame[41] ^ 64]) + frame[42:]
                reset = Frame(Kind.RESET, frame[2:34], bytes(64)).encode()
                for attempt in (frame, later, reset, frame[:42] + b"\x01forged" + bytes(16)):
                    await spy.publish(topic, attempt, qos=1)

    client.end.send(b"next")
    await bench.expect(client, b"next")
    bench.listener.send(client.peer, b"next")
    await bench.expect_reply(client, b"next")
    assert client.states == states
    assert bench.listener.dropped - dropped >= 3 * len(overheard)


async def test_a_broker_restart_is_survived_without_noise(bench, broker, caplog):
    clients = [await bench.join() for _ in range(3)]
    broker.stop()
    for client in clients:
        client.end.send(b"lost")
        bench.listener.send(client.peer, b"lost")
    await bench.until(lambda: all(each.was_cut_off() for each in clients), "not noticed")
    await asyncio.sleep(0.2)
    broker.start()
    for client in clients:
        await bench.until(lambda c=client: c.states[-1] is LinkStatus.CONNECTED, "not back")
    await stays_silent(bench.listener)
    for client in clients:
        client.end.send(b"back")
        await bench.expect(client, b"back")
        bench.listener.send(client.peer, b"back")
        await bench.expect_reply(client, b"back")
    gc.collect()
    printed = [each for each in caplog.records if not each.name.endswith(".paho")]
    assert [each.message for each in printed if each.levelno >= logging.WARNING] == []


async def test_hundreds_of_workers_share_one_link_to_the_broker(bench):
    descriptors, threads = psutil.Process().num_fds(), threading.active_count()
    clients = [await bench.connect() for _ in range(300)]
    for client in clients:
        client.end.send(client.peer)
    arrivals = [await bench.next_message() for _ in clients]
    assert sorted(arrivals) == sorted((client.peer, client.peer) for client in clients)
    assert psutil.Process().num_fds() - descriptors <= 2
    assert threading.active_count() - threads <= 2


async def test_listeners_on_one_broker_do_not_hear_each_other(bench):
    first = bench.listener
    await bench.listen(f"{first.address}/up")
    await bench.join()
    assert await stays_silent(first)
    assert first.dropped == 0
