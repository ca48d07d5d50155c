"""Only the command that is asked for is imported."""

import subprocess
import sys

import pytest

from hushpath.cli.app import run


@pytest.mark.parametrize(
    ("line", "modules"), [("--help", []), ("worker --help", ["hushpath.cli.commands.services"])]
)
def test_no_other_command_is_imported(line, modules):
    code = "import sys, hushpath.cli.app as app; app.run(sys.argv[1:]); print(*sys.modules)"
    shown = subprocess.check_output([sys.executable, "-c", code, *line.split()], text=True)
    loaded = shown.splitlines()[-1].split()
    assert [name for name in loaded if name.startswith("hushpath.cli.commands.")] == modules


def test_a_command_after_a_double_dash_runs(tmp_path):
    assert run(["--", "keygen", "ada", "--dir", str(tmp_path)]) == 0
    assert (tmp_path / "ada.key").exists()
