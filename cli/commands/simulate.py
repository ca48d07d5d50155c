"""`hushpath simulate`: a task's accuracy over many runs, without sockets or cryptography."""

import dataclasses

from hushpath.analysis.simulation import runs as simulation
from hushpath.analysis.simulation.baselines import BASELINES
from hushpath.analysis.simulation.runs import Scores
from hushpath.cli.console import note, warn
from hushpath.cli.display.output import show_result
from hushpath.cli.options.cluster import SpreadOptions
from hushpath.cli.options.crowd import CrowdOptions, Drop, Fogs, Runs, Seed, chosen_seed
from hushpath.cli.options.output import OutputOptions
from hushpath.cli.options.source import SourceOptions
from hushpath.cli.options.task import TaskOptions
from hushpath.protocol.checks import check_choice
from hushpath.protocol.task.methods import DEFAULT_METHOD, METHODS

# So few runs of a fog node end before other processes could have started.
_BRIEF_RUNS = 200


def simulate(
    source: SourceOptions,
    options: TaskOptions,
    crowd: CrowdOptions,
    output: OutputOptions,
    where: SpreadOptions,
    runs: Runs = 100,
    seed: Seed = None,
    fogs: Fogs = None,
    drop: Drop = 0.0,
) -> None:
    """Here --method also takes the paper's baselines, bsl and ibsl."""
    output.check()
    seed = chosen_seed(seed)
    simulation.check_runs(runs, seed)
    settings = options.describe().settings
    method = settings.get("method", DEFAULT_METHOD)
    check_choice("method", method, (*METHODS, *BASELINES))
    baseline = method if method in BASELINES else None
    if baseline:
        options = dataclasses.replace(options, method=DEFAULT_METHOD)
        if "threshold" in settings:
            warn(f"{baseline} uses the paper's thresholds, not the task's")
    task, workers = crowd.load(source, options, seed)
    scenario = simulation.Scenario.of(task, workers, fogs=fogs, drop=drop, baseline=baseline)
    with where.spread(brief=runs * len(scenario.fogs) <= _BRIEF_RUNS) as spread:
        result, scores = simulation.simulate(scenario, runs, seed, spread)
    _summarise(scores, seed)
    if scenario.is_capped:
        warn(
            f"some workers have more routes than --routes {task.routes}, so counts and intervals "
            "are of the routes drawn, and precision is against all: `hushpath plan` suggests a cap"
        )
    show_result(result, output)


def _summarise(scores: Scores, seed: int) -> None:
    runs = len(scores.precisions)
    if runs == 1:
        note(f"Simulated one run with --seed {seed}.")
    else:
        note(
            f"Simulated {runs:,} runs with --seed {seed}; the paths are the first one's. "
            f"Precision: mean {scores.precision:.3f}, standard error {scores.standard_error:.3f}, "
            f"lowest {scores.precisions.min():.2f}."
        )
    if scores.coverage is not None:
        note(f"The interval held the true count for {scores.coverage:.1%} of the paths given.")
    if scores.failures:
        warn(f"dropouts made a fog node fail in {scores.failures:,} of {runs:,} runs")
