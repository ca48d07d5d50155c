"""pure-ldp's PEM beside Hushpath's methods, on the same synthetic paths.

It needs an environment of its own, since pure-ldp does not declare all that it imports:

    python -m venv /tmp/pem
    /tmp/pem/bin/pip install . pure-ldp==1.2.0 scikit-learn statsmodels 'xxhash<4'
    /tmp/pem/bin/python benchmarks/pem.py [--runs N] [--seed S]
"""

import argparse
import random
from statistics import fmean

import numpy as np
from pure_ldp.heavy_hitters import PEMClient, PEMServer

from hushpath.analysis.simulation.runs import Scenario, score_runs
from hushpath.analysis.simulation.synthetic import numbered_places, zipf_crowd
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import precision

EPSILONS = (0.1, 0.5, 1.0, 2.0)


def pem_precisions(task, paths, truth):
    """With PEM's usual `top` prefixes kept at each step, and with as many as Hushpath keeps."""
    names = task.places.names
    digits = str.maketrans({name: str(place) for place, name in enumerate(names)})
    settings = {
        "epsilon": task.epsilon,
        "start_length": 1,
        "max_string_length": task.length,
        "fragment_length": 1,
        "alphabet": list(names),
        "index_mapper": lambda prefix: int(prefix.translate(digits), len(names)),
    }
    client, server = PEMClient(**settings), PEMServer(**settings)
    for path in paths:
        server.aggregate(client.privatise("".join(path)))
    found = (server.find_heavy_hitters(k=kept)[0] for kept in (task.top, task.max_kept))
    return [precision(map(tuple, each[: task.top]), truth, task.top) for each in found]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    runs, seed = arguments.runs, arguments.seed
    # pure-ldp draws from both global generators.
    random.seed(seed)
    np.random.seed(seed)
    places = numbered_places()
    crowd = zipf_crowd(Task(places=places), seed=seed)
    paths, truth = crowd.named_paths(), crowd.true_counts()
    print("epsilon  PEM, 10 kept  PEM, 40 kept   esr  full+noise")
    for epsilon in EPSILONS:
        task = Task(places=places, epsilon=epsilon)
        scores = [pem_precisions(task, paths, truth) for _ in range(runs)]
        narrow, wide = map(fmean, zip(*scores, strict=True))
        esr, noisy = (
            score_runs(Scenario.of(each, crowd), runs, seed).precision
            for each in (task, Task(places=places, method="full", noise_epsilon=epsilon))
        )
        print(f"{epsilon:7g}  {narrow:12.2f}  {wide:12.2f}  {esr:4.2f}  {noisy:10.2f}", flush=True)


if __name__ == "__main__":
    main()
