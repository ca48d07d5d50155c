"""Names, repetition and mistakes at the command line, against running services."""

import contextlib
import json
import signal

import pytest

from hushpath import Result

from support.commands import HUSHPATH, in_process
from support.deployments import enrol, role_commands, write_traces
from support.processes import Service, free_ports, wait_for

TASK = """
length = 1
method = "full"
threshold = 1
g = 3
min_workers = 4
places.names = ["a", "b"]
timing = { settle = 0 }
"""
TOMORROW = 'steps = { start = "+1d" }\n'


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    enrol(folder, 4)
    write_traces(folder, [("a",)] * 3 + [("b",)])
    commands = role_commands(folder, *free_ports(2))
    commands["cloud"] += ["--retention", "90d"]
    commands["worker"] += ["--min-g", 3, "--min-group", 3]
    with contextlib.ExitStack() as running:
        services = {}
        for role in ("cloud", "fog", "worker"):
            services[role] = Service([*HUSHPATH, *commands[role]], folder / f"{role}.log")
            running.callback(services[role].kill)
        services["fog"].wait_for(" enrolled ")
        services["worker"].wait_for(" enrolled ", 4)
        yield folder, commands["requester"], services


@pytest.fixture
def ask(deployment, capsys):
    return lambda *words: in_process(capsys, *words, *deployment[1])


def write(deployment, name, more=""):
    file = deployment[0] / f"{name}.toml"
    file.write_text(more + TASK)
    return file


def test_a_repeating_task_is_followed_fetched_in_order_stopped_and_deleted(deployment, ask, capsys):
    folder = deployment[0]
    status, _, err = ask("submit", write(deployment, "pulse", 'every = "1s"\n'), "--wait")
    assert (status, "pulse repeats every second; next at" in err) == (0, True)
    wait_for(lambda: ask("results", "pulse")[1].count("\n") >= 2, "a second run")
    assert "cancel it first" in ask("delete", "pulse")[2]
    assert "pulse no longer repeats" in ask("cancel", "pulse", "--let-finish")[2]
    wait_for(lambda: "running" not in ask("status")[1], "the last run")

    document = json.loads(ask("results", "pulse", "--json", "--dir", folder / "runs")[1])
    results = [Result.from_json(each.read_bytes()) for each in sorted(folder.glob("runs/*"))]
    numbers = [each["run"] for each in document["results"]]
    assert (document["format"], numbers[0], numbers) == (1, 1, sorted(each.run for each in results))
    assert [each.scheduled - each.run for each in results] == pytest.approx(
        [results[0].scheduled - 1] * len(results), abs=0.001
    )
    assert {(each.state, each.paths[0].count) for each in results} == {("done", 3)}
    assert json.loads(ask("result", "pulse", "--json")[1])["run"] == numbers[-1]
    assert json.loads(ask("result", "pulse@1", "--json")[1])["run"] == 1
    assert "keeps no run '99' of pulse" in ask("result", "pulse@99")[2]
    assert "from pulse@1 to pulse@" in " ".join(ask("results", "pulse", "--trend")[1].split())
    assert "needs the NAME" in ask("results", "--trend")[2]
    assert "kept until" in ask("results")[1]
    assert ask("status")[1].count("pulse@") == 1

    ledger = json.loads(in_process(capsys, "ledger", "--key", folder / "keys/w0.key", "--json")[1])
    assert ledger["workers"][0]["exact_tasks"] == len(results)
    assert ask("delete", "pulse@1")[2] == "Deleted 1 result.\n"
    assert ask("delete", "pulse")[0] == 0
    assert ask("results", "pulse")[2] == "error: you have no task 'pulse'\n"


def test_a_mistyped_region_is_warned_of(deployment, ask):
    _, _, err = ask("submit", write(deployment, "typo", 'name = "typo"\nregions.nroth = ["a"]\n'))
    assert (
        "warning: no fog node named nroth has connected to the cloud (did you mean north?)" in err
    )
    assert "did you mean north?" in " ".join(ask("status", "typo")[1].split())
    assert "is cancelled" in ask("cancel", "typo")[2]


def test_declines_are_shown_as_totals(deployment, ask):
    ask("submit", write(deployment, "dear", f'name = "dear"\nnoise_epsilon = 9\n{TOMORROW}'))
    expected = "4 workers declined: 4 found its epsilon too high."
    wait_for(lambda: expected in ask("status", "dear")[1], "the totals")
    ask("cancel", "dear")
    assert expected in ask("result", "dear")[1]


def test_waiting_tells_of_a_dead_cloud_and_ctrl_c_says_that_the_task_goes_on(
    deployment, ask, capsys
):
    folder, requester, services = deployment
    file = write(deployment, "slow", f'name = "slow"\nnoise_epsilon = 1\n{TOMORROW}')
    waiting = Service(
        [*HUSHPATH, "submit", file, "--wait", *requester, "--timeout", 3],
        folder / "wait.log",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        waiting.wait_for("waiting for its window")
        services["cloud"].kill()
        waiting.wait_for("warning: no news since")
        services["cloud"].start()
        wait_for(lambda: "north: " in waiting.log.partition("no news")[2], lambda: waiting.log)
        waiting.process.send_signal(signal.SIGINT)
        assert waiting.process.wait(30) == 130
    finally:
        waiting.kill()
    assert "The task goes on. Follow it with `hushpath result " in waiting.log
    assert "slow@1  running" in ask("status", "slow")[1]
    shown = " ".join(in_process(capsys, "ledger", "--key", folder / "keys/w0.key")[1].split())
    assert "1 is reserved, and 19 is left" in shown
    assert "running, full, ε = 1 reserved. Sent: nothing yet." in shown
