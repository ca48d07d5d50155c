"""The worker decides: its policy, its budget, and what it will not do for a fog node."""

import msgspec
import pytest
from msgspec.structs import replace

from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.errors import Fault
from hushpath.protocol.peer_sum.worker_side import WorkerLevel
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.trips import Steps
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    Announce,
    Envelopes,
    Groups,
    Intention,
    LevelEnded,
    Offer,
    Recovery,
    Release,
    Report,
    Shares,
)

from support.scenes import Tap, forged, notices, small_task, stage

BRIEF = Timing(patience=20)


@pytest.mark.parametrize(
    ("changes", "policy", "reason"),
    [
        ({"method": "sr"}, Policy(), "allow_sr is off"),
        ({"method": "esr", "epsilon": 5}, Policy(), "over max_epsilon"),
        ({"method": "esr", "epsilon": 3, "noise_epsilon": 2}, Policy(), "epsilon of 5"),
        ({"method": "esr"}, Policy(total_epsilon=0.5), "0.5 of total_epsilon is left"),
        ({}, Policy(require_noise=True), "require_noise"),
        ({"g": 7}, Policy(), "under min_g"),
        ({}, Policy(min_group=9), "min_group is 9"),
        ({"collusion": 0}, Policy(), "under min_collusion"),
    ],
)
def test_a_task_outside_the_policy_is_declined_with_the_reason(changes, policy, reason):
    task, tap = small_task(**{"g": 8, "timing": BRIEF} | changes), Tap()
    rehearsal = stage(task, network=tap, policy=policy)
    result = rehearsal.finish(rehearsal.submit(task))
    assert "only 0 workers joined, 20 declined" in result.missing["fog0"]
    assert [reason in details["reason"] for _, details in notices(rehearsal, "task_declined")] == [
        True
    ] * 20
    assert not tap.of(Intention)
    assert rehearsal.parties["worker0"].spent == 0


def test_the_budget_adds_up_across_tasks_and_restarts():
    task = small_task(method="esr", epsilon=0.1, timing=BRIEF)
    rehearsal = stage(task, policy=Policy(total_epsilon=0.3, min_g=3, min_group=3))
    states = []
    for _ in range(4):
        states.append(rehearsal.finish(rehearsal.submit(task)).state)
        for worker in rehearsal.paths:
            rehearsal.start(worker)
    assert states == ["done", "done", "done", "failed"]
    assert rehearsal.parties["worker0"].spent == pytest.approx(0.3)


class Paused:
    """A task stopped once worker0 has sent a kind of message at level 2."""

    def __init__(self, kind, **changes):
        self.tap, task = Tap(), small_task(**changes)
        self.rehearsal = stage(task, network=self.tap)
        self.task_id = self.rehearsal.submit(task)
        self.rehearsal.run_until(lambda: self.tap.sent and self._is(self.tap.sent[-1], kind))

    @staticmethod
    def _is(packet, kind):
        message = packet.message
        return packet.sender == "worker0" and isinstance(message, kind) and message.level == 2

    def again(self, kind, **changes):
        """Repeat the fog node's last such message, changed. Gives the worker's answers."""
        packet = self.tap.of(kind, recipient="worker0")[-1]
        before = len(self.tap.sent)
        self.rehearsal.deliver(forged(packet, replace(packet.message, **changes)))
        return [each.message for each in self.tap.sent[before:]]

    def last(self, kind, **ends):
        return self.tap.of(kind, **ends or {"sender": "worker0"})[-1].message

    def refused(self, fault):
        return self.rehearsal.rejections["worker0", fault]


def test_an_intention_is_drawn_once_however_often_it_is_asked_for():
    paused = Paused(Intention, method="esr")
    drawn = paused.last(Intention).nodes
    for attempt in range(1, 30):
        paused.rehearsal.start("worker0")
        assert [answer.nodes for answer in paused.again(Announce, attempt=attempt)] == [drawn]
    assert paused.again(Announce, prefixes=b"\2\0") == []
    assert paused.again(Announce, level=1, prefixes=b"") == []
    paused.rehearsal.deliver(
        forged(paused.tap.of(Announce, recipient="worker0")[0], LevelEnded(paused.task_id, 2))
    )
    assert paused.again(Announce) == []


