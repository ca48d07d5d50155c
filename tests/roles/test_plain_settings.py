"""A service gets the same settings with and without the full argument parser."""

import os

import msgspec
import pytest

from hushpath.cli import serving
from hushpath.cli.app import run
from hushpath.cli.dispatch import dispatch
from hushpath.cli.plain_settings import PLAIN, plain_settings
from hushpath.protocol.task.policy import Policy
from hushpath.roles.service.config import load_config


@pytest.fixture
def configs(monkeypatch, tmp_path):
    """What each service that is started would have run with."""
    seen = []

    def record(role, file, flags):
        seen.append(load_config(serving._CONFIGS[role], file, flags))

    monkeypatch.setattr(serving, "serve_role", record)
    for name in [name for name in os.environ if name.startswith("HUSHPATH_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config=flag").write_text('log_level = "warning"')
    (tmp_path / "config=variable").write_text('log_level = "warning"')
    return seen


@pytest.mark.parametrize("role", PLAIN)
@pytest.mark.parametrize("way", ["flags", "joined flags", "variables", "both"])
def test_both_parsers_agree(configs, monkeypatch, role, way):
    def value(name, source):
        return {"log_format": "json", "log_level": "debug"}.get(name, f"{name}={source}")

    arguments = [role]
    for name in PLAIN[role]:
        flag = f"--{name.replace('_', '-')}"
        if way in ("variables", "both"):
            monkeypatch.setenv(f"HUSHPATH_{name.upper()}", value(name, "variable"))
        if way == "joined flags":
            arguments.append(f"{flag}={value(name, 'flag')}")
        elif way != "variables":
            arguments += [flag, value(name, "flag")]
    assert plain_settings(arguments, os.environ).keys() == set(PLAIN[role])
    assert run(arguments) == dispatch(arguments) == 0
    plain, parsed = configs
    assert plain == parsed
    assert plain.key == ("key=variable" if way == "variables" else "key=flag")


@pytest.mark.parametrize("role", PLAIN)
def test_no_variable_is_overlooked(role):
    fields = {each.name for each in msgspec.structs.fields(serving._CONFIGS[role])}
    assert fields - {"policy", "columns"} == set(PLAIN[role]) - {"config"}


@pytest.mark.parametrize("name", Policy.__struct_fields__)
def test_a_policy_variable_reaches_the_worker(configs, monkeypatch, name):
    monkeypatch.setenv(f"HUSHPATH_{name.upper()}", "3" if name in ("min_g", "min_group") else "1")
    if name == "min_collusion":
        monkeypatch.setenv("HUSHPATH_MIN_COLLUSION", "0.3")
    assert run(["worker", "--key", "k", "--fog-certificate", "c", "--trace", "t"]) == 0
    assert getattr(configs[0].policy, name) != getattr(Policy(), name)


@pytest.mark.parametrize(
    "line", ["worker --help", "worker --key", "worker --key --help", "fog --trace t", "demo"]
)
def test_anything_else_goes_to_the_full_parser(line):
    assert plain_settings(line.split(), {}) is None
