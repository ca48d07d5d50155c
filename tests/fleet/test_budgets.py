"""What a worker is charged for, how its budget renews, and what a requester learns of declines."""

import pytest

from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.parties.budget import period_around
from hushpath.protocol.task.trips import DAY
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import NO_TASK, Cancel, Declines, Hello, TimedWelcome

from support.fleets import (
    METHODS,
    PATHS,
    WEEK,
    fleet,
    live_task,
    policy,
    runs,
    sleep_until,
    task_of,
)
from support.scenes import Tap, forged, notices

WEEKLY = policy(total_epsilon=4, budget_period=WEEK)
MONDAY = period_around(WEEKLY, EPOCH)[1]


def joins(run):
    """Whether the workers take a task that costs a whole budget of 4."""
    result = run.finish(run.submit(task_of("full", noise_epsilon=4)))
    assert result.declined == ({} if result.state == "done" else {"budget": len(PATHS)})
    return result.state == "done"


@pytest.mark.parametrize("method", METHODS)
def test_five_tasks_that_are_submitted_and_cancelled_cost_nothing(method):
    run = fleet()
    cancelled = [run.submit(live_task(method, EPOCH + DAY, noise_epsilon=4)) for _ in range(5)]
    run.run_for(20)
    assert len(notices(run, "task_joined")) == 5 * len(PATHS)
    wanted = run.submit(task_of(method, noise_epsilon=4))
    run.run_for(10)
    assert runs(run)[-1].declined == {"budget": len(PATHS)}
    for task_id in cancelled:
        run.ask(Cancel, task_id)
    result = run.finish(wanted)
    assert (result.state, result.workers, result.declined) == ("done", len(PATHS), {})
    assert [run.parties[worker].spent for worker in run.paths] == [4] * len(PATHS)


def test_a_budget_renews_by_its_period_and_not_by_a_restart():
    run = fleet(WEEKLY)
    assert joins(run)
    for worker in run.paths:
        run.start(worker)
    assert not joins(run)
    sleep_until(run, MONDAY + 1)
    assert [joins(run), joins(run)] == [True, False]
    assert run.parties["worker0"].spent == 8


def test_without_a_period_it_never_renews():
    run = fleet(policy(total_epsilon=4))
    assert joins(run)
    sleep_until(run, EPOCH + 30 * WEEK)
    assert not joins(run)


def test_a_task_that_was_declined_is_joined_when_the_budget_renews():
    run = fleet(WEEKLY)
    assert joins(run)
    sleep_until(run, MONDAY - 50)
    task_id = run.submit(live_task("full", MONDAY - 50, noise_epsilon=4))
    run.run_for(20)
    assert runs(run)[-1].declined == {"budget": len(PATHS)}
    assert run.finish(task_id).workers == len(PATHS)


def test_setting_the_clock_back_frees_nothing():
    run = fleet(WEEKLY)
    sleep_until(run, MONDAY + 1)
    assert joins(run)
    budget = run.parties["worker0"]._budget
    budget.advance(MONDAY - DAY)
    _, text = budget.objection(bytes(16), task_of("full", noise_epsilon=1))
    assert "0 of total_epsilon is left" in text


def test_what_the_first_release_spent_counts_in_the_first_period_only():
    run = fleet(WEEKLY)
    for worker in run.paths:
        run.stores[worker].put(f"spent/{'00' * 16}", 4.0)
        run.start(worker)
    assert not joins(run)
    sleep_until(run, MONDAY + 1)
    for worker in run.paths:
        run.start(worker)
    assert joins(run)


@pytest.mark.parametrize(
    ("method", "rule", "reason"),
    [
        ("full", {"require_noise": True}, "noise"),
        ("full", {"min_group": 9}, "groups"),
        ("esr", {"max_epsilon": 0.5}, "epsilon"),
        ("sr", {}, "method"),
        ("poplar", {"trusted_tellers": ("other",)}, "teller"),
    ],
)
def test_a_requester_sees_why_workers_declined_as_totals(method, rule, reason):
    tap = Tap()
    run = fleet(policy(**rule), fogs=2, network=tap)
    task = live_task(method, noise_epsilon=1 if method == "poplar" else None)
    task_id = run.submit(task)
    run.run_for(10)
    for name in (*run.paths, "fog0", "cloud"):
        run.stop(name) if name in run.paths else run.start(name)
    run.run_for(20)
    assert runs(run)[0].declined == {reason: len(PATHS)}
    run.ask(Cancel, task_id)
    assert run.finish(task_id).declined == {reason: len(PATHS)}
    assert max(len(each.payload) for each in tap.of(Declines)) < 64


def test_parties_that_state_no_revision_hear_nothing_new():
    def unstated(packet):
        if isinstance(hello := packet.message, Hello):
            standings = codec.unpack_standings(hello.standings)
            standings.pop(NO_TASK, None)
            return [forged(packet, Hello(hello.certificate, codec.pack_standings(standings)))]

    tap = Tap(unstated)
    run = fleet(policy(require_noise=True), network=tap)
    run.submit(live_task("full"))
    run.run_for(60)
    said = [
        codec.unpack_standings(each.message.standings) for each in tap.of(Hello, sender="worker0")
    ]
    assert {value for each in said for key, value in each.items() if key != NO_TASK} == {255}
    assert tap.of(TimedWelcome) == tap.of(Declines) == []
