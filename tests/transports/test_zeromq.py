"""What libzmq makes easy to get wrong. Raw sockets play the peers that break the rules."""

import asyncio
import contextlib
import resource
import socket
import subprocess
import sys
import textwrap
import time
from dataclasses import replace

import psutil
import pytest
import zmq
import zmq.asyncio

from hushpath.protocol.errors import InputError
from hushpath.transports import LinkStatus
from hushpath.transports.conformance_bench import LIMITS
from hushpath.transports.roster import CONNECTIONS_PER_PEER
from hushpath.transports.zeromq.listener import MEMBER_BACKLOG
from hushpath.transports.zeromq.transport import DESCRIPTORS_PER_CONNECTION, ZeroMqTransport

from support.links import bench_for, drain, stays_silent

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture
async def bench():
    async with bench_for(ZeroMqTransport(), "tcp://127.0.0.1:0") as bench:
        await bench.listen()
        yield bench


@pytest.fixture
def context():
    context = zmq.asyncio.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def dealer(bench, context):
    made = []

    def make(identity=None, **options):
        raw = context.socket(zmq.DEALER)
        made.append(raw)
        if identity:
            raw.curve_secretkey = identity.keys.transport.private_bytes_raw()
            raw.curve_publickey = identity.peer
            raw.curve_serverkey = bench.server.peer
        for name, value in options.items():
            setattr(raw, name, value)
        raw.connect(bench.listener.address)
        return raw

    yield make
    for raw in made:
        raw.close(linger=0)


async def open_stream(bench):
    host, port = bench.listener.address.removeprefix("tcp://").split(":")
    return await asyncio.open_connection(host, port)


async def test_nobody_is_admitted_without_the_authenticator(bench):
    bench.listener._authenticator.close()
    await asyncio.sleep(0.05)
    client = await bench.connect()
    client.end.send(b"hello")
    await bench.until(lambda: client.states, "the handshake did not end")
    assert client.states[0] is LinkStatus.HANDSHAKE_FAILED
    assert await stays_silent(bench.listener)


async def test_a_client_without_curve_is_not_heard_and_breaks_nothing(bench, dealer):
    plain = dealer()
    await plain.send(b"hello")
    _, writer = await open_stream(bench)
    writer.write(b"GET / HTTP/1.1\r\n\r\n" * 10)
    assert await stays_silent(bench.listener)
    writer.close()
    await bench.join()


async def test_claiming_a_routing_id_gives_neither_its_name_nor_its_messages(bench, dealer):
    victim, thief = bench.enrol(), bench.enrol()
    first = dealer(victim, routing_id=b"route")
    await first.send(b"mine")
    assert await bench.next_message() == (victim.peer, b"mine")
    first.close(linger=0)
    await bench.until(lambda: not bench.listener._roster.links(victim.peer), "still linked")
    await drain(bench.listener)
    second = dealer(thief, routing_id=b"route")
    arrival = await bench.insist(lambda: second.send(b"route") and None, bench.listener.receive, "")
    assert arrival == (thief.peer, b"route")
    bench.listener.send(victim.peer, b"for the victim")
    bench.listener.send(thief.peer, b"for the thief")
    assert await bench.within(second.recv(), "no reply") == b"for the thief"


async def test_an_old_message_does_not_name_the_connection_that_took_its_descriptor(bench):
    links = bench.listener._by_descriptor
    leaver = await bench.connect()
    await bench.until(lambda: LinkStatus.CONNECTED in leaver.states, "no link")
    [descriptor] = links
    leaver.end.send(b"unread")
    await leaver.end.close()
    await bench.until(lambda: not links, "still linked")
    heir = await bench.connect()
    await bench.until(lambda: LinkStatus.CONNECTED in heir.states, "no link")
    # Whether the kernel hands out the same number again is chance, so make it so.
    [link] = links.values()
    links[descriptor] = link
    await bench.expect(leaver, b"unread")
    assert not bench.listener._roster.links(leaver.peer)


