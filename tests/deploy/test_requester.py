"""`submit`, `status`, `result` and `cancel` against running services."""

import contextlib
import json
import os
from datetime import date

import pytest

from hushpath.protocol.task.statement import EXACT_WARNING

from support.commands import HUSHPATH, in_process
from support.deployments import enrol, role_commands, write_traces
from support.processes import Service, free_ports, wait_for

TASK = """
length = 2
method = "full"
threshold = 1
min_workers = 8
places.names = ["a", "b"]
timing = { settle = 0 }
"""


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deployment")
    enrol(folder, 8)
    write_traces(folder, [("a", "b")] * 5 + [("b", "a")] * 3)
    commands = role_commands(folder, *free_ports(2))
    (folder / "task.toml").write_text(TASK)
    with contextlib.ExitStack() as running:
        services = {}
        for role in ("cloud", "fog", "worker"):
            environment = os.environ | {"HUSHPATH_LOG_FORMAT": "json"}
            services[role] = Service(
                [*HUSHPATH, *commands[role]], folder / f"{role}.log", env=environment
            )
            running.callback(services[role].kill)
        services["fog"].wait_for('"enrolled"')
        services["worker"].wait_for('"enrolled"', 8)
        yield folder, commands["requester"], services


@pytest.fixture
def ask(deployment, capsys):
    return lambda *words: in_process(capsys, *words, *deployment[1])


def test_submit_watch_and_collect(deployment, ask):
    folder, _, services = deployment
    status, out, err = ask("submit", folder / "task.toml")
    task_id = out.strip()
    warning, sent = err.splitlines()
    assert (status, sent) == (0, f"Task {task_id} went to north.")
    assert warning.startswith(f"warning: {EXACT_WARNING}")

    status, out, err = ask("status", task_id[:6], "--watch")
    assert (status, err.splitlines()[-1]) == (0, "north: finished")
    assert out.startswith(f"{task_id}  done, 2 of 2 levels")
    status, out, _ = ask("result", "--json", "--out", folder / "routes.csv")
    assert [hot["count"] for hot in json.loads(out)["paths"]] == [5, 3]
    assert (folder / "routes.csv").exists()
    assert "had already ended: done" in ask("cancel", task_id)[2]
    events = {json.loads(line)["event"] for line in services["worker"].log.splitlines()}
    assert {"enrolled", "task_joined", "task_without_noise", "trace_read"} <= events


def test_read_and_cancel_a_running_task(deployment, ask):
    folder, _, services = deployment
    # Its first window holds the traces and has closed, and its second is years away.
    days = (date.today() - date(2024, 1, 1)).days - 2
    (folder / "live.toml").write_text(TASK + f'steps = {{ start = 2024-01-01, step = "{days}d" }}')
    task_id = json.loads(ask("submit", folder / "live.toml", "--json")[1])["tasks"][0]["id"]
    wait_for(lambda: "2 of 2: waiting for its window" in ask("status", task_id)[1], "level 1")

    status, out, _ = ask("result", task_id)
    assert status == 0
    assert "still running, with 1 of 2 levels" in out
    assert ask("cancel", task_id)[2] == f"Task {task_id} is cancelled, after 1 of 2 levels.\n"
    status, out, err = ask("result", task_id, "--json")
    assert (status, err) == (1, "error: the task was cancelled\n")
    assert len(json.loads(out)["levels"]) == 1
    services["worker"].wait_for(f'"task_ended", "task": "{task_id}"', 8)


def test_workers_log_why_they_decline_sr(deployment, ask):
    folder, _, services = deployment
    (folder / "sr.toml").write_text(
        TASK.replace('"full"', '"sr"').replace("settle = 0", "patience = 1")
    )
    status, _, err = ask("submit", folder / "sr.toml", "--wait")
    assert status == 1
    assert "only 0 workers joined" in err.splitlines()[-1]
    services["worker"].wait_for("allow_sr is off", 8)


@pytest.mark.parametrize("task_id", ["f" * 32, "zz", "z" * 32, ""])
def test_an_unknown_task_gets_one_line(ask, task_id):
    status, out, err = ask("cancel", task_id)
    assert (status, out, err.count("\n")) == (2, "", 1)
