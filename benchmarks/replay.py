"""Time, CPU and memory of the demo and of the New York replays, over all processes.

Usage: HUSHPATH_DATA=... python benchmarks/replay.py [CASE ...]

A case may be named several times. Those that begin with "demo" need no data.
"""

import json
import sys

from measuring import HUSHPATH, NEW_YORK_PLACES, data_file, measure

CASES = {
    "demo": "",
    "demo-poplar": "--method poplar --noise-epsilon 2",
    "esr": "--method esr",
    "sr": "--method sr",
    "full": "--method full",
    "poplar": "--method poplar --levels all",
    "poplar-3": "--method poplar --levels all --fogs 3",
}


def main() -> None:
    names = sys.argv[1:] or list(CASES)
    if not set(names) <= set(CASES):
        sys.exit(f"the cases are {', '.join(CASES)}")
    for name in names:
        words = ["demo"]
        if not name.startswith("demo"):
            words = ["run", data_file("gowalla_nyc.csv.gz"), *NEW_YORK_PLACES]
        run = measure([*HUSHPATH, *words, *CASES[name].split(), "--json"])
        print(
            f"{name}: {run.seconds:.1f} s, {run.cpu_seconds:.1f} s of CPU, {run.peak_mb:.0f} MB, "
            f"precision {json.loads(run.output)['precision']:.1f}; CPU by process "
            f"{[round(each.cpu_seconds, 1) for each in run.processes]}"
        )


if __name__ == "__main__":
    main()
