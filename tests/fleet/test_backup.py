"""`backup` and `restore`, on real state folders and a fake clock."""

import contextlib
import itertools
import sqlite3

import pytest

from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.wire.messages import (
    CountShare,
    Intention,
    Offer,
    Recovery,
    SketchReply,
    TaskEnded,
)
from hushpath.roles.storage import StateFolder

from support.commands import in_process
from support.fleets import PATHS, WEEK, fleet, live_task, policy, runs, sleep_until, task_of
from support.scenes import Tap, counts, notices, truth
from support.uploads import inject


class Disks(contextlib.ExitStack):
    def __init__(self, folder, capsys):
        super().__init__()
        self.folder, self.capsys, self.states = folder, capsys, {}
        self._numbers = itertools.count()

    def mount(self, run, name, folder=None):
        state = StateFolder(folder or self.folder / name)
        self.states[name] = self.enter_context(contextlib.closing(state))
        run.stores[name] = state.store(f"{run.identities[name].certificate.role}/{name}")
        run.start(name)

    def back_up(self, name):
        """While the role has its folder open."""
        self.states[name].commit()
        file = self.folder / f"{name}.backup"
        assert in_process(self.capsys, "backup", self.states[name].folder, file)[0] == 0
        return file

    def restore(self, run, name):
        folder = self.folder / f"restored-{next(self._numbers)}"
        status, _, err = in_process(self.capsys, "restore", self.folder / f"{name}.backup", folder)
        assert (status, "warning: " in err) == (0, True)
        self.mount(run, name, folder)


@pytest.fixture
def disks(tmp_path, capsys):
    with Disks(tmp_path, capsys) as disks:
        yield disks


def first_level(run, task_id):
    run.run_until(lambda: run.parties["cloud"].tasks[task_id].levels_done)
    run.run_for(0.0015)


@pytest.mark.parametrize("server", ["cloud", "fog0"])
def test_a_restore_between_levels_loses_nothing(disks, server):
    run = fleet()
    disks.mount(run, server)
    earlier = run.submit(task_of("full"))
    result = run.finish(earlier)
    task_id = run.submit(live_task("full", run.now, name="commute", every=WEEK))
    first_level(run, task_id)
    disks.back_up(server)
    run.run_for(20)
    disks.restore(run, server)
    assert counts(run.finish(task_id).paths) == truth(PATHS)
    assert run.finish(earlier) == result
    sleep_until(run, run.now + WEEK)
    assert [each.run for each in runs(run, "commute")] == [1, 2]


def test_a_restored_cloud_cannot_have_a_run_answered_twice(disks):
    run = fleet()
    disks.mount(run, "cloud")
    run.finish(run.submit(task_of("full", noise_epsilon=1, name="commute", every=WEEK)))
    disks.back_up("cloud")
    sleep_until(run, EPOCH + WEEK + 60)
    disks.restore(run, "cloud")
    run.run_for(60)
    assert [each.state for each in runs(run)] == ["done", "failed"]
    assert run.parties["worker0"].spent == 2


def test_a_cloud_that_is_behind_its_fog_node_says_so(disks):
    run = fleet()
    disks.mount(run, "cloud")
    task_id = run.submit(live_task("full"))
    disks.back_up("cloud")
    first_level(run, task_id)
    disks.restore(run, "cloud")
    run.run_for(150)
    assert "the cloud has lost levels" in runs(run)[0].fogs[0].problem
    assert "the cloud has lost levels" in run.finish(task_id, 1000).missing["fog0"]


@pytest.mark.parametrize("servers", [["fog0"], ["teller"], ["fog0", "teller"]])
def test_a_restored_server_never_answers_a_level_again_even_for_a_lying_cloud(disks, servers):
    tap = Tap()
    run = fleet(network=tap)
    for server in servers:
        disks.mount(run, server)
    task_id = run.submit(task_of("poplar", noise_epsilon=1))
    run.run_until(lambda: tap.of(SketchReply))
    files = [disks.back_up(server) for server in servers]
    secret = run.parties["teller"].tasks[task_id]._secret
    assert not any(b"poplar/" in each.read_bytes() or secret in each.read_bytes() for each in files)
    assert run.finish(task_id).state == "done"
    offer, tap.sent = tap.of(Offer)[0].message, []
    tap.rule = lambda packet: [] if isinstance(packet.message, TaskEnded) else None
    for server in servers:
        disks.restore(run, server)
        run.run_for(5)
        inject(run, "cloud", server, offer)
        assert run.parties[server].tasks == {}
    run.run_for(100)
    assert tap.of(CountShare) == tap.of(SketchReply) == []


