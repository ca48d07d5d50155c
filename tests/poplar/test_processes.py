"""`hushpath teller` and `hushpath worker --once` as processes, with kill -9 of every server."""

import contextlib
import json
import sys
from pathlib import Path

import support
from support.commands import HUSHPATH, hushpath, in_process
from support.deployments import command, enrol, role_commands, write_traces
from support.processes import Service, free_ports, wait_for

WORKERS = 6
# Each worker is alone on its path, so a worker counted twice would show as a 2.
PATHS = [(f"p{number}",) * 3 for number in range(WORKERS)]
TASK = f"""
length = 3
levels = [1, 3]
method = "poplar"
teller = "notary"
threshold = 0.5
expected_workers = {WORKERS}
[places]
names = {json.dumps([path[0] for path in PATHS])}
[timing]
grace = 1
"""


def test_servers_that_are_killed_again_and_again_lose_no_upload(tmp_path, capsys):
    enrol(tmp_path, WORKERS)
    command("keygen", "--dir", tmp_path, "notary")
    command(
        "authority",
        "issue",
        "--dir",
        tmp_path / "authority",
        "--role",
        "teller",
        tmp_path / "notary.pub",
    )
    write_traces(tmp_path, PATHS)
    (tmp_path / "task.toml").write_text(TASK)
    *ports, teller_port = free_ports(3)
    commands = role_commands(tmp_path, *ports)
    requester = commands["requester"]
    commands["teller"] = [
        *("teller", *requester, "--key", tmp_path / "notary.key", "--no-require-noise"),
        *("--listen", f"tcp://127.0.0.1:{teller_port}"),
    ]
    doomed = [sys.executable, "-P", Path(support.__file__).with_name("doomed_uploads.py"), tmp_path]
    servers = {}

    def ask(*words):
        status, out, error = in_process(capsys, *words, *requester, "--timeout", 60)
        assert status == 0, error
        return out

    def until_it_ends(client):
        def ended():
            for server in servers.values():
                if server.process.poll() is not None:
                    assert server.process.returncode == -9, server.log
                    server.start()
            return client.process.poll() is not None

        wait_for(ended, lambda: client.log, 180)
        assert client.process.returncode == 0, client.log
        return client.log

    with contextlib.ExitStack() as running:

        def start(name, words):
            service = Service(words, tmp_path / f"{name}.log")
            running.callback(service.kill)
            return service

        servers |= {role: start(role, [*doomed, *commands[role]]) for role in ("cloud", "fog")}
        servers["fog"].wait_for(" enrolled ")
        task_id = ask("submit", tmp_path / "task.toml").strip()
        assert "notary" in (waiting := ask("status", task_id))
        assert "absent" in waiting
        servers["teller"] = start("teller", [*doomed, *commands["teller"]])
        wait_for(lambda: "taking uploads" in ask("status", task_id), "uploads to open")

        said = until_it_ends(start("worker", [*HUSHPATH, *commands["worker"], "--once"]))
        assert said.count(f"uploaded for task {task_id}") == WORKERS
        reading = ["result", task_id, "--wait", "--timeout", 60, "--out", tmp_path / "result.json"]
        until_it_ends(start("requester", [*HUSHPATH, *reading, *requester]))

    assert len(list(tmp_path.glob("killed-*"))) == 8
    levels = json.loads((tmp_path / "result.json").read_text())["levels"]
    assert [level["level"] for level in levels] == [1, 3]
    for level in levels:
        found = {tuple(hot["path"]): hot["count"] for hot in level["paths"]}
        assert found == {path[: level["level"]]: 1 for path in PATHS}
    gone = hushpath(*commands["worker"], "--once", "--timeout", 0.5)
    assert (gone.returncode, "north" in gone.stderr) == (1, True)
