"""The wheel holds every source file, under the one name `hushpath`, and works by itself."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDERS = {"api": ""} | {
    name: f"{name}/" for name in ("analysis", "cli", "protocol", "roles", "traces", "transports")
}


def test_the_wheel_is_complete_and_runs_the_demo(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    expected = {
        f"hushpath/{home}{file.relative_to(source / folder)}"
        for folder, home in FOLDERS.items()
        for file in (source / folder).rglob("*.*")
    }
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        wheel.extractall(site)

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment)

    assert (
        python("-c", "import hushpath.cli as c; print(c.__file__)").decode().startswith(str(site))
    )
    demo = "-m hushpath demo --workers 40 --length 1 --method full --json --out map.html"
    assert json.loads(python(*demo.split()))["workers"] == 40
    assert "<svg" in (tmp_path / "map.html").read_text()
