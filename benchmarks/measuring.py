"""Runs a command, and measures it together with every process that it starts."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

HUSHPATH = [sys.executable, "-m", "hushpath"]
NEW_YORK_PLACES = ["--box", "-74.26,40.48,-73.70,40.92", "--grid", "4x4"]
_SAMPLE_EVERY = 0.2
_LONGEST_RUN = 1800


@dataclass
class Usage:
    cpu_seconds: float = 0.0
    peak_mb: float = 0.0


@dataclass
class Measurement:
    seconds: float = 0.0
    # Exact, from the kernel's account of the whole tree.
    cpu_seconds: float = 0.0
    # The sum of each process's own peak, so an upper bound on the peak of their sum.
    peak_mb: float = 0.0
    # Sampled, in order of their start: the command itself, then its children.
    processes: list[Usage] = field(default_factory=list)
    output: str = ""


def data_file(name: str) -> str:
    folder = os.environ.get("HUSHPATH_DATA") or sys.exit("set HUSHPATH_DATA to the data's folder")
    return str(Path(folder, name))


def peak_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return max((int(line.split()[1]) / 1000 for line in lines if "VmHWM" in line), default=0.0)


def measure(command: list[str]) -> Measurement:
    usages: dict[int, Usage] = {}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started, before = time.monotonic(), os.times()
        root = psutil.Popen(command, stdout=output, stderr=errors)
        while root.poll() is None:
            if time.monotonic() - started > _LONGEST_RUN:
                root.kill()
            with suppress(psutil.Error, OSError, subprocess.TimeoutExpired):
                for process in [root, *sorted(root.children(), key=lambda child: child.pid)]:
                    usage = usages.setdefault(process.pid, Usage())
                    usage.cpu_seconds = sum(process.cpu_times()[:2])
                    usage.peak_mb = max(usage.peak_mb, peak_mb(process.pid))
                root.wait(_SAMPLE_EVERY)
        seconds, after = time.monotonic() - started, os.times()
        if root.returncode:
            errors.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{errors.read()[-2000:]}")
        output.seek(0)
        return Measurement(
            seconds,
            sum(after[2:4]) - sum(before[2:4]),
            sum(usage.peak_mb for usage in usages.values()),
            list(usages.values()),
            output.read(),
        )
