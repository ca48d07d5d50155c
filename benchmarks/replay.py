"""Time, CPU and memory of the demo and of the New York replays, over all processes.

Usage: HUSHPATH_DATA=... python benchmarks/replay.py [demo|esr|sr|full ...]
"""

import json
import sys

from measuring import HUSHPATH, NEW_YORK_PLACES, data_file, measure


def main() -> None:
    for name in sys.argv[1:] or ["demo", "esr", "sr", "full"]:
        words = ["demo"]
        if name != "demo":
            words = ["run", data_file("gowalla_nyc.csv.gz"), *NEW_YORK_PLACES, "--method", name]
        run = measure([*HUSHPATH, *words, "--json"])
        print(
            f"{name}: {run.seconds:.1f} s, {run.cpu_seconds:.1f} s of CPU, {run.peak_mb:.0f} MB, "
            f"precision {json.loads(run.output)['precision']:.1f}; CPU by process "
            f"{[round(each.cpu_seconds, 1) for each in run.processes]}"
        )


if __name__ == "__main__":
    main()
