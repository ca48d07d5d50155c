"""Several fog nodes, several tasks, live steps, and what a requester may see."""

import msgspec
import pytest

from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.task.parameters import Task, Timing
from hushpath.protocol.task.places import Box, Grid, NamedPlaces, Reach
from hushpath.protocol.task.result import Result, precision
from hushpath.protocol.task.trips import DAY, Steps
from hushpath.protocol.wire.messages import (
    Announce,
    AskResult,
    AskStatus,
    Cancel,
    Release,
    Reply,
    Submit,
    Tally,
)
from hushpath.protocol.wire.status import TaskStatus

from support.scenes import CROWD, Tap, counts, play, small_task, stage, truth


def statuses(rehearsal, task_id=None, **who):
    return msgspec.json.decode(rehearsal.ask(AskStatus, task_id, **who), type=list[TaskStatus])


@pytest.mark.parametrize("pruning", ["local", "global"])
def test_the_cloud_adds_equal_paths(pruning):
    result = play(small_task(pruning=pruning), fogs=3)
    assert counts(result.paths) == truth()
    assert all(hot.low == hot.count == hot.high for hot in result.paths)
    assert [(level.candidates, level.counted) for level in result.levels] == [(3, 20), (9, 20)]


def test_global_pruning_finds_a_path_that_is_hot_only_in_total():
    # Workers alternate between the fog nodes, so each has 4 of the 8 on c-a.
    paths = [("c", "a")] * 8 + [("a", "b"), ("b", "b")] * 6
    local = play(small_task(threshold=5), paths, fogs=2)
    total = play(small_task(threshold=5, pruning="global"), paths, fogs=2)
    assert counts(local.paths) == {("a", "b"): 6, ("b", "b"): 6}
    assert counts(total.paths) == {("c", "a"): 8, ("a", "b"): 6, ("b", "b"): 6}


def test_an_interval_allows_for_what_another_fog_node_pruned():
    paths = [("a", "b"), ("a", "b")] * 3 + [("a", "b"), ("b", "b")] * 6
    hot = play(small_task(threshold=5), paths, fogs=2).paths[0]
    assert (hot.path, hot.count, hot.low) == (("a", "b"), 9, 9)
    assert hot.high >= 12


