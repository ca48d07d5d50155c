"""Neither loss nor the requester can leave a worker in a smaller crowd than the task promises."""

from collections import Counter

import pytest

from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.trips import Steps
from hushpath.protocol.wire.messages import Groups, Intention, Recovery, Report, Shares

from support.scenes import Tap, notices, own_buckets, play, seeded, small_task, stage
from support.seating import losing_reports, seating

BRIEF = Timing(round=5, grace=1, patience=60)


def leaving(workers, kind, level=2, until=None, **changes):
    """So many of twenty workers send nothing more, from their first message of this kind."""
    gone = set()

    def rule(packet):
        message, name = packet.message, packet.sender
        if isinstance(message, kind) and message.level == level and int(name[6:]) < workers:
            gone.add(name)
        return [] if name in gone and (until is None or rehearsal.now < EPOCH + until) else None

    tap, task = Tap(rule), small_task(min_workers=20, timing=BRIEF, **changes)
    rehearsal = stage(task, network=tap)
    result = rehearsal.finish(rehearsal.submit(task))
    opened = {packet.message.level for packet in tap.of(Recovery)}
    return result, opened, rehearsal.now - EPOCH


@pytest.mark.parametrize("kind", [Intention, Shares, Report])
@pytest.mark.parametrize("workers", [5, 12])
def test_a_crowd_that_has_shrunk_is_waited_for_and_never_counted(kind, workers):
    result, opened, seconds = leaving(workers, kind)
    assert (result.state, opened) == ("failed", {1})
    assert f"only {20 - workers} workers answered, and the level needs 16" in result.missing["fog0"]
    assert seconds > BRIEF.patience


@pytest.mark.parametrize("kind", [Intention, Shares, Report])
def test_the_tolerated_loss_is_counted_and_shown(kind):
    result, _, _ = leaving(4, kind)
    assert [(each.dropouts, each.counted) for each in result.levels] == [(0, 20), (4, 16)]


def test_workers_who_sit_out_are_part_of_the_crowd():
    result, _, _ = leaving(0, Report, method="esr")
    assert (result.state, result.levels[0].counted, result.levels[0].dropouts) == ("done", 10, 0)


def test_a_crowd_that_returns_within_the_patience_is_counted():
    result, _, _ = leaving(12, Intention, until=30)
    assert result.state == "done"
    assert result.levels[1].counted >= 16


def test_workers_who_left_between_a_live_tasks_levels_are_missed():
    windows = (0, 1, EPOCH + 3600)
    task = small_task(min_workers=20, timing=BRIEF, steps=Steps(windows=windows))
    rehearsal = stage(task)
    task_id = rehearsal.submit(task)
    rehearsal.run_for(60)
    for number in range(3):
        rehearsal.stop(f"worker{number}")
    assert [level.dropouts for level in rehearsal.finish(task_id).levels] == [0, 3]


PLACES, PATHS = own_buckets(60)
WIDE = small_task(places=PLACES, length=1, top=60, g=8, timing=BRIEF)


def counted_seats(lost):
    result, ring, _ = losing_reports(WIDE, PATHS, lost)
    return {ring.index(f"worker{hot.path[0][1:]}") for hot in result.paths}, result.privacy


@pytest.mark.parametrize(("piece", "opened"), [(3, False), (6, False), (7, True)])
def test_no_piece_is_opened_that_is_smaller_than_a_group_after_its_dropouts(piece, opened):
    inside = set(range(7, 7 + piece))
    lost = set(range(14 + piece)) - inside
    seats, _ = counted_seats(lost)
    assert seats == set(range(60)) - lost - (set() if opened else inside)


@pytest.mark.parametrize(("neighbours", "counted"), [(3, False), (4, True)])
def test_a_report_needs_enough_neighbours_and_the_odds_show_how_few_it_had(neighbours, counted):
    """Seat 7 keeps only its farthest neighbours on one side."""
    seats, privacy = counted_seats(set(range(15 - neighbours)) - {7})
    assert (7 in seats) == counted
    assert (privacy.exposure >= 0.1**4) == counted


def test_an_attempt_that_cuts_most_workers_off_is_tried_again():
    task = small_task(places=PLACES, length=1, top=60, min_group=40, timing=BRIEF)
    result, _, rehearsal = losing_reports(task, PATHS, {0, 1, 30, 31})
    [(_, failure)] = notices(rehearsal, "attempt_failed")
    assert failure["reason"] == "only 0 of 60 participants kept enough neighbours"
    assert result.levels[0].counted == 60


NOISY = small_task(
    places=PLACES, length=1, noise_epsilon=1, collusion=0.01, dropout=0.45, timing=BRIEF
)


def test_with_noise_a_split_ring_is_not_unmasked():
    """At these rates g is 15, so two gaps of 14 split a ring of 64."""
    _, _, rehearsal = losing_reports(NOISY, PATHS + PATHS[:4], {*range(14), *range(32, 46)})
    [(_, failure)] = notices(rehearsal, "attempt_failed")
    assert "split a ring" in failure["reason"]


def test_gaps_that_one_colluder_each_would_complete_show_in_delta():
    result, _, rehearsal = losing_reports(NOISY, PATHS + PATHS[:4], {*range(13), *range(32, 45)})
    assert not notices(rehearsal, "attempt_failed")
    assert 0.01**2 < result.privacy.count_delta < 0.01


def test_the_tasks_id_and_the_workers_keys_do_not_fix_the_order():
    def order(fogs_seed):
        tap, task = Tap(), small_task(length=1)
        rehearsal = stage(task, network=tap)
        rehearsal._entropy, shared = seeded(fogs_seed), rehearsal._entropy
        rehearsal.start("fog0")
        rehearsal._entropy = shared
        rehearsal.finish(task_id := rehearsal.submit(task))
        return task_id, seating(rehearsal, tap)

    (one_id, one), (other_id, other) = order(1), order(2)
    assert one_id == other_id
    assert Counter(one) == Counter(other)
    assert one != other


def test_the_order_is_drawn_after_joining_and_kept_through_levels_and_restarts():
    tap, task = Tap(), small_task(steps=Steps(windows=(0, EPOCH + 60, EPOCH + 120)))
    rehearsal = stage(task, network=tap)
    task_id, store = rehearsal.submit(task), rehearsal.stores["fog0"]
    rehearsal.run_for(30)
    assert [len([*store.scan(kind, bytes)]) for kind in ("joined/", "salt/")] == [20, 0]
    rehearsal.run_for(60)
    assert len([*store.scan("salt/", bytes)]) == 1
    rehearsal.start("fog0")
    assert rehearsal.finish(task_id).state == "done"
    assert len(seating(rehearsal, tap, level=1)) == 20
    assert seating(rehearsal, tap, level=1) == seating(rehearsal, tap, level=2)


def test_groups_are_told_the_true_size_without_noise():
    play(small_task(length=1), network=(tap := Tap()))
    assert {packet.message.group_sizes for packet in tap.of(Groups)} == {(20).to_bytes(4, "little")}
