"""The simulator's time and memory: a million workers once, and New York a hundred times.

python benchmarks/simulation.py [FOLDER]

FOLDER, by default $HUSHPATH_DATA, holds gowalla_nyc.csv.gz. The status is 1 if a target is missed.
"""

import os
import resource
import sys
import time
from pathlib import Path

from hushpath.analysis.simulation.evaluation import EXTRACT_AREAS
from hushpath.analysis.simulation.runs import Scenario, simulate
from hushpath.analysis.simulation.synthetic import numbered_places, zipf_crowd
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Grid
from hushpath.traces.reader import read_crowd

MOST_SECONDS = 2.0
# With noise, each level fits a prior.
MOST_NOISY_SECONDS = 20.0
MOST_BYTES = 10**9
NEW_YORK = "gowalla_nyc.csv.gz"
METHODS = {
    "sr": {"method": "sr"},
    "esr": {},
    "full": {"method": "full"},
    "full+noise": {"method": "full", "noise_epsilon": 1},
    "full+noise, auto": {"method": "full", "noise_epsilon": 1, "levels": "auto"},
}


def timed(title, places, make_crowd, runs):
    """In one process. Whether each method met the target."""
    met = True
    for name, settings in METHODS.items():
        task = Task(places=places, **settings)
        start = time.perf_counter()
        result, _ = simulate(Scenario.of(task, make_crowd(task)), runs)
        seconds = time.perf_counter() - start
        print(f"{title}, {name:16} {seconds:5.2f} s, precision {result.precision:.2f}")
        met &= seconds <= (MOST_NOISY_SECONDS if task.noise_epsilon and runs > 1 else MOST_SECONDS)
    return met


def main():
    title = "A million workers on 16 places, made and run once"
    met = timed(title, numbered_places(16), lambda task: zipf_crowd(task, 1_000_000), 1)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(f"Peak memory: {peak / 1e6:.0f} MB")
    met &= peak <= MOST_BYTES

    folder = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("HUSHPATH_DATA")
    if folder:
        area = EXTRACT_AREAS[NEW_YORK]
        crowd, _ = read_crowd(Path(folder) / NEW_YORK, Grid(area.box, area.side, area.side))
        met &= timed("New York, 100 runs after reading", crowd.places, lambda task: crowd, 100)
    else:
        print(f"New York is left out: give the folder that holds {NEW_YORK}.")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
