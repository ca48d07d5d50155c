"""Released versions of Hushpath, taken from git history so that they can run beside this one."""

import io
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

RELEASES = ("182d219",)
_FOLDERS = ("analysis", "cli", "protocol", "roles", "traces", "transports")


def environment_of(commit, folder):
    """Unpacks a release, and gives the variables under which `import hushpath` finds it."""
    if not shutil.which("git"):
        pytest.skip("git is not installed, so no release can be taken from history")
    archive = subprocess.run(
        ["git", "archive", commit, "api", *_FOLDERS],
        cwd=Path(__file__).parents[2],
        capture_output=True,
    )
    if archive.returncode:
        pytest.skip(f"git history does not hold the release {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in (each for each in files if each.isfile()):
            target = folder / "hushpath" / member.name.removeprefix("api/")
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(files.extractfile(member).read())
    return os.environ | {"PYTHONPATH": str(folder)}


def copy_of(name, folder):
    """Files that an earlier version wrote. Git does not keep the keys' permissions."""
    shutil.copytree(Path(__file__).parents[1] / "compatibility" / name, folder, dirs_exist_ok=True)
    for key in folder.rglob("*.key"):
        key.chmod(0o600)
    return folder
