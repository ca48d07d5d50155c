"""kill -9 of each kind of role at each round, with real processes and state folders."""

import contextlib
import json
import signal
import sys
from pathlib import Path

import pytest

from hushpath.roles.storage import StateFolder

import support
from support.commands import HUSHPATH
from support.deployments import enrol, role_commands, write_traces
from support.processes import Service, free_ports, wait_for

WORKERS = 10
# Each worker is alone on its path, so a worker counted twice would show as a 2.
PATHS = [(f"p{number}",) * 4 for number in range(WORKERS)]
TASK = f"""
length = 4
method = "full"
threshold = 0.5
pruning = "global"
min_workers = {WORKERS}
[places]
names = {json.dumps([path[0] for path in PATHS])}
[timing]
settle = 0
grace = 60
"""


@pytest.mark.parametrize("victim", ["cloud", "fog", "worker"])
def test_a_role_killed_in_every_round_loses_nothing(tmp_path, victim):
    enrol(tmp_path, WORKERS)
    write_traces(tmp_path, PATHS)
    (tmp_path / "task.toml").write_text(TASK)
    commands = role_commands(tmp_path, *free_ports(2))
    watcher, pid_file = "fog" if victim == "cloud" else victim, tmp_path / "victim.pid"
    doomed = [
        sys.executable,
        "-P",
        Path(support.__file__).with_name("doomed.py"),
        tmp_path,
        pid_file,
    ]

    with contextlib.ExitStack() as running:

        def start(name, command):
            service = Service(command, tmp_path / f"{name}.log")
            running.callback(service.kill)
            return service

        services = {
            role: start(role, [*(doomed if role == watcher else HUSHPATH), *commands[role]])
            for role in ("cloud", "fog", "worker")
        }
        target = services[victim]
        pid_file.write_text(str(target.process.pid))
        services["fog"].wait_for(" enrolled ")
        submit = ["submit", tmp_path / "task.toml", "--wait", "--out", tmp_path / "result.json"]
        requester = start("requester", [*HUSHPATH, *submit, *commands["requester"]])
        for _ in range(4):
            wait_for(lambda: target.process.poll() is not None, lambda: requester.log)
            assert target.process.returncode == -signal.SIGKILL, target.log
            target.start()
            pid_file.write_text(str(target.process.pid))
        assert requester.process.wait(120) == 0, requester.log

    assert len(list(tmp_path.glob("killed-in-round-*"))) == 4
    result = json.loads((tmp_path / "result.json").read_text())
    for length, level in enumerate(result["levels"], 1):
        assert level["counted"] == WORKERS
        found = {tuple(hot["path"]): hot["count"] for hot in level["paths"]}
        assert found == {path[:length]: 1 for path in PATHS}
    with contextlib.closing(StateFolder(tmp_path / "keys/state")) as state:
        for number in range(WORKERS):
            assert len(list(state.store(f"worker/w{number}").scan("spent/", float))) == 1
