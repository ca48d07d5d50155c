"""Names, tasks that repeat, and the results that the cloud keeps."""

import json
import time
from datetime import datetime

import pytest

from hushpath import InputError, Result, Steps
from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.task.trips import DAY
from hushpath.protocol.wire.messages import (
    AskResult,
    AskRuns,
    AskStatus,
    Cancel,
    Delete,
    Offer,
    StopRepeating,
)
from hushpath.traces.task_file import parse_task

from support.fleets import (
    LISBON,
    METHODS,
    PATHS,
    WEEK,
    fleet,
    in_lisbon,
    live_task,
    runs,
    sleep_until,
    task_of,
)
from support.live_roles import AT_ONCE, LiveRoles
from support.scenes import Tap, counts, notices, truth


def ids(statuses):
    return [bytes.fromhex(each.id) for each in statuses]


@pytest.mark.parametrize("method", METHODS)
def test_a_task_repeats_through_a_restart_and_only_the_cloud_knows(method):
    tap = Tap()
    run = fleet(network=tap)
    first = run.finish(run.submit(live_task(method, name="commute", every=WEEK)))
    run.start("cloud")
    sleep_until(run, EPOCH + WEEK + 1)
    second = run.finish(ids(runs(run, "commute"))[-1])
    assert [(each.name, each.run, each.scheduled) for each in (first, second)] == [
        ("commute", 1, EPOCH),
        ("commute", 2, EPOCH + WEEK),
    ]
    assert counts(second.paths) == truth(PATHS)
    assert second.task.steps.windows == tuple(edge + WEEK for edge in first.task.steps.windows)
    signed = {key for each in tap.of(Offer) for key in json.loads(each.message.assignment)["task"]}
    assert "length" in signed
    assert not signed & {"name", "every"}


@pytest.mark.parametrize(("step", "hours"), [(DAY, [8, 8, 8]), (3600, [8, 9, 10])])
def test_windows_keep_their_local_time_when_the_clocks_change(step, hours):
    start = datetime(2027, 3, 20, 8, tzinfo=LISBON).timestamp()
    steps = Steps(timezone="Europe/Lisbon", windows=(start, start + step, start + 2 * step))
    run = fleet()
    run.ask(Cancel, run.submit(task_of("full", steps=steps, name="commute", every=WEEK)))
    for week, shorter in ((1, 0), (2, 3600)):
        sleep_until(run, start + week * WEEK - shorter + 1)
        latest = ids(runs(run, "commute"))[-1]
        windows = Result.from_json(run.ask(AskResult, latest)).task.steps.windows
        assert windows[0] == start + week * WEEK - shorter
        assert [in_lisbon(edge).hour for edge in windows] == hours
        run.ask(Cancel, latest)


def test_of_the_runs_that_were_due_while_the_cloud_was_down_only_the_latest_begins():
    run = fleet(paths=PATHS * 2, fogs=2)
    run.finish(run.submit(live_task("full", name="commute", every=WEEK)))
    run.stop("cloud")
    run.now = EPOCH + 3 * WEEK + DAY
    run.start("cloud")
    run.run_for(30)
    statuses = runs(run, "commute")
    late = run.finish(ids(statuses)[-1])
    assert [each.run for each in statuses] == [1, 4]
    assert (late.state, late.workers, late.task.steps.windows[0]) == ("done", 12, EPOCH + 3 * WEEK)
    assert (statuses[-1].repeats.missed, statuses[-1].repeats.next_run) == (2, EPOCH + 4 * WEEK)
    assert notices(run, "runs_missed") == [("cloud", {"name": "commute", "runs": 2})]


def test_a_start_in_the_past_brings_no_flood_of_runs():
    run = fleet()
    run.finish(run.submit(live_task("full", EPOCH - 10.5 * WEEK, name="commute", every=WEEK)))
    sleep_until(run, EPOCH + WEEK / 2 + 1)
    assert [(each.run, each.repeats.missed) for each in runs(run)] == [(1, 0), (2, 0)]


def test_a_fog_node_that_is_away_when_a_run_begins_is_waited_for():
    run = fleet(paths=PATHS * 2, fogs=2)
    run.finish(run.submit(live_task("full", name="commute", every=WEEK)))
    run.stop("fog1")
    sleep_until(run, EPOCH + WEEK + 10)
    run.start("fog1")
    assert run.finish(ids(runs(run))[-1]).workers == 12


def test_a_run_that_cannot_begin_says_why_and_begins_when_it_can():
    run = fleet()
    task_id = run.submit(live_task("full", name="commute", every=WEEK))
    run.stop("fog0")
    assert run.finish(task_id).state == "failed"
    sleep_until(run, EPOCH + WEEK + 30)
    assert "no fog node is connected" in runs(run)[-1].repeats.problem
    assert len(notices(run, "run_delayed")) == 1
    run.start("fog0")
    run.run_for(15)
    assert [(each.run, each.repeats.problem) for each in runs(run)] == [(1, None), (2, None)]


def test_a_stopped_task_stays_stopped_and_its_name_carries_on():
    run, task = fleet(), live_task("full", name="commute", every=WEEK)
    first = run.submit(task)
    other = run.submit(live_task("full", name="commute-2", every=2 * WEEK))
    with pytest.raises(InputError, match="commute is still running or repeating"):
        run.submit(task)
    run.ask(StopRepeating, "commute")
    assert (run.finish(first).state, run.finish(other).state) == ("done", "done")
    run.start("cloud")
    sleep_until(run, EPOCH + WEEK + 60)
    assert [each.repeats for each in runs(run, "commute")] == [None]
    assert runs(run, "commute-2")[0].repeats.every == 2 * WEEK
    assert run.finish(run.submit(task_of("full", name="commute"))).run == 2


