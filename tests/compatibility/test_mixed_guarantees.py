"""One server stays on a release while all else is upgraded, and the result says what then holds."""

import contextlib

import pytest

from support.commands import HUSHPATH, hushpath_json
from support.deployments import enrol, role_commands, write_traces
from support.processes import Service, free_ports
from support.releases import RELEASES, environment_of

PATHS = [("a",)] * 20
TASK = """
length = 1
method = "full"
noise_epsilon = 1
min_workers = 20
[places]
names = ["a", "b"]
[steps]
start = 2024-01-01
[timing]
settle = 0
grace = 60
"""


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("behind", ["fog", "cloud"])
def test_a_released_server_among_upgraded_parties(release, behind, tmp_path):
    released = environment_of(release, tmp_path / "release")
    enrol(tmp_path, len(PATHS))
    write_traces(tmp_path, PATHS)
    (tmp_path / "task.toml").write_text(TASK)
    commands = role_commands(tmp_path, *free_ports(2))
    requester, services = commands.pop("requester"), {}
    with contextlib.ExitStack() as running:
        for role, command in commands.items():
            environment = released if role == behind else None
            services[role] = Service(
                [*HUSHPATH, *command], tmp_path / f"{role}.log", env=environment
            )
            running.callback(services[role].kill)
        services["fog"].wait_for(" enrolled ")
        [task] = hushpath_json("submit", tmp_path / "task.toml", *requester)["tasks"]
        result = hushpath_json("result", task["id"], "--wait", *requester)

    privacy = result["privacy"]
    assert (result["state"], result["levels"][0]["counted"]) == ("done", 20)
    assert any("first release" in each for each in privacy["not_protected"]) == (behind == "fog")
    # A released cloud adds up the upgraded fog node's chances rightly.
    assert privacy["count_delta"] == (1 if behind == "fog" else pytest.approx(8.3e-5, rel=0.02))
