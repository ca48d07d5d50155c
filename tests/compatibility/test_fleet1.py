"""Files of the first version with names, uploads and backups must open for ever.

Their keys are for this test alone. The state was saved with a weekly task after its first run, a
poplar task in the sketch of its second level, one that two workers had yet to get their uploads
into, and a task that every worker had declined.
"""

import json
from contextlib import closing

import msgspec
import pytest

import hushpath
from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.wire.messages import AskRuns, Cancel, CountShare, Upload
from hushpath.roles.service.backup import restore
from hushpath.roles.service.budget_home import BudgetHome
from hushpath.roles.service.config import WorkerConfig, load_config
from hushpath.roles.storage import StateFolder

from support.commands import in_process
from support.fleets import PATHS, WEEK, fleet, policy, runs, sleep_until
from support.releases import copy_of
from support.scenes import Tap, counts, truth

SAVED = EPOCH + 60
RULES = policy(total_epsilon=100, max_epsilon=20, budget_period=4 * WEEK)


@pytest.fixture
def old(tmp_path):
    return copy_of("fleet1", tmp_path)


def resume(old, state, tap):
    run = fleet(RULES, network=tap, teller=RULES)
    run.now = SAVED
    identities = [hushpath.load_identity(key) for key in sorted(old.glob("*.key"))]
    for each in identities:
        run.install(each, state.store(f"{each.certificate.role}/{each.name}"))
    for each in identities:
        run.start(each.name)
    run.run_for(10)
    return run


def first_result(old):
    [result] = json.loads((old / "results.json").read_text())["results"]
    return hushpath.Result.from_json(json.dumps(result))


def has_every_key(now, then):
    if isinstance(then, dict):
        return all(key in now and has_every_key(now[key], each) for key, each in then.items())
    if isinstance(then, list):
        return all(has_every_key(*pair) for pair in zip(now, then, strict=True))
    return True


def test_every_task_carries_on(old):
    tap = Tap()
    with closing(StateFolder(old / "state")) as state:
        run = resume(old, state, tap)
        ids = {each.name: bytes.fromhex(each.id) for each in runs(run)}
        assert run.finish(ids["commute"]) == first_result(old)
        assert counts(run.finish(ids["counting"]).paths) == pytest.approx(truth(PATHS), abs=1)
        shares = [each.message for each in tap.of(CountShare)]
        assert {each.level for each in shares if each.task == ids["counting"]} == {2}
        assert counts(run.finish(ids["uploading"]).paths) == truth(PATHS)
        assert {each.sender for each in tap.of(Upload)} == {"worker0", "worker1"}
        assert runs(run, "declined")[0].declined == {"method": len(PATHS)}
        saved = json.loads((old / "status.json").read_text())["tasks"]
        assert has_every_key(json.loads(run.ask(AskRuns, None)), saved)
        assert len(msgspec.convert(saved, list[hushpath.TaskStatus])) == 4
        run.ask(Cancel, ids["declined"])
        sleep_until(run, EPOCH + WEEK + 10)
        second = run.finish(bytes.fromhex(runs(run, "commute")[-1].id))
        assert (second.run, second.workers) == (2, len(PATHS))
        assert run.parties["worker0"].spent == 60


def test_the_backup_is_restored(old):
    restore(old / "state.backup", old / "restored")
    with closing(StateFolder(old / "restored")) as state:
        run = resume(old, state, Tap())
        [weekly] = runs(run, "commute")
        assert run.finish(bytes.fromhex(weekly.id)) == first_result(old)
        assert weekly.repeats.every == WEEK
        assert run.parties["teller"].tasks == {}


def test_the_ledger_and_the_note_beside_the_key(old, capsys, monkeypatch):
    key = old / "worker0.key"
    monkeypatch.setattr(
        "hushpath.cli.commands.state.time", type("Clock", (), {"time": lambda: SAVED})
    )
    shown = json.loads(in_process(capsys, "ledger", "--key", key, "--json")[1])
    saved = json.loads((old / "ledger.json").read_text())
    assert has_every_key(shown, saved)
    assert [each["workers"][0]["left"] for each in (shown, saved)] == [60, 60]
    (old / "state").rename(old / "gone")
    refused = pytest.raises(hushpath.InputError, match="no longer there")
    with closing(StateFolder(old / "empty")) as state, BudgetHome(state) as home, refused:
        home.take_in(key, hushpath.load_identity(key))
    with closing(StateFolder(old / "gone")) as state, BudgetHome(state) as home:
        home.take_in(key, hushpath.load_identity(key))


def test_task_and_configuration_files(old):
    task = hushpath.load_task(old / "task.toml")
    assert (task.name, task.every) == ("commute", WEEK)
    assert load_config(WorkerConfig, old / "worker.toml", {}).policy.budget_period == 4 * WEEK
