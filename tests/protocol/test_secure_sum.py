"""The secure sum equals the plain sum of those counted, or the level fails with a reason."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from hushpath.protocol.arrays import pack_flags
from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.peer_sum.fog_rounds import Exchange, Grouping, Recovering
from hushpath.protocol.peer_sum.masking.envelopes import Channels
from hushpath.protocol.peer_sum.worker_rounds import Choice, Rounds
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.sizing import size_level
from hushpath.protocol.wire.messages import Intention, Recovery, Release, Report, Shares

from support.scenes import (
    CROWD,
    Tap,
    counts,
    forged,
    notices,
    own_buckets,
    play,
    seeded,
    silencing,
    small_task,
    stage,
    truth,
)

SHARES, REPORT, RELEASE, STAYS = range(4)
IMPATIENT = Timing(round=5, grace=1, patience=5)


@cache
def pool():
    entropy = seeded()
    authority = Authority(PrivateKeys.generate(entropy))
    identities = [authority.enrol(f"w{n}", Role.WORKER, 2**40, entropy) for n in range(16)]
    return [(identity, Channels(identity)) for identity in identities]


def refuse_nothing(error):
    raise error


@st.composite
def levels(draw):
    workers, nodes = draw(st.integers(3, 16)), draw(st.integers(1, 5))
    sets = st.sets(st.integers(0, nodes - 1), min_size=1)
    choices = [sorted(draw(sets)) for _ in range(workers)]
    held = [draw(st.sampled_from([None, *chosen])) for chosen in choices]
    leavers = draw(st.dictionaries(st.integers(0, workers - 1), st.integers(SHARES, RELEASE)))
    return nodes, choices, held, leavers, draw(st.integers(3, min(4, workers)))


@given(levels())
@settings(max_examples=150)
def test_any_groups_and_dropouts_give_the_plain_sum_or_nothing(level):
    nodes, choices, held, leavers, g = level
    # With little to fear, a worker has fewer guardians than there are workers.
    task, members = small_task(g=g, collusion=0.001, dropout=0.02), pool()[: len(choices)]
    intentions = tuple(pack_flags(np.isin(np.arange(nodes), chosen)) for chosen in choices)
    sizing = size_level(task, len(members))
    peers = tuple(identity.peer for identity, _ in members)
    grouping = Grouping(bytes(16), 1, 1, peers, intentions, nodes, g, sizing)
    graph = grouping.graph()
    fog = Exchange(task, grouping, graph, [each.certificate.encoded for each, _ in members])
    entropy = seeded()
    rounds = [Rounds(task, channels, entropy, refuse_nothing) for _, channels in members]
    picks = [
        Choice(packed, len(chosen), None if own is None else chosen.index(own))
        for packed, chosen, own in zip(intentions, choices, held, strict=True)
    ]

    def still_there(stage):
        return [each for each in range(len(members)) if leavers.get(each, STAYS) > stage]

    states = {w: rounds[w].exchange(picks[w], fog.groups(w), 0) for w in still_there(SHARES)}
    for worker, state in states.items():
        fog.take_shares(worker, state.reply)
    for w in still_there(REPORT):
        states[w] = rounds[w].report(picks[w], states[w], fog.envelopes(w), 0)
        fog.take_report(w, states[w].reply)
    recovering = Recovering(grouping, graph, fog.close())
    for w in still_there(RELEASE):
        recovering.take_release(w, rounds[w].release(states[w], recovering.request(w)).reply)

    counted = np.flatnonzero(recovering.counted).tolist()
    assert set(counted) <= set(still_there(REPORT))
    if len(still_there(REPORT)) == len(members):
        assert len(counted) == len(members)
    if recovering.still_missing():
        assert len(leavers) > sizing.h - sizing.t
    else:
        is_open = [sum(node in chosen for chosen in choices) >= g for node in range(nodes)]
        plain = [is_open[n] * sum(held[worker] == n for worker in counted) for n in range(nodes)]
        assert recovering.sums().tolist() == plain


@pytest.mark.parametrize("method", ["full", "esr", "sr"])
def test_a_level_counts_each_remaining_worker_once(method):
    places, paths = own_buckets(40)
    silent = {"worker1": Shares, "worker2": Report, "worker3": Release, "worker4": Intention}
    tap = Tap(silencing(silent))
    task = small_task(places=places, length=1, method=method, top=40, g=8)
    [level] = play(task, paths, tap).levels

    reporters = {packet.sender for packet in tap.of(Report)} - {"worker2"}
    # The 39 who stated an intention are estimated from those counted.
    expected = {(f"p{name[6:]}",): 39 / len(reporters) for name in reporters}
    assert counts(level.paths) == pytest.approx(expected, abs=0.001)
    assert (level.workers, level.counted) == (39, len(reporters))
    if method == "full":
        assert (level.participants, level.dropouts, level.counted) == (39, 4, 37)
    else:
        assert level.participants == 20


def test_without_dropouts_full_is_exact_at_every_level():
    result = play(small_task())
    assert (result.state, result.workers) == ("done", 20)
    assert [counts(level.paths) for level in result.levels] == [truth(length=1), truth()]
    assert all(hot.low == hot.count == hot.high for hot in result.paths)


def test_too_few_guardians_fail_the_level_and_keep_the_earlier_ones():
    def rule(packet):
        message = packet.message
        lost = isinstance(message, Release) and message.level == 2 and int(packet.sender[6:]) > 5
        return [] if lost else None

    tap = Tap(rule)
    result = play(small_task(timing=IMPATIENT), network=tap)
    assert (result.state, result.paths) == ("failed", ())
    assert "level 2 failed: too few guardians answered" in result.missing["fog0"]
    assert [counts(level.paths) for level in result.levels] == [truth(length=1)]
    assert {packet.message.attempt for packet in tap.of(Recovery)} == {1}


def test_losing_most_reports_fails_after_three_attempts_with_nothing_unmasked():
    tap = Tap(silencing({f"worker{number}": Report for number in range(12)}))
    result = play(small_task(timing=IMPATIENT), network=tap)
    assert result.state == "failed"
    assert "only 8 of 20 participants reported" in result.missing["fog0"]
    assert not any("the chance" in claim for claim in result.privacy.protected)
    assert {packet.message.attempt for packet in tap.of(Shares)} == {1, 2, 3}
    assert not tap.of(Recovery)


def test_a_new_attempt_has_the_same_intentions_and_fresh_keys():
    def rule(packet):
        message = packet.message
        return (
            []
            if isinstance(message, Report) and (message.level, message.attempt) == (2, 1)
            else None
        )

    tap, task = Tap(rule), small_task(method="esr", epsilon=8, timing=IMPATIENT)
    rehearsal = stage(task, network=tap)
    assert rehearsal.finish(rehearsal.submit(task)).state == "done"
    assert len(notices(rehearsal, "attempt_failed")) == 1
    drawn = [
        {
            p.sender: p.message.nodes
            for p in tap.of(Intention)
            if p.message.attempt == attempt and p.message.level == 2
        }
        for attempt in (1, 2)
    ]
    assert drawn[0] == drawn[1]
    assert len(set(drawn[0].values())) > 5
    keys = {
        (p.sender, p.message.level, p.message.attempt): p.message.round_key for p in tap.of(Shares)
    }
    assert len(set(keys.values())) == len(keys)


@pytest.mark.parametrize("noise_epsilon", [None, 1])
def test_an_impossible_sum_is_tampering_and_never_a_count(noise_epsilon):
    def rule(packet):
        if packet.sender == "worker0" and isinstance(report := packet.message, Report):
            values = np.frombuffer(report.values, "<u4") + np.uint32(100_000)
            return [forged(packet, replace(report, values=values.tobytes()))]
        return None

    result = play(small_task(noise_epsilon=noise_epsilon), network=Tap(rule))
    assert (result.state, result.levels) == ("failed", ())
    assert "tampering" in result.missing["fog0"]


@pytest.mark.parametrize(("liars", "state"), [(1, "done"), (15, "failed")])
def test_false_recovery_shares_never_give_a_wrong_count(liars, state):
    def rule(packet):
        if isinstance(release := packet.message, Release) and int(packet.sender[6:]) < liars:
            return [forged(packet, replace(release, shares=b"\xff" * len(release.shares)))]
        return None

    result = play(small_task(), network=Tap(rule))
    assert result.state == state
    assert counts(result.paths) == (truth() if state == "done" else {})


def test_with_noise_a_group_that_lost_too_many_is_not_unmasked():
    gone = {f"worker{number}" for number in range(5)}

    def rule(packet):
        message = packet.message
        later = isinstance(message, Intention) and message.attempt > 1
        return [] if packet.sender in gone and (later or isinstance(message, Report)) else None

    tap, task = Tap(rule), small_task(length=1, noise_epsilon=20, timing=IMPATIENT)
    rehearsal = stage(task, CROWD, tap)
    result = rehearsal.finish(rehearsal.submit(task))
    [(_, failure)] = notices(rehearsal, "attempt_failed")
    assert "lost more workers than its noise can spare" in failure["reason"]
    assert {packet.message.attempt for packet in tap.of(Recovery)} == {2}
    assert (result.state, result.levels[0].counted) == ("done", 15)
