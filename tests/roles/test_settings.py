"""Each setting of a service reaches its configuration, by flag and by variable."""

import os

import pytest

from hushpath.cli.app import run
from hushpath.protocol.task.policy import Policy
from hushpath.roles.service.config import CloudConfig, FogConfig, WorkerConfig

CONFIGS = {"cloud": CloudConfig, "fog": FogConfig, "worker": WorkerConfig}


@pytest.fixture
def configs(monkeypatch, tmp_path):
    """What each service that is started would have run with."""
    seen = []

    async def record(config):
        seen.append(config)

    monkeypatch.setattr("hushpath.cli.serving.serve", record)
    for name in [name for name in os.environ if name.startswith("HUSHPATH_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    return seen


@pytest.mark.parametrize("role", CONFIGS)
@pytest.mark.parametrize("way", ["flags", "joined flags", "variables", "both"])
def test_each_setting_reaches_the_service(configs, monkeypatch, tmp_path, role, way):
    def value(name, source):
        return {"log_format": "json", "log_level": "debug"}.get(name, f"{name}={source}")

    names = [name for name in CONFIGS[role].__struct_fields__ if name not in ("policy", "columns")]
    winner = "variable" if way == "variables" else "flag"
    (tmp_path / f"config={winner}").write_text('log_level = "warning"')
    arguments = [role]
    for name in ("config", *names):
        flag = f"--{name.replace('_', '-')}"
        if way in ("variables", "both"):
            monkeypatch.setenv(f"HUSHPATH_{name.upper()}", value(name, "variable"))
        if way == "joined flags":
            arguments.append(f"{flag}={value(name, 'flag')}")
        elif way != "variables":
            arguments += [flag, value(name, "flag")]
    assert run(arguments) == 0
    assert configs == [CONFIGS[role](**{name: value(name, winner) for name in names})]


@pytest.mark.parametrize("name", Policy.__struct_fields__)
def test_a_policy_variable_reaches_the_worker(configs, monkeypatch, name):
    monkeypatch.setenv(f"HUSHPATH_{name.upper()}", "3" if name in ("min_g", "min_group") else "1")
    if name == "min_collusion":
        monkeypatch.setenv("HUSHPATH_MIN_COLLUSION", "0.3")
    assert run(["worker", "--key", "k", "--fog-certificate", "c", "--trace", "t"]) == 0
    assert getattr(configs[0].policy, name) != getattr(Policy(), name)
