"""`hushpath audit`: what a server, alone or with workers, learns from a real run."""

from typing import Annotated

import msgspec
import typer

from hushpath.analysis.audit.findings import Audit, Reconstruction
from hushpath.analysis.audit.reconstruction import NO_SOLVER, has_solver
from hushpath.analysis.audit.scoring import DRAWS, STAYERS
from hushpath.analysis.audit.scoring import audit as run_audit
from hushpath.cli.console import note, warn, write_json
from hushpath.cli.display.screen import Screen
from hushpath.cli.options.crowd import CrowdOptions, Seed, chosen_seed
from hushpath.cli.options.output import AsJson
from hushpath.cli.options.source import SourceOptions
from hushpath.cli.options.task import TaskOptions
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.statement import EXACT_WARNING
from hushpath.protocol.text import counted

_REPEATS = 10
_NO_LEAK = "No level was found to exceed its budget. A test can show a leak, but not rule one out."


def audit(
    source: SourceOptions,
    options: TaskOptions,
    crowd: CrowdOptions,
    colluders: Annotated[
        float,
        typer.Option(
            help="The share of workers who give the fog node their secrets.", metavar="SHARE"
        ),
    ] = 0.0,
    draws: Annotated[
        int, typer.Option(help="Extra intentions or noisy counts of each kind, to measure ε.")
    ] = DRAWS,
    repeats: Annotated[
        int | None,
        typer.Option(help=f"How many tasks the reconstruction sees ({_REPEATS}). 0 leaves it out."),
    ] = None,
    stayers: Annotated[
        int, typer.Option(help="How many workers stay put for the reconstruction.")
    ] = STAYERS,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    seed = chosen_seed(seed)
    task, workers = crowd.load(source, options, seed)
    if repeats is None:
        repeats = _REPEATS if has_solver() else 0
        if task.traits.samples and not repeats:
            warn(f"one attack is left out, since {NO_SOLVER}")
    found = run_audit(
        task,
        workers,
        colluding=colluders,
        draws=draws,
        repeats=repeats,
        stayers=stayers,
        seed=seed,
        on_progress=note,
    )
    if as_json:
        write_json(msgspec.json.encode(found))
    else:
        _show(task, found)


def _show(task: Task, found: Audit) -> None:
    screen = Screen()
    if task.noise_epsilon is None:
        screen.say(EXACT_WARNING, "yellow")
    if task.traits.has_teller:
        _show_servers(screen, found)
    else:
        _show_fog(screen, found)
    if found.reconstructions:
        _show_reconstructions(screen, found.reconstructions)


def _circumstances(found: Audit) -> str:
    return (
        f"method {found.method}, {found.workers:,} workers, {found.colluders:,} colluding, "
        f"--seed {found.seed}"
    )


def _show_fog(screen: Screen, found: Audit) -> None:
    screen.table(
        f"How often the fog node guesses a participant's prefix ({_circumstances(found)})",
        ("level", "candidates", "participants", "from all it saw", "from counts alone", "opened"),
        [
            (
                str(level.level),
                f"{level.candidates:,}",
                f"{level.participants:,}",
                _percent(level.guessed),
                _percent(level.guessed_from_counts),
                f"{level.opened:,}",
            )
            for level in found.levels
        ],
    )
    screen.table(
        f"The ε of the intentions, with {found.confidence:.0%} confidence",
        ("level", "budget", "in this run", "in extra draws", "verdict"),
        [
            (
                str(level.level),
                f"{level.epsilon:.3g}",
                _range(level.run_epsilon_low),
                _range(level.drawn_epsilon_low, level.drawn_epsilon_high),
                _verdict(level.exceeds_epsilon),
            )
            for level in found.levels
        ],
    )
    if found.exceeds_epsilon:
        screen.heading(f"The intentions of {found.method} reveal more than the budget allows.")
    else:
        screen.paragraph(_NO_LEAK)
    if any(level.opened for level in found.levels):
        screen.say("Colluders opened honest workers' reports.", "bold")


def _show_servers(screen: Screen, found: Audit) -> None:
    levels = [(level, level.counts) for level in found.levels if level.counts]
    screen.table(
        f"How often one server guesses a worker's prefix ({_circumstances(found)})",
        ("level", "candidates", "the fog node", "the teller", "from counts alone", "opened"),
        [
            (
                str(level.level),
                f"{level.candidates:,}",
                *(_percent(server.guessed) for server in counts.servers),
                _percent(level.guessed_from_counts),
                f"{level.opened:,}",
            )
            for level, counts in levels
        ],
    )
    screen.table(
        f"The ε of the counts if one server lies, with {found.confidence:.0%} confidence",
        ("level", "budget", "fog node lies", "teller lies", "in extra draws", "verdict"),
        [
            (
                str(level.level),
                "none" if counts.epsilon is None else f"{counts.epsilon:.3g}",
                *(_range(server.count_epsilon_low) for server in counts.servers),
                _range(counts.drawn_epsilon_low, counts.drawn_epsilon_high),
                "no noise" if counts.epsilon is None else _verdict(counts.exceeds_epsilon),
            )
            for level, counts in levels
        ],
    )
    if any(counts.epsilon is None for _, counts in levels):
        screen.heading("Without noise, a server that lies reads a worker's vote from the counts.")
    elif found.exceeds_epsilon:
        screen.heading("The counts reveal more than the budget allows.")
    else:
        screen.paragraph(_NO_LEAK)
    if any(level.opened for level in found.levels):
        screen.say("One server alone held both shares of honest workers' reports.", "bold")


def _show_reconstructions(screen: Screen, found: tuple[Reconstruction, ...]) -> None:
    screen.table(
        f"How many of {found[0].workers:,} workers who stay put the fog node places, from the "
        f"sums of {counted(found[0].tasks, 'task')}",
        ("noise", "sums", "placed", "from counts alone", "every sum fits"),
        [
            (
                "none" if each.noise_epsilon is None else f"ε = {each.noise_epsilon:g}",
                f"{each.sums:,}",
                "no answer" if each.recovered is None else f"{each.recovered:,}",
                f"{each.recovered_from_counts:,}",
                "yes" if each.fits_every_sum else "no",
            )
            for each in found
        ],
    )


def _range(low: float | None, high: float | None = None) -> str:
    return "" if low is None else f"{low:.2f} or more" if high is None else f"{low:.2f}–{high:.2f}"


def _verdict(exceeded: bool) -> str:
    return "exceeded" if exceeded else "not exceeded"


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"
