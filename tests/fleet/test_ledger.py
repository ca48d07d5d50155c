"""A worker's budget follows its key, and `hushpath ledger` shows it."""

import contextlib
import json
import shutil
from dataclasses import replace

import pytest

from hushpath import InputError, load_identity
from hushpath.protocol.parties.budget import Charge, read_charges, write_charge
from hushpath.roles.service.budget_home import BudgetHome
from hushpath.roles.storage import StateFolder

from support.commands import in_process
from support.deployments import command, enrol
from support.fleets import task_of

PATIENT = ("--fog", "memory://nobody", "--once", "--timeout", "0.01")


@pytest.fixture
def folder(tmp_path, capsys):
    enrol(tmp_path, 2)
    capsys.readouterr()
    return tmp_path


def start(capsys, folder, key, *flags):
    """The real command, which leaves again since no fog node answers."""
    to_fog = ("--fog-certificate", folder / "north.cert", "--trace", folder / "{name}.csv")
    return in_process(capsys, "worker", "--key", folder / key, *to_fog, *PATIENT, *flags)


@contextlib.contextmanager
def records(state, name="w0"):
    with contextlib.closing(StateFolder(state)) as opened:
        yield opened.store(f"worker/{name}")
        opened.commit()


def spend(state, task, epsilon, at=1.8e9, method="full"):
    with records(state) as store:
        write_charge(
            store, task * 32, Charge.of(task_of(method, noise_epsilon=epsilon), "north", at)
        )


def spent(state, name="w0"):
    with records(state, name) as store:
        return sum(each.epsilon for each in read_charges(store).values())


def test_one_key_of_a_folder_keeps_its_budget_alone_and_back_in_the_folder(folder, capsys):
    shared, own = folder / "keys/state", folder / "keys/w0.state"
    start(capsys, folder, "keys")
    spend(shared, "a", 3)
    with records(shared) as store:
        store.put(f"level/{'b' * 32}", b"joined, and not yet answered")
    start(capsys, folder, "keys/w0.key")
    assert spent(own) == 3
    spend(own, "b", 2)
    start(capsys, folder, "keys")
    assert (spent(shared), spent(shared, "w1")) == (5, 0)
    with records(shared) as store:
        assert not store.has("level/")


def test_the_first_release_left_no_note_but_its_default_folders_are_found(folder, capsys):
    with records(folder / "keys/state") as store:
        store.put(f"spent/{'a' * 32}", 3.0)
    start(capsys, folder, "keys/w0.key")
    assert spent(folder / "keys/w0.state") == 3


def test_it_follows_the_key_to_another_folder_and_another_name(folder, capsys):
    start(capsys, folder, "keys/w0.key", "--state", folder / "first")
    spend(folder / "first", "a", 3)
    (folder / "first").rename(folder / "moved")
    start(capsys, folder, "keys/w0.key", "--state", folder / "moved")
    identity = load_identity(folder / "keys/w0.key")
    renamed = replace(identity, certificate=replace(identity.certificate, name="van"))
    with contextlib.closing(StateFolder(folder / "second")) as state, BudgetHome(state) as home:
        home.take_in(folder / "keys/w0.key", renamed)
    assert spent(folder / "second", "van") == 3


def test_a_worker_does_not_start_without_its_budget(folder, capsys):
    key = "keys/w0.key"
    start(capsys, folder, key, "--state", folder / "old")
    start(capsys, folder, key, "--state", folder / "new")
    command("backup", folder / "new", folder / "backup")
    shutil.rmtree(folder / "new")
    for state in ("new", "old"):
        status, _, err = start(capsys, folder, key, "--state", folder / state)
        assert status == 2
        assert f"the budget of w0 was kept in {folder / 'new'}, and is no longer there" in err
    command("restore", folder / "backup", folder / "new")
    assert "budget_unknown" in start(capsys, folder, key, "--state", folder / "new")[2]
    assert spent(folder / "new") == 20
    shutil.rmtree(folder / "new")
    (folder / "keys/w0.budget").unlink()
    assert "the budget of" not in start(capsys, folder, key)[2]


def test_one_key_cannot_run_on_two_folders_at_once(folder):
    key = folder / "keys/w0.key"
    with contextlib.ExitStack() as stack:
        first, second = (
            stack.enter_context(
                BudgetHome(stack.enter_context(contextlib.closing(StateFolder(folder / name))))
            )
            for name in "ab"
        )
        first.take_in(key, load_identity(key))
        with pytest.raises(InputError, match="another process is running"):
            second.take_in(key, load_identity(key))


def test_the_ledger_shows_what_was_sent_and_what_is_left(folder, capsys):
    status, _, err = in_process(capsys, "ledger", "--key", folder / "keys/w0.key")
    assert (status, "w0 has no state in" in err) == (2, True)
    start(capsys, folder, "keys", "--total-epsilon", "5", "--budget-period", "1w")
    spend(folder / "keys/state", "a", 3, at=1e9)
    spend(folder / "keys/state", "b", 2, at=2**34, method="poplar")
    with contextlib.closing(StateFolder(folder / "keys/state")):
        _, out, _ = in_process(capsys, "ledger", "--key", folder / "keys/w0.key")
        document = json.loads(in_process(capsys, "ledger", "--key", folder / "keys", "--json")[1])
    text = " ".join(out.split())
    assert "w0 has spent ε = 2 of 5 in this period, and 3 is left. It renews at" in text
    assert "task aaaaaaaa, full, ε = 3. Sent: to north, masked votes on a route of 2 places" in text
    assert "in two shares, one for north and one sealed for teller; counted with noise" in text
    assert document["format"] == 1
    assert [(each["worker"], each["left"], each["spent_ever"]) for each in document["workers"]] == [
        ("w0", 3, 5),
        ("w1", 5, 0),
    ]


@pytest.mark.parametrize("content", [b"", b"\xff\xfe", b'{"format": 2}'])
def test_a_damaged_note_stops_its_worker_and_says_what_to_do(folder, capsys, content):
    (folder / "keys/w0.budget").write_bytes(content)
    status, _, err = start(capsys, folder, "keys/w0.key")
    assert (status, "w0.budget is damaged, or of a later Hushpath: delete it" in err) == (2, True)