def test_revoking_a_requester_stops_its_repeating_tasks():
    run = fleet()
    run.finish(run.submit(task_of("full", name="commute", every=DAY)))
    run.parties["cloud"].revoke(run.authority.revoke([run.identities["requester"].peer], 1))
    sleep_until(run, run.now + DAY + 60)
    assert len(notices(run, "task_submitted")) == 1
    assert notices(run, "repeating_stopped")[0][1]["reason"] == "its requester was revoked"


def test_another_requester_can_neither_see_nor_stop_nor_delete():
    run = fleet()
    run.add("rival", Role.REQUESTER)
    once = run.submit(task_of("full"))
    run.finish(run.submit(task_of("full", name="commute", every=WEEK)))
    run.finish(once)
    assert run.ask(AskRuns, "commute", name="rival") == b"[]"
    run.ask(StopRepeating, "commute", name="rival")
    run.ask(Delete, once, name="rival")
    assert [bool(each.repeats) for each in runs(run)] == [False, True]


def test_only_a_result_that_nothing_depends_on_is_deleted():
    run = fleet()
    task_id = run.submit(task_of("full", name="commute", every=WEEK))
    with pytest.raises(InputError, match="still running"):
        run.ask(Delete, task_id)
    run.finish(task_id)
    with pytest.raises(InputError, match="which still repeats"):
        run.ask(Delete, task_id)
    run.ask(StopRepeating, "commute")
    for _ in range(2):
        run.ask(Delete, task_id)
    run.start("cloud")
    with pytest.raises(InputError, match="you have no task"):
        run.ask(AskStatus, task_id)
    assert [key.partition("/")[0] for key in run.stores["cloud"].records] == ["ended"]


def test_results_expire_but_not_the_latest_of_a_task_that_repeats():
    run = fleet()
    run.retention = 2 * DAY
    run.start("cloud")
    run.finish(run.submit(task_of("full")))
    run.finish(run.submit(task_of("full", name="commute", every=WEEK)))
    once, weekly = runs(run)
    assert (once.kept_until, weekly.kept_until) == (once.ended + 2 * DAY, None)
    sleep_until(run, once.kept_until - 1)
    assert len(runs(run)) == 2
    sleep_until(run, EPOCH + 3 * DAY)
    assert [each.run for each in runs(run)] == [1]
    assert not any(
        key.endswith(once.id) for key in run.stores["cloud"].records if "ended" not in key
    )
    sleep_until(run, EPOCH + WEEK + 60)
    assert [each.run for each in runs(run)] == [2]


def test_a_mistyped_region_or_teller_is_named_at_once():
    run = fleet()
    run.run_for(5)
    run.submit(task_of("full", regions={"fog0": ("a",), "fgo0": ("b", "c")}))
    run.submit(task_of("poplar", teller="teler"))
    regional, uploading = runs(run)
    assert [fog.problem for fog in regional.fogs] == [
        None,
        "no fog node named fgo0 has connected to the cloud (did you mean fog0?)",
    ]
    assert uploading.teller.problem.endswith("(did you mean teller?)")
    assert (len(notices(run, "fog_unknown")), len(notices(run, "teller_unknown"))) == (1, 1)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('every = "1M"', "must be a duration"),
        ("every = 0", "every, in seconds,"),
        ('name = "a b"', "not a usable name"),
        (f'name = "{"ab" * 16}"', "must not look like an id"),
    ],
)
def test_a_bad_name_or_period_is_refused(line, words):
    with pytest.raises(InputError, match=words):
        parse_task(f'{line}\nplaces.names = ["a"]'.encode(), EPOCH)


def test_a_repeating_task_is_named_after_its_file():
    task = parse_task(b'every = "1w"\nplaces.names = ["a"]', EPOCH)
    assert (task.name, task.every) == ("task", WEEK)
    with pytest.raises(InputError, match="needs a name"):
        task_of("full", every=WEEK)


def test_an_unknown_time_zone_is_refused_before_any_run():
    run = fleet()
    with pytest.raises(InputError, match="not a time zone"):
        run.submit(task_of("full", steps=Steps(timezone="Nowhere"), name="x", every=WEEK))
    assert runs(run) == []


async def test_a_name_stands_for_an_id_in_python():
    async with LiveRoles("memory://test") as roles:
        for path in PATHS:
            await roles.worker(path)
        requester, task = (
            roles.requester,
            task_of("full", name="commute", timing=AT_ONCE, min_workers=len(PATHS)),
        )
        for _ in range(2):
            await requester.submit(task)
            await requester.wait("commute")
        await requester.submit(live_task("full", time.time() + DAY, name="commute", every=WEEK))
        assert [each.run for each in await requester.results("commute")] == [1, 2]
        assert (await requester.result("commute")).run == 2
        assert (await requester.status("commute")).run == 3
        assert (await requester.cancel("commute@3")).repeats.every == WEEK
        assert (await requester.cancel("commute")).repeats is None
        assert [each.run for each in await requester.delete("commute")] == [1, 2, 3]
        assert await requester.tasks() == []
