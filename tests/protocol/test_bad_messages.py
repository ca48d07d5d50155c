"""A bad message is dropped and counted, and the task goes on."""

import tracemalloc

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import fields, replace

from hushpath.analysis.in_memory import EPOCH, Packet
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.machine.membership import TOKEN_BURST
from hushpath.protocol.task.trips import Steps
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    Announce,
    Hello,
    Intention,
    Release,
    Report,
    Shares,
    Tally,
    TaskEnded,
    Welcome,
)

from support.scenes import Tap, counts, forged, notices, seeded, small_task, stage, truth

TASK = small_task()


def finish_exactly(rehearsal):
    assert counts(rehearsal.finish(rehearsal.submit(TASK)).paths) == truth()


def fault_of(payload):
    with pytest.raises(PeerError) as refusal:
        codec.decode(payload)
    return refusal.value.fault


@pytest.mark.parametrize(
    "fields",
    [[], [1], [1, 99], [1, True], [1, 2, "extra"], [1, 6, b"short"], [1, 6, "sixteen letters!"], {}]
    + [[1, 7, bytes(16), level] for level in (-1, 1.5, None, "1", [1], 2**63)],
)
def test_a_message_of_the_wrong_shape_is_malformed(fields):
    assert fault_of(msgpack.packb(fields)) is Fault.MALFORMED


def test_another_version_is_named_even_if_its_shape_is_new():
    assert fault_of(msgpack.packb([2, {"new": "shape"}])) is Fault.VERSION


@pytest.mark.parametrize(
    "bomb",
    [
        b"\xdd\x00\x10\x00\x00" + b"\x80" * 2**20,
        b"\x92\x01" + b"\xdc\xff\xff" * 1000,
        b"\x92\x01" + b"\x9f" + (b"\x9f" + (b"\x9f" + (b"\x9f" + b"\x90" * 15) * 15) * 15) * 15,
        b"\x92\x01" + b"\x91" * 100_000,
    ],
    ids=["many maps", "long headers", "a tree of lists", "deep nesting"],
)
def test_a_small_message_cannot_become_a_large_object(bomb):
    tracemalloc.start()
    try:
        assert fault_of(bomb) is Fault.MALFORMED
        assert tracemalloc.get_traced_memory()[1] < 200_000
    finally:
        tracemalloc.stop()


@given(st.binary(max_size=60), st.sampled_from(sorted(codec.MESSAGE_TYPES)), st.integers(2, 9))
def test_any_bytes_give_a_message_or_the_one_error(tail, tag, length):
    try:
        message = codec.decode(bytes([0x90 + length, 1, tag]) + tail)
    except PeerError:
        return
    assert codec.decode(codec.encode(message)) == message


@pytest.mark.parametrize("kind", [Intention, Shares, Report, Release])
@pytest.mark.parametrize(
    "fault",
    [Fault.MALFORMED, Fault.OVERSIZED, Fault.REPEATED, Fault.OUT_OF_ROUND, Fault.WRONG_SENDER],
)
def test_the_fog_node_drops_and_counts_a_bad_answer(kind, fault):
    def rule(packet):
        if packet.sender != "worker0" or not isinstance(message := packet.message, kind):
            return None
        last = fields(message)[-1].name
        bad = {
            Fault.MALFORMED: replace(message, **{last: getattr(message, last) + b"?"}),
            Fault.OVERSIZED: replace(message, **{last: bytes(codec.MAX_WORKER_MESSAGE_BYTES)}),
            Fault.REPEATED: message,
            Fault.OUT_OF_ROUND: replace(message, attempt=7),
            Fault.WRONG_SENDER: TaskEnded(message.task),
        }[fault]
        return [forged(packet, bad), packet]

    rehearsal = stage(TASK, network=Tap(rule))
    finish_exactly(rehearsal)
    faults = {fault, Fault.OUT_OF_ROUND} if fault is Fault.REPEATED else {fault}
    assert sum(rehearsal.rejections["fog0", each] for each in faults) == TASK.length


def test_nobody_minds_a_cut_short_copy_of_every_message():
    entropy = seeded()

    def rule(packet):
        message = packet.message
        cut = [
            forged(packet, replace(message, **{field.name: value[:-1]}))
            for field in fields(message)
            if isinstance(value := getattr(message, field.name), bytes)
            and value
            and field.name != "body"
            and not isinstance(message, Hello)
            and packet.sender != "requester"
        ]
        return [Packet(packet.sender, packet.recipient, b"\xc1" + entropy(9)), *cut, packet]

    rehearsal = stage(TASK, network=Tap(rule))
    finish_exactly(rehearsal)
    assert all(rehearsal.rejections[name, Fault.MALFORMED] for name in rehearsal.parties)


def test_a_worker_takes_orders_only_from_its_fog_node():
    def rule(packet):
        if packet.recipient == "worker0" and isinstance(announce := packet.message, Announce):
            return [Packet("worker1", "worker0", codec.encode(TaskEnded(announce.task))), packet]
        return None

    rehearsal = stage(TASK, network=Tap(rule))
    finish_exactly(rehearsal)
    assert rehearsal.rejections["worker0", Fault.WRONG_SENDER] == TASK.length


def test_the_cloud_refuses_a_tally_that_is_no_number():
    def rule(packet):
        if isinstance(tally := packet.message, Tally):
            return [
                forged(packet, replace(tally, estimates=b"\xff" * len(tally.estimates))),
                packet,
            ]
        return None

    rehearsal = stage(TASK, network=Tap(rule))
    finish_exactly(rehearsal)
    assert rehearsal.rejections["cloud", Fault.MALFORMED] == TASK.length


def test_a_flood_is_cut_at_the_stated_rate_and_the_flooder_recovers():
    tap = Tap()
    rehearsal = stage(TASK, network=tap)
    rehearsal.run_for(1)
    [hello] = tap.of(Hello, sender="worker0")
    for _ in range(3000):
        rehearsal.deliver(hello)
    assert len(tap.of(Welcome, recipient="worker0")) <= TOKEN_BURST + 1
    assert rehearsal.rejections["fog0", Fault.TOO_FAST] >= 3000 - TOKEN_BURST
    finish_exactly(rehearsal)


def test_a_lasting_flood_bars_the_worker_for_a_while_and_no_round_waits_for_it():
    tap = Tap()
    rehearsal = stage(TASK, network=tap)
    live = rehearsal.submit(small_task(steps=Steps(windows=(0, EPOCH + 30, EPOCH + 200))))
    rehearsal.run_for(1)
    for _ in range(7000):
        rehearsal.deliver(Packet("worker0", "fog0", b"garbage"))
    assert [details for _, details in notices(rehearsal, "worker_barred")] == [
        {"worker": "worker0"}
    ]
    barred, back = rehearsal.finish(live).levels
    assert (barred.workers, back.workers) == (19, 20)
    assert barred.seconds < TASK.timing.grace


def test_both_sides_explain_a_wrong_protocol_version():
    def rule(packet):
        if "worker0" not in (packet.sender, packet.recipient):
            return None
        return [
            Packet(packet.sender, packet.recipient, packet.payload[:1] + b"\2" + packet.payload[2:])
        ]

    rehearsal = stage(TASK, network=Tap(rule))
    rehearsal.run_for(10)
    [(name, details)] = notices(rehearsal, "refused")
    assert name == "worker0"
    assert "protocol version 2, and this is version 1" in details["reason"]
    assert rehearsal.rejections["fog0", Fault.VERSION]