@pytest.mark.parametrize("period", [None, WEEK])
def test_a_restored_worker_counts_what_was_left_as_spent(disks, period, monkeypatch):
    tap = Tap()
    run = fleet(policy(total_epsilon=3, budget_period=period), network=tap)
    monkeypatch.setattr(
        "hushpath.roles.service.backup.time", type("Clock", (), {"time": lambda: run.now})
    )
    disks.mount(run, "worker0")

    def takes_part():
        tap.sent = []
        run.finish(run.submit(task_of("full", noise_epsilon=1)))
        return bool(tap.of(Intention, sender="worker0"))

    running = run.submit(task_of("full", noise_epsilon=1))
    run.run_until(lambda: tap.of(Intention, sender="worker0"))
    assert b"level/" not in disks.back_up("worker0").read_bytes()
    run.finish(running)
    assert takes_part()
    disks.restore(run, "worker0")
    assert [name for name, _ in notices(run, "budget_unknown")] == ["worker0"]
    assert not takes_part()
    run.start("worker0")
    assert run.parties["worker0"].spent == 3
    sleep_until(run, run.now + WEEK)
    run.submit(task_of("full", noise_epsilon=1))
    run.run_for(1)
    assert (len(run.parties["worker0"]._tasks) == 1) == (period is not None)


def test_a_restored_worker_counts_its_tasks_without_noise_as_used_up(disks):
    run = fleet(policy(max_exact_tasks=5))
    disks.mount(run, "worker0")
    assert run.finish(run.submit(task_of("full"))).declined == {}
    disks.back_up("worker0")
    disks.restore(run, "worker0")
    assert run.finish(run.submit(task_of("full"))).declined == {"budget": 1}


def test_a_fog_nodes_backup_holds_nothing_of_a_level_that_is_under_way(disks):
    tap = Tap()
    run = fleet(network=tap)
    disks.mount(run, "fog0")
    task_id = run.submit(task_of("full"))
    run.run_until(lambda: tap.of(Recovery))
    assert run.stores["fog0"].has("level/")
    disks.back_up("fog0")
    disks.restore(run, "fog0")
    assert not run.stores["fog0"].has("level/")
    assert run.finish(task_id).missing == {"fog0": "it no longer holds this task"}


def test_nothing_is_overwritten_and_a_wrong_file_gets_one_line(tmp_path, capsys):
    state, backup, notes = tmp_path / "cloud.state", tmp_path / "cloud.backup", tmp_path / "notes"
    notes.write_text("mine")
    StateFolder(tmp_path / "empty").close()
    with contextlib.closing(StateFolder(state)) as folder:
        folder.store("cloud/cloud").put("ended/1", 1.0)
        folder.commit()
    for _ in range(2):
        assert in_process(capsys, "backup", state, backup)[0] == 0
    assert backup.stat().st_mode & 0o077 == 0
    (tmp_path / "cut").write_bytes(backup.read_bytes()[:5000])
    (tmp_path / "later").write_bytes(backup.read_bytes())
    with contextlib.closing(sqlite3.connect(tmp_path / "later")) as later:
        later.execute("PRAGMA user_version = 2")
    new = tmp_path / "new"
    for words, expected in [
        (("backup", state, notes), "is there and is no backup"),
        (("backup", state, state / "state.sqlite3"), "is there and is no backup"),
        (("backup", new, backup), "there is no state in"),
        (("backup", tmp_path / "empty", backup), "is empty"),
        (("backup", state, new / "x"), "cannot write"),
        (("restore", backup, state), "already holds a state"),
        (("restore", notes, new), "cannot read"),
        (("restore", tmp_path / "cut", new), "cannot read"),
        (("restore", tmp_path / "later", new), "upgrade it"),
        (("restore", state / "state.sqlite3", new), "is not Hushpath's"),
    ]:
        status, _, err = in_process(capsys, *words)
        assert (status > 0, expected in err, err.count("\n")) == (True, True, 1), err
    assert (notes.read_text(), new.exists()) == ("mine", False)