def test_under_local_pruning_the_cloud_sees_no_pruned_count():
    tap = Tap()
    play(small_task(threshold=5), network=tap)
    assert [len(packet.message.estimates) // 24 for packet in tap.of(Tally)] == [2, 2]


@pytest.mark.parametrize("pruning", ["local", "global"])
def test_each_fog_node_grows_only_its_region(pruning):
    paths = [("a", "b"), ("c", "c")] * 6 + [("a", "c"), ("a", "b")]
    task, tap = small_task(regions={"fog0": ("[ab]",), "fog1": ("c",)}, pruning=pruning), Tap()
    result = play(task, paths, tap, fogs=2)
    assert [(hot.path, hot.count, hot.high) for hot in result.paths] == [
        (("a", "b"), 6, 6),
        (("c", "c"), 6, 6),
    ]
    assert tap.of(Announce, sender="fog1")[-1].message.prefixes == b"\2\0"


@pytest.mark.parametrize("pruning", ["local", "global"])
def test_a_fog_node_that_never_returns_makes_the_result_partial(pruning):
    task, tap = small_task(pruning=pruning, timing=Timing(patience=60)), Tap()
    rehearsal = stage(task, network=tap, fogs=2)
    task_id = rehearsal.submit(task)
    rehearsal.run_until(lambda: tap.sent[-1].sender == "fog1" and tap.of(Tally, sender="fog1"))
    rehearsal.stop("fog1")
    result = rehearsal.finish(task_id)
    assert result.state == "partial"
    assert result.missing == {"fog1": "it was silent for over 60 seconds"}
    assert counts(result.levels[0].paths) == truth(length=1)
    assert counts(result.paths) == truth(CROWD[::2])

    rehearsal.start("fog1")
    rehearsal.run_for(60)
    assert rehearsal.stores["fog1"].records.keys() == {f"ended/{task_id.hex()}"}


def test_a_trie_that_dies_out_gives_an_empty_result():
    result = play(small_task(threshold=50))
    assert (result.state, result.paths) == ("done", ())
    assert [level.candidates for level in result.levels] == [3, 0]


def test_a_five_day_task_runs_each_level_as_its_window_closes():
    paths = [("a", "b", "c", "b", "a")] * 5 + [("b",) * 5] * 3
    windows = tuple(EPOCH + day * DAY for day in range(6))
    task = small_task(length=5, steps=Steps(windows=windows))
    rehearsal = stage(task, paths)
    task_id = rehearsal.submit(task)
    for day in range(1, 6):
        # Everyone sleeps through the day, and the fog node too is away for longer than patience.
        for name in ("fog0", *rehearsal.paths):
            rehearsal.stop(name)
        rehearsal.now = windows[day] - 60
        for name in ("fog0", *rehearsal.paths):
            if (name, day) != ("worker0", 2):
                rehearsal.start(name)
        rehearsal.run_for(59)
        [status] = statuses(rehearsal, task_id)
        assert (status.levels_done, status.next_window) == (day - 1, windows[day])
        assert status.fogs[0].stage == "window"
        rehearsal.run_for(30)
        so_far = Result.from_json(rehearsal.ask(AskResult, task_id))
        assert so_far.state == ("running" if day < 5 else "done")
        assert counts(so_far.levels[-1].paths) == truth(paths[day == 2 :], day)


@pytest.mark.parametrize("from_kind", [Announce, Release])
def test_an_outage_longer_than_a_round_costs_time_but_not_the_task(from_kind):
    task, tap = small_task(length=1), Tap()
    rehearsal = stage(task, network=tap)
    ends = []

    def outage(packet):
        if not ends and isinstance(packet.message, from_kind):
            ends.append(rehearsal.now + 10 * task.timing.round)
        cut = ends and rehearsal.now < ends[0] and "worker" in packet.sender + packet.recipient
        return [] if cut else None

    tap.rule = outage
    result = rehearsal.finish(rehearsal.submit(task))
    assert counts(result.paths) == truth(length=1)


def test_tasks_run_side_by_side_and_one_can_be_cancelled():
    live = small_task(steps=Steps(windows=(0, 1, EPOCH + DAY)))
    rehearsal = stage(live)
    cancelled, long, short = map(rehearsal.submit, (live, small_task(), small_task(length=1)))
    assert counts(rehearsal.finish(long).paths) == truth()
    assert counts(rehearsal.finish(short).paths) == truth(length=1)
    rehearsal.ask(Cancel, cancelled)
    rehearsal.ask(Cancel, long)
    rehearsal.start("cloud")
    assert [status.state for status in statuses(rehearsal)] == ["cancelled", "done", "done"]
    assert counts(rehearsal.finish(cancelled).levels[0].paths) == truth(length=1)
    assert rehearsal.parties["fog0"].tasks == {}


def test_a_requester_sees_only_its_own_tasks():
    rehearsal = stage(small_task())
    rehearsal.add("rival", Role.REQUESTER)
    task_id = rehearsal.submit(small_task())
    for _ in ("while it runs", "and afterwards"):
        assert statuses(rehearsal, name="rival") == []
        for kind in (AskStatus, AskResult, Cancel):
            with pytest.raises(InputError, match="you have no task"):
                rehearsal.ask(kind, task_id, name="rival")
        assert rehearsal.finish(task_id).state == "done"


def test_one_requester_cannot_take_every_slot():
    rehearsal = stage(small_task(), [])
    rehearsal.add("rival", Role.REQUESTER)
    task_ids = [rehearsal.submit(small_task()) for _ in range(64)]
    with pytest.raises(InputError, match="you have 64 running tasks"):
        rehearsal.submit(small_task())
    rehearsal.ask(Submit, msgspec.json.encode(small_task()), name="rival")
    assert len(statuses(rehearsal, name="rival")) == 1
    rehearsal.ask(Cancel, task_ids[0])
    assert rehearsal.submit(small_task()) not in task_ids


def test_a_submission_whose_reply_is_lost_is_still_one_task():
    lost = []

    def rule(packet):
        if isinstance(packet.message, Reply) and len(lost) < 5:
            lost.append(packet)
            return []
        return None

    tap = Tap(rule)
    rehearsal = stage(small_task(), network=tap)
    rehearsal.submit(small_task())
    assert len(tap.of(Submit)) == 6
    assert len(statuses(rehearsal)) == 1


def test_the_cloud_explains_a_task_that_it_cannot_take():
    rehearsal = stage(small_task())
    rehearsal.stop("fog0")
    with pytest.raises(InputError, match="no fog node is connected"):
        rehearsal.ask(Submit, msgspec.json.encode(small_task()))
    with pytest.raises(InputError, match="epsilon must be a number"):
        rehearsal.ask(
            Submit, msgspec.json.encode(small_task()).replace(b'"epsilon":1.0', b'"epsilon":-1')
        )


BIG = Grid(Box(0, 0, 1, 1), 30, 30)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"epsilon": float("nan")}, "epsilon must be"),
        ({"alpha": 1.5}, "alpha must be"),
        ({"length": 0}, "length must be"),
        ({"top": "10"}, "top must be"),
        ({"keep": 5}, "keep must be a whole number from 10"),
        ({"method": "bsl"}, "method must be one of"),
        ({"method": "sr", "noise_epsilon": 1}, "noise needs method"),
        ({"g": 2}, "g must be"),
        ({"method": "esr", "level_epsilons": (0.4,)}, "add up to epsilon"),
        ({"regions": {"north": ("z*",)}}, "matches no place"),
        ({"steps": Steps(windows=(0, 1))}, "one window for each step"),
        ({"reach": Reach.of([[0], [1], [7]])}, "reachable places"),
        ({"places": BIG, "method": "esr"}, "36,000 candidates, and the limit is 20,000"),
        ({"places": BIG, "keep": 300}, "270,000 candidates, and the limit is 200,000"),
        ({"places": ("a", "b")}, "places must be"),
    ],
)
def test_an_impossible_task_is_refused_in_one_line(changes, words):
    with pytest.raises(InputError, match=words):
        small_task(**changes)


