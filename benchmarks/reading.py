"""Time and peak memory of `hushpath paths` on a file the size of Gowalla, and on a tenth of it.

Run: python benchmarks/reading.py
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

PLACES = ["--box", "-74.26,40.48,-73.70,40.92", "--grid", "4x4"]
CHECK_INS_PER_USER = 60


def generate(path, rows, shuffled):
    """SNAP's columns and order: by user, newest first. A few users have most of the rows."""
    import numpy as np
    import polars as pl

    random = np.random.default_rng(1)
    activity = random.lognormal(0, 1.3, max(rows // CHECK_INS_PER_USER, 1))
    users = random.choice(len(activity), rows, p=activity / activity.sum())
    frame = pl.DataFrame(
        {
            "user": users,
            "time": random.integers(1_233_700_000, 1_287_800_000, rows),
            "lat": random.normal(40.73, 0.06, rows).round(10),
            "lon": random.normal(-73.98, 0.06, rows).round(10),
            "venue": random.integers(1, 6_000_000, rows),
        }
    )
    if not shuffled:
        frame = frame.sort("user", "time", descending=[False, True])
    frame.with_columns(pl.from_epoch("time")).write_csv(
        path, separator="\t", include_header=False, datetime_format="%Y-%m-%dT%H:%M:%SZ"
    )


def measure(path):
    command = [sys.executable, "-m", "hushpath", "paths", path, *PLACES, "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        answer = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        sys.exit(f"hushpath paths failed on {path}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return json.loads(answer)["workers"], seconds, usage.ru_utime + usage.ru_stime, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=6_400_000)
    parser.add_argument("--shuffled", action="store_true", help="put the rows in random order")
    arguments = parser.parse_args()
    print("check-ins  file MB  workers  seconds  CPU seconds  peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1_000, arguments.rows // 10, arguments.rows):
            path = Path(folder, "check-ins.txt")
            # In its own process, because a child's peak memory starts from its parent's.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(generate, path, rows, arguments.shuffled).result()
            workers, seconds, cpu, peak = measure(path)
            size = path.stat().st_size
            print(
                f"{rows:9,}  {size / 1e6:7.0f}  {workers:7,}  {seconds:7.2f}  {cpu:11.2f}  "
                f"{peak / 1e6:7.0f}"
            )
    print("The first row shows the cost of starting up.")


if __name__ == "__main__":
    main()
