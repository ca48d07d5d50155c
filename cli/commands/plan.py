"""`hushpath plan`: what each method would find, cost and risk, before anything is launched."""

import msgspec

from hushpath.analysis.planning import comparison
from hushpath.analysis.planning.comparison import Plan
from hushpath.analysis.planning.figures import figures
from hushpath.cli.console import warn, write_json
from hushpath.cli.display.screen import Screen
from hushpath.cli.options.crowd import CrowdOptions, Drop, Fogs, Runs, Seed, chosen_seed
from hushpath.cli.options.output import AsJson
from hushpath.cli.options.source import SourceOptions
from hushpath.cli.options.task import TaskOptions
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task


def plan(
    source: SourceOptions,
    options: TaskOptions,
    crowd: CrowdOptions,
    runs: Runs = 100,
    seed: Seed = 0,
    fogs: Fogs = None,
    drop: Drop = 0.0,
    as_json: AsJson = False,
) -> None:
    if not source.files and crowd.workers is None:
        raise InputError("say how many --workers there will be, or give a sample FILE")
    seed = chosen_seed(seed)
    task, workers = crowd.load(source, options, seed)
    if not source.files:
        warn(
            "precision and the smallest count depend on the routes: a sample FILE gives better ones"
        )
    made = comparison.plan(task, workers, fogs=fogs, drop=drop, runs=runs, seed=seed)
    for name, reason in made.unavailable.items():
        warn(f"{name} is left out: {reason}")
    if as_json:
        write_json(msgspec.json.encode(made))
    else:
        _show(made, task)


def _show(made: Plan, task: Task) -> None:
    screen = Screen()
    screen.table(
        f"{made.workers:,} workers, {made.places:,} places, paths of length {task.length}",
        ("", *(option.name for option in made.options)),
        figures(made, task.top),
    )
    screen.paragraph(
        f"The two chances are for {task.collusion:.0%} colluding and {task.dropout:.0%} dropping "
        "out. With a teller, a worker is exposed only if its fog node and the teller collude. "
        "CPU is the cryptography and sampling, on this machine."
    )
    for option in made.options:
        if option.name == made.recommended:
            noise = f" --noise-epsilon {option.count_epsilon:g}" if option.count_epsilon else ""
            screen.heading(f"Recommended: --method {option.method}{noise}")
    screen.say(made.reason)
    if made.recommended_routes is not None:
        screen.table(
            f"Workers have several routes. For {made.routes_option}, "
            f"use --routes {made.recommended_routes}",
            ("routes", *map(str, made.precision_by_routes)),
            [("precision", *(f"{each:.2f}" for each in made.precision_by_routes.values()))],
        )