def test_a_bounded_step_brings_many_places_under_the_limit():
    assert Task(places=BIG, reach=Reach.of([place] for place in range(900))).max_kept == 40
    with pytest.raises(InputError, match="two places are named 'a'"):
        NamedPlaces(("a", "a"))


def test_precision_counts_ties_with_the_last_true_place():
    true = {("a",): 9, ("b",): 5, ("c",): 5, ("d",): 1}
    assert precision([("a",), ("c",)], true, 2) == 1
    assert precision([("d",), ("b",)], true, 2) == 0.5
    assert precision([("a",)], true, 10) == 0.25


def test_the_privacy_statement_claims_what_the_method_gives():
    exact, sr, noisy = (
        play(small_task(**changes)).privacy
        for changes in ({}, {"method": "sr"}, {"method": "esr", "noise_epsilon": 2})
    )
    assert (exact.local_epsilon, exact.count_epsilon, exact.count_delta) == (0, None, None)
    assert "can reveal individuals" in exact.not_protected[0]
    assert any("too small for the usual margin" in line for line in exact.not_protected)
    assert sr.local_epsilon is None
    assert any("not differentially private" in line for line in sr.not_protected)
    assert not any("differentially" in line for line in sr.protected)
    assert (noisy.local_epsilon, noisy.count_epsilon) == (1, 2)
    assert 0 < noisy.exposure <= noisy.count_delta
