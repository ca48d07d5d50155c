"""How long rounds wait for workers that have fallen silent. The clock is fake."""

import pytest

from hushpath.analysis.in_memory import LATENCY
from hushpath.protocol.wire.messages import Announce, Intention

from support.scenes import Tap, play, small_task, stage

TASK = small_task(length=4)
GRACE = TASK.timing.grace
PATHS = [("a", "b", "c", "a")] * 20


def deaf(workers, levels):
    def rule(packet):
        message = packet.message
        lost = isinstance(message, Announce) and message.level in levels
        return [] if lost and packet.recipient in workers else None

    return Tap(rule)


def test_a_dead_worker_costs_one_grace_and_then_a_tenth():
    levels = play(TASK, PATHS, deaf({"worker0"}, {1, 2, 3, 4})).levels
    assert [level.counted for level in levels] == [19] * 4
    assert levels[0].seconds >= GRACE
    assert [level.seconds for level in levels[1:]] == pytest.approx([GRACE / 10] * 3, abs=0.05)


def test_a_worker_that_missed_a_level_takes_part_in_the_next():
    levels = play(TASK, PATHS, deaf({"worker0"}, {1})).levels
    assert [level.counted for level in levels] == [19, 20, 20, 20]


def test_a_late_answer_wins_back_the_whole_grace():
    """Its first answer comes after the round has closed, and its others take half of the grace."""

    def network(packet):
        message, delay = packet.message, LATENCY
        if isinstance(message, Intention) and packet.sender == "worker0":
            delay = 1.3 * GRACE if message.level == 1 else GRACE / 2
        return [(delay, packet)]

    counted = [level.counted for level in play(TASK, PATHS, network).levels]
    assert counted == [19, 20, 20, 20]


def test_a_worker_that_returns_during_the_round_is_waited_for():
    tap = deaf({"worker0"}, {1})

    def network(packet):
        slow = packet.sender == "worker0" and isinstance(packet.message, Intention)
        return [(GRACE / 2, packet)] if slow else tap(packet)

    rehearsal = stage(TASK, PATHS, network)
    task_id = rehearsal.submit(TASK)
    rehearsal.run_until(lambda: any(each.message.level == 2 for each in tap.of(Announce)))
    rehearsal.start("worker0")
    assert [level.counted for level in rehearsal.finish(task_id).levels] == [19, 20, 20, 20]


def test_a_newly_silent_worker_gets_the_whole_grace():
    first, second = deaf({"worker0"}, {1, 2, 3, 4}), deaf({"worker1"}, {2})
    levels = play(TASK, PATHS, lambda packet: first(packet) and second(packet)).levels
    assert [level.counted for level in levels] == [19, 18, 19, 19]
    assert levels[1].seconds >= GRACE