async def test_two_listeners_authenticate_side_by_side(bench):
    first, one = bench.listener, await bench.join()
    await bench.listen()
    await bench.join()
    one.end.send(b"still")
    assert await bench.within(first.receive(), "lost") == (one.peer, b"still")


async def test_a_peer_that_does_not_read_costs_bounded_memory_and_stalls_nobody(bench):
    deaf, other = await bench.join(), await bench.join()
    before = psutil.Process().memory_info().rss
    for _ in range(100):
        for _ in range(20):
            bench.listener.send(deaf.peer, bytes(LIMITS.message_bytes))
        bench.listener.send(other.peer, b"served")
        await bench.expect_reply(other, b"served")
    assert psutil.Process().memory_info().rss - before < 2000 * LIMITS.message_bytes / 4


async def test_a_multipart_message_does_not_evade_the_size_limit(bench, dealer):
    raw = dealer(bench.enrol())
    await raw.send_multipart([bytes(LIMITS.message_bytes // 2)] * 3)
    await raw.send(b"whole")
    assert (await bench.next_message())[1] == b"whole"
    assert bench.listener.dropped == 1


@linux_only
async def test_a_stranger_who_piles_up_bytes_is_cut_off(bench, dealer):
    raw = dealer(bench.enrol())
    ended = raw.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    await raw.send_multipart([bytes(LIMITS.message_bytes)] * 8)
    await asyncio.wait_for(ended.recv_multipart(), LIMITS.enrol_seconds / 2)
    raw.disable_monitor()
    assert bench.listener.dropped == 1


async def test_a_connection_that_never_speaks_is_really_closed(bench):
    await bench.listen(limits=replace(LIMITS, enrol_seconds=0.01))
    reader, writer = await open_stream(bench)
    # libzmq's own limit on a handshake is 30 s.
    await asyncio.wait_for(reader.read(), 15)
    assert reader.at_eof()
    writer.close()


async def test_a_peer_can_be_closed_when_no_descriptor_is_free(bench):
    client = await bench.join()
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    taken = []
    resource.setrlimit(resource.RLIMIT_NOFILE, (bench.listener._spare + 100, limits[1]))
    try:
        with contextlib.suppress(OSError):
            while True:
                taken.append(socket.socket())
        bench.listener.disconnect(client.peer)
        await bench.until(client.was_cut_off, "the peer stayed connected")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        for each in taken:
            each.close()


async def test_one_key_holds_only_a_few_connections_and_all_are_served(bench, dealer):
    identity, raws = bench.enrol(), []
    for _ in range(CONNECTIONS_PER_PEER + 1):
        raws.append(dealer(identity))
        await raws[-1].send(b"hello")
        await bench.next_message()
    bench.listener.send(identity.peer, b"to all")
    for raw in raws[1:]:
        assert await bench.within(raw.recv(), "not served") == b"to all"
    assert not await raws[0].poll(50)


async def test_an_unwatched_client_comes_back_after_a_protocol_error(bench, context):
    address = bench.listener.address
    await bench.listener.close()
    plain = context.socket(zmq.ROUTER)
    failed = plain.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    plain.bind(address)
    identity = bench.enrol()
    connection = await bench.transport.connect(address, identity, bench.server.certificate, LIMITS)
    await bench.within(failed.recv_multipart(), "the client did not dial")
    plain.disable_monitor()
    context.destroy(linger=0)
    await bench.listen(address)
    arrival = await bench.insist(lambda: connection.send(b"hi"), bench.listener.receive, "gave up")
    assert arrival == (identity.peer, b"hi")


async def test_a_wrong_key_is_reported_once_and_tried_again_until_it_is_right(bench):
    right = bench.enrol()
    client = await bench.connect(server=right.certificate)
    await bench.until(lambda: bench.listener._accepted >= 3, "no further attempt")
    assert client.states == [LinkStatus.HANDSHAKE_FAILED]
    await bench.listener.close()
    bench.server = right
    await bench.listen(bench.listener.address)
    assert await bench.first_after(client, b"hi") == (client.peer, b"hi")


async def test_ipc_works_and_deletes_nothing_of_anothers(bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind("fog")
    await bench.listen("ipc://fog")
    for taken in ("ipc://fog", "ipc://notes"):
        with pytest.raises(InputError, match="already in use"):
            await bench.listen(taken)
    assert (tmp_path / "notes").read_text() == "mine"
    client = await bench.join()
    bench.listener.send(client.peer, b"reply")
    await bench.expect_reply(client, b"reply")


async def test_a_taken_port_is_explained(bench):
    with pytest.raises(InputError, match=r"^cannot listen on \S+: address already in use$"):
        await bench.listen(bench.listener.address)


@pytest.mark.parametrize(
    "address",
    ["tcp://127.0.0.1", "tcp://:1", "tcp://127.0.0.1:x", "tcp://127.0.0.1:70000", "ipc://", "a"],
)
async def test_a_malformed_address_is_an_input_error(bench, address):
    with pytest.raises(InputError):
        await bench.listen(address)
    with pytest.raises(InputError):
        await bench.transport.connect(address, bench.enrol(), bench.server.certificate, LIMITS)


CONNECT_UNTIL_REFUSED = """
    import asyncio, resource, sys
    from hushpath.protocol.identity.certificates import Authority, Role
    from hushpath.protocol.errors import HushpathError
    from hushpath.protocol.identity.keys import PrivateKeys
    from hushpath.transports import Limits
    from hushpath.transports import transport_for

    async def main():
        me = Authority(PrivateKeys.generate()).enrol("me", Role.WORKER, 2**40)
        transport = transport_for(sys.argv[1])
        resource.setrlimit(resource.RLIMIT_NOFILE, (int(sys.argv[2]),) * 2)
        try:
            for count in range(5000):
                await transport.connect(sys.argv[1], me, me.certificate, Limits())
        except HushpathError as error:
            print(count, error)
        await transport.close()

    asyncio.run(main())
"""


@pytest.mark.parametrize("limit", [12, 1200 * DESCRIPTORS_PER_CONNECTION])
def test_connections_are_limited_only_by_descriptors_and_then_with_advice(limit, tmp_path):
    if 0 < resource.getrlimit(resource.RLIMIT_NOFILE)[1] < limit:
        pytest.skip("the hard limit on open files is too low")
    script = textwrap.dedent(CONNECT_UNTIL_REFUSED)
    command = [sys.executable, "-c", script, "ipc://nobody", str(limit)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "ulimit -n" in done.stdout
    assert 0 < limit // DESCRIPTORS_PER_CONNECTION - int(done.stdout.split()[0]) < 50


@linux_only
async def test_a_member_who_never_finishes_a_multipart_is_cut_off(bench, dealer):
    member, raw = await bench.join(), dealer(flooder := bench.enrol())
    await raw.send(b"hello")
    assert await bench.listener.receive() == (flooder.peer, b"hello")
    bench.listener.confirm(flooder.peer)
    ended = raw.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    part = zmq.Frame(bytes(LIMITS.message_bytes))
    await raw.send_multipart([part] * (8 * MEMBER_BACKLOG // LIMITS.message_bytes), copy=False)
    await asyncio.wait_for(ended.recv_multipart(), 60)
    raw.disable_monitor()
    assert bench.listener.dropped == 1
    assert not member.was_cut_off()


async def test_a_link_that_dies_during_a_send_is_not_taken_for_a_full_queue(bench):
    client = await bench.join(replace(LIMITS, message_bytes=1000))
    raw = client.end._dealer.socket

    class DyingSocket:
        """libzmq learns of the protocol error inside the send, as it does now and then."""

        def __getattr__(self, name):
            return getattr(raw, name)

        def send(self, *_):
            client.end._dealer.socket = raw
            bench.listener.send(client.peer, bytes(100_000))
            deadline = time.monotonic() + 20
            while raw.get(zmq.EVENTS) & zmq.POLLOUT and time.monotonic() < deadline:
                time.sleep(0.001)

    client.end._dealer.socket = DyingSocket()
    client.end.send(b"lost")
    assert await bench.first_after(client, b"back") == (client.peer, b"back")
