"""Precision, intervals and chances with noise, beside a trusted curator.

    python benchmarks/accuracy.py [--runs N] [--generated] [--only TEXT] [--levels all] [--fogs N]
        [FOLDER]

FOLDER, by default $HUSHPATH_DATA, holds the extracts of docs/accuracy.md. `--generated` uses
made-up crowds, on which the constants of the prior and of `--levels auto` are to be chosen.
The curator sees every path, and releases OpenDP's thresholded Laplace histogram. OpenDP is too
large to depend on, so that column needs an environment of its own:

    python -m venv /tmp/curator && /tmp/curator/bin/pip install . opendp==0.16.0
"""

import argparse
import os
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean

from hushpath.analysis.simulation.evaluation import EXTRACT_AREAS
from hushpath.analysis.simulation.runs import Scenario, play
from hushpath.analysis.simulation.synthetic import numbered_places, town_crowd, zipf_crowd
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Grid
from hushpath.protocol.task.result import precision
from hushpath.traces.city import demo_city
from hushpath.traces.reader import read_crowd

CURATOR_DELTA = 1e-6


def zipf(places, seed):
    return zipf_crowd(Task(places=numbered_places(places)), seed=seed)


def extracts(folder):
    """Each row is a name, an ε and the crowds that share its runs."""
    for name, epsilons in (("gowalla_nyc.csv.gz", (1, 0.25, 0.1)), ("gowalla_paris.txt", (1,))):
        area = EXTRACT_AREAS[name]
        crowd, _ = read_crowd(Path(folder) / name, Grid(area.box, area.side, area.side))
        yield from ((name.partition(".")[0], epsilon, [crowd]) for epsilon in epsilons)
    yield "synthetic", 0.1, [zipf(5, 0)]


def generated():
    seeds = range(10)
    for side, workers, epsilon in ((4, 3_000, 0.1), (4, 3_000, 0.3), (4, 600, 1), (6, 5_000, 0.5)):
        crowds = [town_crowd(side, workers, seed=seed) for seed in seeds]
        yield f"town {side}x{side}, {workers}", epsilon, crowds
    yield "demo's city", 0.4, [demo_city(seed=seed) for seed in seeds]
    yield "Zipf, 12 places", 0.25, [zipf(12, seed) for seed in seeds]


def simulated(method, epsilon, crowds, runs, levels, fogs):
    """The mean precision, the share of intervals that held, and the precision that was foretold."""
    settings = {"method": method, "noise_epsilon": epsilon, "levels": levels}
    scenarios = [
        Scenario.of(Task(places=crowd.places, **settings), crowd, fogs=fogs) for crowd in crowds
    ]
    scores, foretold = [], []
    for number in range(runs):
        run = play(scenarios[number % len(crowds)], 0, number)
        scores.append(run.score())
        foretold.append(sum(hot.chance for hot in run.found) / run.scenario.task.top)
    held = sum(score.covered for score in scores) / max(1, sum(score.given for score in scores))
    return f"{fmean(score.precision for score in scores):.3f} {held:4.0%} {fmean(foretold):.2f}"


def curated(epsilon, crowds, runs, top=10):
    import opendp.prelude as dp

    dp.enable_features("contrib")
    space = (
        dp.map_domain(dp.atom_domain(T=str), dp.atom_domain(T=int)),
        dp.l01inf_distance(dp.absolute_distance(T=int)),
    )

    def histogram(threshold):
        return dp.m.make_laplace_threshold(*space, scale=1 / epsilon, threshold=threshold)

    # One worker adds 1 to one path.
    release = histogram(
        next(each for each in range(2, 10**6) if histogram(each).map((1, 1, 1))[1] <= CURATOR_DELTA)
    )
    truths = [{" ".join(path): n for path, n in crowd.true_counts().items()} for crowd in crowds]
    scores = []
    for number in range(runs):
        truth = truths[number % len(crowds)]
        found = (path for path, _ in Counter(release(truth)).most_common(top))
        scores.append(precision(found, truth, top))
    return f"{fmean(scores):.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default=os.environ.get("HUSHPATH_DATA"))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--generated", action="store_true")
    parser.add_argument("--only", default="", help="only the rows whose name has this text")
    parser.add_argument("--levels", choices=("auto", "all"), default="auto")
    parser.add_argument("--fogs", type=int, default=1, help="with full, each prunes by itself")
    arguments = parser.parse_args()
    if not (arguments.generated or arguments.folder):
        parser.error("give the FOLDER of the extracts, or --generated")
    print("Each method: precision, intervals that held, and the precision that chances foretold.")
    print(f"{'crowd':18} {'ε':>5}  {'full':15}  {'poplar':15}  curator")
    runs = arguments.runs
    for name, epsilon, crowds in generated() if arguments.generated else extracts(arguments.folder):
        if arguments.only in name:
            cells = [
                simulated(method, epsilon, crowds, runs, arguments.levels, arguments.fogs)
                for method in ("full", "poplar")
            ]
            cells.append(curated(epsilon, crowds, runs) if find_spec("opendp") else "no OpenDP")
            print(f"{name:18} {epsilon:5g} ", "  ".join(cells), flush=True)


if __name__ == "__main__":
    main()
