"""One secure sum by Hushpath and by Flower's SecAgg+, each in one process, one after the other.

Usage: python -m venv FOLDER; FOLDER/bin/pip install flwr==1.42.0
       python benchmarks/against_flower.py FOLDER/bin/python

Flower's share count includes the client's own, so 11 shares are 10 neighbours, and g = 6.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

from hushpath import Task, grid_over
from hushpath.analysis.in_memory import faultless, run_in_memory
from hushpath.protocol.task import sizing

CLIENTS, LENGTH = 500, 100
QUIET = {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}


def hushpath(shares: int, threshold: int) -> tuple[float, int]:
    """Everything counts: making keys, issuing certificates, enrolling and signing the task."""
    grid, sizes = grid_over((0, 0, 1, 1), 10, LENGTH // 10), []
    task = Task(places=grid, length=1, top=LENGTH, method="full", threshold=1, g=shares // 2 + 1)
    paths = [(name,) for name in grid.names] * (CLIENTS // LENGTH)

    def network(packet):
        if packet.sender.startswith("worker") or packet.recipient.startswith("worker"):
            sizes.append(len(packet.payload))
        return faultless(packet)

    # No task can ask for so few guardians. Here they match Flower's.
    with mock.patch.object(sizing, "_guardians", return_value=(shares - 1, threshold)):
        started = time.process_time()
        result = run_in_memory(task, paths, network=network)
        seconds = time.process_time() - started
    assert [hot.count for hot in result.paths] == [CLIENTS // LENGTH] * LENGTH
    return seconds, sum(sizes)


def flower(python: str, shares: int, threshold: int) -> tuple[float, int]:
    script = Path(__file__).with_name("flower_side.py")
    command = [python, script, *map(str, (CLIENTS, LENGTH, shares, threshold))]
    figures = json.loads(subprocess.check_output(command, env=os.environ | QUIET, timeout=1800))
    return figures["seconds"], figures["bytes"]


def main(python: str) -> None:
    for shares, threshold in ((11, 7), (21, 14)):
        ours, theirs = hushpath(shares, threshold), flower(python, shares, threshold)
        print(f"{shares} shares, threshold {threshold}, for each of {CLIENTS} clients:")
        for name, (seconds, size) in (("Hushpath", ours), ("Flower", theirs)):
            print(f"  {name:9}{seconds / CLIENTS * 1000:7.2f} ms {size / CLIENTS / 1000:6.2f} kB")
        print(f"  {theirs[0] / ours[0]:.1f} times less CPU, {ours[1] / theirs[1]:.1%} of the bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
