"""Workers that only visit, and servers that are away, lost or restarted. The clock is fake."""

import msgspec
import pytest
from msgspec.structs import replace

from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.poplar import holdings, uploads, worker_side
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.trips import DAY, Steps
from hushpath.protocol.wire.messages import AskStatus, CountShare, Keys, Sketch, UploadReceipt
from hushpath.protocol.wire.status import TaskStatus

from support.scenes import CROWD, Tap, counts, small_task, truth
from support.schedules import EncodingStore
from support.uploads import UploadSchedule, paused, poplar_task, stage_uploads

TASK = poplar_task()


def status(run, task_id):
    return msgspec.json.decode(run.ask(AskStatus, task_id), type=list[TaskStatus])[0]


def away(task, paths=CROWD, **options):
    run = stage_uploads(task, paths, **options)
    for worker in run.paths:
        run.stop(worker)
    return run


def visit(run, name):
    run.start(name)
    worker, done = run.parties[name], []
    worker.stays_connected = False
    worker.begin_visit(run.now)
    run.run_until(lambda: done.extend(filter(None, [worker.end_visit(run.now)])) or done, 60)
    run.stop(name)
    return done[0]


def test_workers_that_are_never_online_together_are_all_counted():
    run = away(TASK)
    task_id = run.submit(TASK)
    run.run_for(1)
    for worker in run.paths:
        assert visit(run, worker).uploaded == (task_id.hex(),)
        run.run_for(2)
    again = visit(run, "worker0")
    assert (again.uploaded, again.uploaded_earlier, again.come_back) == ((), (task_id.hex(),), None)
    now = status(run, task_id)
    assert (now.fogs[0].stage, now.fogs[0].answered) == ("uploads", 20)
    assert now.uploads_close == pytest.approx(EPOCH + TASK.timing.collect, abs=1)
    assert counts(run.finish(task_id).paths) == truth()


def test_a_worker_that_comes_early_is_told_when_to_return_and_is_not_yet_charged():
    windows = (EPOCH, EPOCH + 50, EPOCH + 100)
    task = poplar_task(steps=Steps(windows=windows), noise_epsilon=1)
    run = away(task, CROWD[:2])
    task_id = run.submit(task)
    run.run_for(60)
    early = visit(run, "worker0")
    assert (early.uploaded, early.come_back) == ((), windows[-1])
    assert list(run.stores["worker0"].scan("spent/", float)) == []
    run.start("worker1")
    run.run_for(120)
    assert visit(run, "worker0").uploaded == (task_id.hex(),)
    assert run.finish(task_id).workers == 2


def test_a_visit_says_why_it_takes_no_part():
    run = away(TASK, policy=Policy(require_noise=True, min_g=3, min_group=3))
    exact, online = run.submit(TASK).hex(), run.submit(small_task(noise_epsilon=1)).hex()
    run.run_for(1)
    skipped = visit(run, "worker0").skipped
    assert "require_noise" in skipped[exact]
    assert "stays connected" in skipped[online]
    assert run.stores["worker0"].records == {}


def test_a_visit_before_the_tellers_keys_is_told_to_come_back():
    run, _, task_id, _ = paused(TASK, Keys, paths=CROWD[:1])
    assert list(visit(run, "worker0").waiting) == [task_id.hex()]


def test_a_worker_that_missed_its_receipt_learns_of_it_at_its_next_visit():
    run, tap, task_id, _ = paused(TASK, UploadReceipt, paths=CROWD[:1])
    tap.rule = None
    done = visit(run, "worker0")
    assert (*done.uploaded, *done.uploaded_earlier) == (task_id.hex(),)
    assert run.finish(task_id).workers == 1


@pytest.mark.parametrize("when", ["from the start", "while counting"])
def test_an_absent_teller_is_waited_for_and_named(when):
    if when == "from the start":
        run = stage_uploads(TASK, CROWD[:3])
        run.stop("teller")
        task_id = run.submit(TASK)
    else:
        run, tap, task_id, _ = paused(TASK, Sketch, paths=CROWD[:3])
        run.stop("teller")
        tap.rule = None
    run.run_for(4 * TASK.timing.patience)
    now = status(run, task_id)
    assert (now.state, now.teller.name, now.teller.connected) == ("running", "teller", False)
    run.start("teller")
    assert counts(run.finish(task_id).paths) == truth(CROWD[:3])


def test_a_teller_that_never_comes_ends_the_task_when_it_expires():
    run = stage_uploads(TASK, [])
    run.stop("teller")
    task_id = run.submit(TASK)
    run.now += 8 * DAY
    result = run.finish(task_id)
    assert (result.state, "still away" in result.missing["teller"]) == ("failed", True)


@pytest.mark.parametrize("lost", ["silent", "cut off from the teller"])
def test_a_lost_fog_node_is_left_out_of_the_tellers_share_too(lost):
    """The teller has counted that fog node's reports, and must not add them in."""
    from_fog1 = lambda packet: packet.sender == "fog1"  # noqa: E731
    run, tap, task_id, _ = paused(
        TASK, CountShare if lost == "silent" else Sketch, from_fog1, fogs=2
    )
    if lost == "silent":
        run.stop("fog1")
    else:
        tap.rule = lambda packet: (
            [] if {packet.sender, packet.recipient} == {"fog1", "teller"} else None
        )
    result = run.finish(task_id)
    assert (result.state, counts(result.paths)) == ("partial", truth(CROWD[::2]))
    assert ("silent" if lost == "silent" else "could not reach") in result.missing["fog1"]


def test_too_few_uploads_are_not_counted():
    tap, task = Tap(), replace(TASK, min_workers=21, timing=Timing(collect=5))
    run = stage_uploads(task, network=tap)
    assert "only 20 workers uploaded" in run.finish(run.submit(task)).missing["fog0"]
    assert tap.of(Sketch) == []


@pytest.mark.parametrize("noise", [None, 5])
def test_every_schedule_of_faults_counts_each_upload_once_and_draws_noise_once(monkeypatch, noise):
    monkeypatch.setattr(uploads, "_BATCH_REPORTS", 3)
    outcomes = [UploadSchedule(seed, noise).run() for seed in range(30)]
    assert sum(outcome.restarts for outcome in outcomes) > 60


def without_the_upload(record):
    return None if isinstance(record, worker_side._Stored) else record


def without_the_total(record):
    return None if isinstance(record, holdings._Total) and record.level > 1 else record


@pytest.mark.parametrize(
    ("forget", "finding"),
    [
        (without_the_upload, "Upload was made twice"),
        (without_the_total, "wrong sum"),
    ],
)
def test_the_schedules_find_a_record_that_is_forgotten(monkeypatch, forget, finding):
    real = EncodingStore.get
    monkeypatch.setattr(EncodingStore, "get", lambda *asked: forget(real(*asked)))
    with pytest.raises(AssertionError, match=finding):  # noqa: PT012
        for seed in range(100):
            UploadSchedule(seed, crashes=0.1).run()
