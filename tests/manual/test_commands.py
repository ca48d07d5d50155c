"""Runs the manual's commands as a reader types them. tests/deploy does so for docs/deploy.md."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import in_process
from support.processes import BIN

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The tests run in an environment that is already installed.
INSTALLING = re.compile(r"^(make|pip install|python3 -m venv) ", re.M)
# A tenth of the sample's people.
SMALLER = ("--save-trips trips.csv", "--save-trips trips.csv --workers 300")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def run(command, folder):
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def type_in(page, folder):
    script = "".join(each for each in blocks(page, "sh") if not INSTALLING.search(each))
    assert SMALLER[0] in script
    return run(["bash", "-ec", script.replace(*SMALLER)], folder)


def test_the_readme_gives_a_private_map(tmp_path):
    page = ROOT / "README.md"
    assert "differentially private" in " ".join(type_in(page, tmp_path).split())
    assert "Old Town" in (tmp_path / "map.html").read_text()
    [program] = blocks(page, "python")
    assert "Office" in run([sys.executable, "-c", program], tmp_path).splitlines()[0]


def test_the_tutorial_compares_the_morning_with_the_evening(tmp_path):
    page = ROOT / "docs/tutorial.md"
    clone, folder = tmp_path / "clone", tmp_path / "commutes"
    clone.mkdir()
    folder.mkdir()
    [task] = blocks(page, "toml")
    (folder / "town.toml").write_text(task)

    assert "Changes from morning to evening" in type_in(page, clone)
    for name, hours in {"morning": "07:00-10:00", "evening": "16:00-20:00"}.items():
        result = json.loads((folder / f"{name}.json").read_text())
        assert (result["state"], result["task"]["hours"]) == ("done", hours)
        assert result["privacy"]["result_epsilon"] == 2
    for name in ("morning.html", "change.html"):
        assert "Old Town" in (folder / name).read_text()

    [program] = blocks(page, "python")
    tables = run([sys.executable, "-c", program], folder)
    assert tables.count("place_1") == 3
    assert re.search("fell|went", tables)
    assert re.search("rose|came", tables)


def test_the_tutorials_sample_gives_what_the_pages_show(tmp_path, monkeypatch, capsys):
    page = ROOT / "docs/tutorial.md"
    monkeypatch.chdir(tmp_path)
    Path("town.toml").write_text(blocks(page, "toml")[0])
    said = ""
    for words in commands(page)[:2]:
        status, out, err = in_process(capsys, *words)
        assert status == 0, err
        said += err + out
    sample, table = blocks(page, "text")[:2]
    assert Path("trips.csv").read_text().startswith(sample)
    assert " ".join(table.replace("…", "").split()) in " ".join(said.split())

    for words in commands(ROOT / "docs/comparing.md")[-3:]:
        status, out, err = in_process(capsys, *words)
        assert status == 0, err
    assert "Changes from truth to private" in out


def commands(page):
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    return [
        shlex.split(each, comments=True) for each in re.findall(r"^hushpath (.*)", script, re.M)
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_flag_on_a_page_exists(page, capsys):
    """Most of them need the reader's files or servers, so they are only parsed."""
    for words in commands(page):
        status, _, err = in_process(capsys, *words, "--help")
        assert status == 0, (words, err)
