"""One fog node, a five-level esr task on real sockets, and a growing crowd.

Usage: python benchmarks/scale.py [WORKERS ...]
"""

import json
import sys

from measuring import HUSHPATH, measure


def main() -> None:
    for workers in map(int, sys.argv[1:] or (1_000, 10_000)):
        run = measure([*HUSHPATH, "demo", "--workers", str(workers), "--fogs", "1", "--json"])
        levels = json.loads(run.output)["levels"]
        _, cloud, fog, *_ = run.processes
        print(
            f"{workers:,} workers: {run.seconds:.0f} s; fog node {fog.cpu_seconds:.1f} s of CPU, "
            f"{fog.peak_mb:.0f} MB; cloud {cloud.cpu_seconds:.1f} s; all {run.peak_mb:.0f} MB; "
            f"{sum(level['bytes'] for level in levels) / workers / 1000:.1f} kB a worker; "
            f"candidates {[level['candidates'] for level in levels]}; "
            f"{sum(level['dropouts'] for level in levels)} dropouts"
        )


if __name__ == "__main__":
    main()
