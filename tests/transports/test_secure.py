"""The secure wrapper over a network that does its worst."""

import asyncio
import logging
import random

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.transports import LinkStatus
from hushpath.transports.conformance_bench import LIMITS
from hushpath.transports.secure import listener
from hushpath.transports.secure.frames import Frame, Kind
from hushpath.transports.secure.handshake import ClientHandshake
from hushpath.transports.secure.transport import SecureTransport

from support.links import Network, bench_for, drain, exchange, stays_silent


@pytest.fixture
def network():
    return Network()


@pytest.fixture
async def bench(network):
    async with bench_for(network, "test://") as bench:
        await bench.listen()
        yield bench


def flipped(frame, index):
    changed = bytearray(frame)
    changed[index] ^= 1
    return bytes(changed)


async def test_the_network_sees_no_message_and_no_identity(bench, network):
    client = await bench.join()
    bench.listener.send(client.peer, b"a secret reply")
    await bench.expect_reply(client, b"a secret reply")
    seen = b"".join(network.sent_up + network.sent_down)
    for secret in (b"hello", b"a secret reply", client.peer, client.identity.keys.public.signing):
        assert secret not in seen


async def test_lost_repeated_and_reordered_frames_give_each_message_at_most_once(bench, network):
    client = await bench.join()
    chance, held = random.Random(1), []

    def meddle(frame):
        held.extend([frame] * chance.choice([0, 1, 1, 3]))
        chance.shuffle(held)
        return [held.pop() for _ in range(len(held) - 5)]

    network.meddle = meddle
    arrived = []
    for number in range(200):
        client.end.send(b"%d" % number)
        for _ in range(5):
            await asyncio.sleep(0)
        if number % 20 == 19:
            arrived += [int(message) for _, message in await drain(bench.listener)]
    assert len(set(arrived)) == len(arrived) > 120
    assert arrived != sorted(arrived)
    assert client.states == [LinkStatus.CONNECTED]


async def test_a_handshake_survives_the_loss_of_each_of_its_frames(bench, network):
    lost = set()

    def lose_the_first_of_each_kind(frame):
        first = frame[1] not in lost
        lost.add(frame[1])
        return [] if first else [frame]

    network.meddle = lose_the_first_of_each_kind
    await bench.join()
    assert lost == {Kind.HELLO, Kind.WELCOME, Kind.FINISH, Kind.SEALED}
    assert len(network.pipes) == 1


async def test_forgeries_ahead_of_every_frame_disturb_nothing(bench, network, caplog):
    def meddle(frame):
        name = frame[2:34]
        fakes = [Frame(kind, name, bytes(64)).encode() for kind in (Kind.RESET, Kind.REFUSED)]
        damaged = [flipped(frame, index) for index in (0, 1, 33, -1, len(frame) // 2)]
        return [b"", frame[:20], frame[:40], *damaged, *fakes, frame, frame]

    network.meddle = meddle
    client = await bench.join()
    for message in (b"one", b"two"):
        client.end.send(message)
        await bench.expect(client, message)
        bench.listener.send(client.peer, message)
        await bench.expect_reply(client, message)
    assert client.states[-1] is LinkStatus.CONNECTED
    assert len(network.pipes) == 1
    assert bench.listener.dropped > 30
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


async def test_a_recording_is_useless_in_either_direction_and_after_a_restart(bench, network):
    client = await bench.join()
    bench.listener.send(client.peer, b"reply")
    await bench.expect_reply(client, b"reply")

    async def replay_everything():
        recording = network.sent_up + network.sent_down
        for frame in recording:
            network.hub.arrivals.put_nowait((network.pipes[-1], frame))
            network.hub.arrivals.put_nowait(("elsewhere", frame))
            network.pipes[-1].arrivals.put_nowait(frame)
        assert all(await asyncio.gather(stays_silent(bench.listener), stays_silent(client.end)))

    await replay_everything()
    await bench.listener.close()
    await bench.listen(bench.listener.address)
    await bench.until(lambda: client.states.count(LinkStatus.CONNECTED) == 2, "no new session")
    await replay_everything()
    client.end.send(b"fresh")
    await bench.expect(client, b"fresh")
    assert len(network.pipes) == 2


async def test_a_server_that_crashed_and_forgot_gets_a_new_handshake(bench, network):
    client = await bench.join()
    network.meddle = lambda frame: []
    await bench.listener.close()
    await bench.listen(bench.listener.address)
    network.meddle = lambda frame: [frame]
    assert await bench.first_after(client, b"again") == (client.peer, b"again")


async def test_a_link_that_dies_in_silence_is_noticed_at_both_ends(network):
    async with bench_for(SecureTransport(network, ping_seconds=0.02), "test://") as bench:
        listener = await bench.listen()
        client = await bench.join()
        network.meddle = lambda frame: []
        await bench.until(client.was_cut_off, "the client did not notice")
        await bench.until(lambda: not listener._by_name, "the server kept the session")
        network.meddle = lambda frame: [frame]
        assert await bench.first_after(client, b"again") == (client.peer, b"again")


async def test_ends_that_fail_are_made_again_and_a_bug_is_logged(bench, network, caplog):
    client = await bench.join()
    hub = network.hub
    hub.arrivals.put_nowait(ConnectionError())
    network.pipes[0].arrivals.put_nowait(KeyError("a bug"))
    await bench.until(client.was_cut_off, "the client did not notice")
    assert await bench.first_after(client, b"again") == (client.peer, b"again")
    assert network.hub is not hub
    assert [record.exc_info[0] for record in caplog.records] == [KeyError]


async def test_a_client_of_another_authority_is_refused(bench):
    stranger = Authority(PrivateKeys.generate()).enrol("stranger", Role.WORKER, 2**40)
    states = []
    connection = await bench.transport.connect(
        "test://", stranger, bench.server.certificate, LIMITS, states.append
    )
    await bench.until(lambda: LinkStatus.HANDSHAKE_FAILED in states, "not refused")
    connection.send(b"let me in")
    assert await stays_silent(bench.listener, 0.05)
    assert LinkStatus.CONNECTED not in states


@pytest.mark.parametrize("copies", [1, 2])
async def test_a_hello_retry_request_is_answered(bench, network, copies):
    # A group that clients support, but send no key for until they are asked.
    bench.listener._tls.set_tmp_ecdh(ec.SECP521R1())
    network.meddle = lambda frame: [frame] * copies
    client = await bench.connect()
    await bench.until(lambda: client.states, "the handshake did not end")
    assert client.states == [LinkStatus.CONNECTED]
    assert len({frame for frame in network.sent_up if frame[1] == Kind.HELLO}) == 2
    await exchange(bench, client, b"through")


async def test_unfinished_handshakes_are_bounded_and_give_way(bench, network, monkeypatch):
    monkeypatch.setattr(listener, "MAX_HANDSHAKES", 5)
    monkeypatch.setattr(listener, "_HANDSHAKE_GRACE_SECONDS", 1000)
    hello = ClientHandshake(bench.enrol(), bench.server.certificate).frame
    for route in range(50):
        network.hub.arrivals.put_nowait((route, hello))
    await bench.until(lambda: bench.listener.dropped == 45, "the table is not bounded")
    monkeypatch.setattr(listener, "_HANDSHAKE_GRACE_SECONDS", 0)
    await bench.join()