@pytest.mark.parametrize(
    ("request_kind", "reply"), [(Groups, Shares), (Envelopes, Report), (Recovery, Release)]
)
def test_a_repeated_request_gets_the_same_answer_even_after_a_restart(request_kind, reply):
    paused = Paused(reply, noise_epsilon=1)
    first = paused.last(reply)
    paused.rehearsal.start("worker0")
    assert paused.again(request_kind) == [first]


def test_a_guardian_never_releases_both_secrets():
    def both_at_once(packet):
        if isinstance(request := packet.message, Recovery) and packet.recipient == "worker0":
            return [forged(packet, replace(request, keys=request.seeds))]
        return None

    tap, task = Tap(both_at_once), small_task(length=1)
    rehearsal = stage(task, network=tap)
    rehearsal.finish(rehearsal.submit(task))
    assert not tap.of(Release, sender="worker0")
    assert rehearsal.rejections["worker0", Fault.UNSAFE]

    paused = Paused(Release)
    request = paused.last(Recovery, recipient="worker0")
    paused.rehearsal.start("worker0")
    assert paused.again(Recovery, seeds=request.keys, keys=request.seeds) == []


def test_after_recovery_a_worker_never_reports_for_that_level_again():
    paused = Paused(Release)
    paused.rehearsal.start("worker0")
    assert paused.again(Groups, attempt=2) == []
    assert paused.again(Envelopes) == []
    assert paused.refused(Fault.OUT_OF_ROUND) == 2


def test_groups_weaker_than_the_signed_task_are_refused():
    paused = Paused(Shares, g=4, min_group=10)
    groups = paused.last(Groups, recipient="worker0")
    peers = codec.unpack_list(groups.certificates)
    own = paused.rehearsal.identities["worker0"].certificate.encoded
    weakenings = [
        {"t": 2},
        {"group_sizes": (9).to_bytes(4, "little")},
        {"links": b"\xe0" + bytes(len(groups.links) - 1)},
        {"certificates": codec.pack_list([peers[0]] * len(peers))},
        {"certificates": codec.pack_list([own, *peers[1:]])},
    ]
    for changes in weakenings:
        assert paused.again(Groups, attempt=2, **changes) == []
    assert paused.refused(Fault.UNSAFE) == len(weakenings)
    assert len(paused.again(Groups, attempt=2)) == 1


def test_a_live_level_is_not_answered_before_its_window_closes():
    paused = Paused(Release, length=3, steps=Steps(windows=(0, 1, 2, EPOCH + 3600)))
    assert paused.again(Announce, level=3, prefixes=b"\0\0\1\0") == []
    paused.rehearsal.now += 3600
    assert len(paused.again(Announce, level=3, prefixes=b"\0\0\1\0")) == 1


@pytest.mark.parametrize("hears_the_end", [True, False])
def test_round_secrets_are_erased_when_their_level_ends(hears_the_end):
    paused = Paused(Release, length=3, steps=Steps(windows=(0, 1, 2, EPOCH + 3600)))
    store, key = paused.rehearsal.stores["worker0"], f"level/{paused.task_id.hex()}"
    share = paused.last(Release).shares[:20]
    assert share in msgspec.msgpack.encode(store.records)
    if not hears_the_end:
        paused.tap.rule = lambda packet: [] if packet.recipient == "worker0" else None
    paused.rehearsal.run_for(1)
    paused.tap.rule = None
    paused.rehearsal.run_for(0 if hears_the_end else 60)
    assert store.records[key] == WorkerLevel(2)
    assert not any(each.startswith("level/") for each in paused.rehearsal.stores["fog0"].records)


def test_a_finished_task_leaves_only_its_cost_and_cannot_be_replayed():
    paused = Paused(Release, method="esr", epsilon=8)
    paused.rehearsal.finish(paused.task_id)
    paused.rehearsal.run_for(1)
    name = paused.task_id.hex()
    assert paused.rehearsal.stores["worker0"].records.keys() == {f"spent/{name}", f"charge/{name}"}
    assert paused.rehearsal.stores["fog0"].records.keys() == {f"ended/{paused.task_id.hex()}"}
    paused.again(Offer)
    assert paused.again(Announce) == []
    assert paused.rehearsal.parties["worker0"].spent == 8
