"""`hushpath plan`: what each method would find, cost and risk, before anything is launched."""

from collections.abc import Callable

import msgspec

from hushpath.analysis.planning import comparison
from hushpath.analysis.planning.comparison import Option, Plan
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
    lines: dict[str, Callable[[Option], str]] = {
        f"precision of the top {task.top}": lambda o: f"{o.precision:.2f}",
        "smallest count found reliably": lambda o: _figure(o.smallest_count, ","),
        "local ε": lambda o: "no bound" if o.local_epsilon is None else f"{o.local_epsilon:g}",
        "ε of the counts": lambda o: _figure(o.count_epsilon, "g", "no noise"),
        "δ of the counts": lambda o: _figure(o.count_delta, ".1g", "no noise"),
        "g, h, t": lambda o: "none" if o.g is None else f"{o.g}, {o.h}, {o.t}",
        "kB, average worker": lambda o: f"{o.worker_bytes / 1e3:,.1f}",
        "kB, worker in every level": lambda o: f"{o.busiest_worker_bytes / 1e3:,.1f}",
        "MB, all workers": lambda o: f"{o.bytes / 1e6:,.1f}",
        "CPU ms, average worker": lambda o: f"{o.worker_cpu_seconds * 1e3:,.0f}",
        "CPU s, teller": lambda o: _figure(o.server_cpu_seconds, ",.1f"),
        "chance a worker is exposed": lambda o: f"{o.exposure:.1g}",
        "chance recovery fails": lambda o: f"{o.recovery_failure:.1g}",
    }
    if any(option.failed_runs for option in made.options):
        lines["runs that dropouts broke"] = lambda o: f"{o.failed_runs:,} of {made.runs:,}"
    screen = Screen()
    screen.table(
        f"{made.workers:,} workers, {made.places:,} places, paths of length {task.length}",
        ("", *(option.name for option in made.options)),
        [(title, *map(cell, made.options)) for title, cell in lines.items()],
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


def _figure(value: float | None, style: str, absent: str = "none") -> str:
    return absent if value is None else format(value, style)
