"""Each release, run from git history: its programs keep working, and its fleet can be upgraded."""

import contextlib
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import support
from support.commands import HUSHPATH, hushpath_json, in_process
from support.deployments import enrol, role_commands, write_traces
from support.processes import Service, free_ports, wait_for
from support.releases import RELEASES, environment_of
from support.scenes import truth

PATHS = [("a", "b", "c")] * 8 + [("b", "c", "a")] * 5 + [("a", "c", "c")] * 3
TASK = f"""
length = 3
threshold = 1
min_workers = {len(PATHS)}
%s
[places]
names = ["a", "b", "c"]
[steps]
start = 2024-01-01
[timing]
settle = 0
grace = 60
"""
# A fog node that dies among the reports of level 2, so that the upgrade comes in mid-task.
DYING_FOG = """
import os, signal, sys
import msgpack
from hushpath.cli.app import run
from hushpath.roles.actor import Actor

def receive(actor, sender, payload, real=Actor._receive):
    _, tag, *fields = msgpack.unpackb(payload)
    if tag == 15 and fields[1] == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    real(actor, sender, payload)

Actor._receive = receive
sys.exit(run(sys.argv[1:]))
"""


@pytest.fixture(params=RELEASES)
def released(request, tmp_path):
    return environment_of(request.param, tmp_path / "release")


def surface(environment):
    script = Path(support.__file__).with_name("surface.py")
    listing = subprocess.check_output([sys.executable, "-P", script], env=environment, text=True)
    home, *facts = listing.splitlines()
    return home, set(facts)


def test_every_public_name_parameter_command_and_flag_still_exists(released):
    (old_home, promised), (home, offered) = surface(released), surface(None)
    assert old_home.startswith(released["PYTHONPATH"])
    assert old_home != home
    assert {"hushpath.Worker(policy=)", "hushpath authority issue --role"} <= promised
    assert sorted(promised - offered) == []


def found(result):
    return {tuple(hot["path"]): hot["count"] for hot in result["paths"]}


def test_a_fleet_is_upgraded_in_the_middle_of_a_live_task(released, tmp_path):
    enrol(tmp_path, len(PATHS))
    write_traces(tmp_path, PATHS)
    (tmp_path / "left").mkdir()
    for file in list(tmp_path.glob("keys/w*[02468].*")):
        shutil.move(file, tmp_path / "left")
    commands = role_commands(tmp_path, *free_ports(2))
    requester = commands.pop("requester")
    commands["left behind"] = [*commands["worker"], "--key", tmp_path / "left"]

    def submit(settings, environment, *flags):
        (tmp_path / "task.toml").write_text(TASK % settings)
        return hushpath_json("submit", tmp_path / "task.toml", *flags, *requester, env=environment)

    def read(task, environment):
        return hushpath_json("result", task, "--wait", *requester, env=environment)

    with contextlib.ExitStack() as running:

        def start(role, environment, program=HUSHPATH):
            log = tmp_path / f"{role}.log"
            service = Service([*program, *commands[role]], log, env=environment)
            running.callback(service.kill)
            return service

        old = {role: start(role, released) for role in ("cloud", "worker", "left behind")}
        fog = start("fog", released, [sys.executable, "-P", "-c", DYING_FOG])
        fog.wait_for(" enrolled ")
        # Today's requester comes first, since a cloud may be the last to be upgraded.
        first = submit('method = "full"', None)["tasks"][0]["id"]
        wait_for(lambda: fog.process.poll() is not None, lambda: fog.log)
        assert fog.process.returncode == -signal.SIGKILL, fog.log
        second = submit('method = "full"\npruning = "global"', released)["tasks"][0]["id"]
        for role in ("cloud", "worker"):
            assert old[role].terminate() == 0
        for role in ("cloud", "fog", "worker"):
            start(role, None)

        for task in (first, second):
            result = read(task, released)
            assert (result["state"], found(result)) == ("done", truth(PATHS))
            assert [level["counted"] for level in result["levels"]] == [len(PATHS)] * 3

        weekly = 'method = "full"\nnoise_epsilon = 1\nname = "commute"\nevery = "1w"'
        for settings in (weekly, 'method = "esr"'):
            result = read(submit(settings, None)["tasks"][0]["id"], released)
            assert (result["state"], result["levels"][0]["workers"]) == ("done", len(PATHS))
        assert len(hushpath_json("status", *requester, env=released)["tasks"]) == 4
        assert "message_dropped" not in old["left behind"].log


@pytest.mark.parametrize("old_role", ["cloud", "fog"])
def test_a_released_server_logs_no_fault_among_todays_parties(released, tmp_path, capsys, old_role):
    enrol(tmp_path, 1)
    write_traces(tmp_path, PATHS[:1])
    commands = role_commands(tmp_path, *free_ports(2))
    requester = commands.pop("requester")
    commands["worker"].append("--require-noise")
    task = tmp_path / "task.toml"
    with contextlib.ExitStack() as running:
        services = {}
        for role, words in commands.items():
            environment = released if role == old_role else None
            services[role] = Service([*HUSHPATH, *words], tmp_path / f"{role}.log", env=environment)
            running.callback(services[role].kill)
        for role in ("fog", "worker"):
            services[role].wait_for(" enrolled ")

        task.write_text(TASK % 'method = "full"' + "patience = 1")
        _, _, err = in_process(capsys, "submit", task, "--wait", *requester)
        assert "only 0 workers joined, 1 declined" in err
        assert "failed, 0 paths" in in_process(capsys, "results", *requester)[1]
        task.write_text(TASK % 'name = "commute"')
        status, _, err = in_process(capsys, "submit", task, *requester)
        assert (status, "needs a later Hushpath at cloud" in err) == (
            (2, True) if old_role == "cloud" else (0, False)
        )
        assert [role for role, each in services.items() if "message_dropped" in each.log] == []
