"""MQTT against a real Mosquitto, which is not trusted."""

import asyncio
import gc
import logging
import shutil
import subprocess
import threading
from datetime import UTC, datetime

import aiomqtt
import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from hushpath.protocol.errors import InputError
from hushpath.transports import LinkStatus, transport_for
from hushpath.transports.mqtt import PASSWORD_VARIABLE, MqttMover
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


async def test_listening_without_a_broker_is_explained(bench, broker):
    broker.stop()
    with pytest.raises(InputError, match="no link to the broker"):
        await bench.listen()


async def test_a_password_comes_from_the_environment(tmp_path, monkeypatch):
    if not shutil.which("mosquitto_passwd"):
        pytest.skip("Mosquitto is not installed")
    passwords = tmp_path / "passwords"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "fleet", "sesame"], check=True)
    with Mosquitto(tmp_path, f"password_file {passwords}") as broker:
        address = f"mqtt://fleet@127.0.0.1:{broker.port}"
        async with bench_for(MqttMover(), address) as bench:
            monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
            with pytest.raises(InputError, match="Not authorized"):
                await bench.listen()
            monkeypatch.setenv(PASSWORD_VARIABLE, "sesame")
            await bench.listen()
            await bench.join()


# paho leaves the socket of a failed TLS handshake to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
async def test_mqtts_checks_the_brokers_certificate(tmp_path, monkeypatch):
    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    valid = datetime(2000, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
    bundle = tmp_path / "broker.pem"
    bundle.write_bytes(
        builder.sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    settings = "allow_anonymous true", f"certfile {bundle}", f"keyfile {bundle}"
    with Mosquitto(tmp_path, *settings) as broker:
        async with bench_for(MqttMover(), f"mqtts://localhost:{broker.port}") as bench:
            with pytest.raises(InputError, match="certificate verify failed"):
                await bench.listen()
            monkeypatch.setenv("SSL_CERT_FILE", str(bundle))
            await bench.listen()
            await bench.join()


@pytest.mark.parametrize(
    "rest", ["", "broker/a/#", "broker/+", "broker:0", "broker:x", "broker/a\0", "me:sesame@broker"]
)
def test_an_unusable_address_is_refused_without_showing_a_password(rest):
    with pytest.raises(InputError) as refusal:
        MqttMover().check(f"mqtt://{rest}")
    assert "sesame" not in str(refusal.value)
