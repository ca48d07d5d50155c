"""`hushpath audit`: what a curious fog node, alone or with workers, learns from a real run."""

from typing import Annotated

import msgspec
import typer

from hushpath.analysis.audit.scoring import Audit, AuditedLevel
from hushpath.analysis.audit.scoring import audit as run_audit
from hushpath.cli.console import note, write_json
from hushpath.cli.display.screen import Screen
from hushpath.cli.options.crowd import CrowdOptions, Seed, chosen_seed
from hushpath.cli.options.output import AsJson
from hushpath.cli.options.source import SourceOptions
from hushpath.cli.options.task import TaskOptions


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
        int, typer.Option(help="Extra intentions for each level and kind of worker, to measure ε.")
    ] = 50_000,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    seed = chosen_seed(seed)
    task, workers = crowd.load(source, options, seed)
    found = run_audit(
        task,
        workers,
        colluding=colluders,
        draws=draws,
        seed=seed,
        on_level=lambda level: note(f"Running level {level} of {task.length}."),
    )
    if as_json:
        write_json(msgspec.json.encode(found))
    else:
        _show(found)


def _show(found: Audit) -> None:
    screen = Screen()
    screen.table(
        f"How often the fog node guesses a participant's prefix (method {found.method}, "
        f"{found.workers:,} workers, {found.colluders:,} colluding, --seed {found.seed})",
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
            (str(level.level), f"{level.epsilon:.3g}", *_epsilon_cells(level))
            for level in found.levels
        ],
    )
    if found.exceeds_epsilon:
        screen.heading(f"The intentions of {found.method} reveal more than the budget allows.")
    else:
        screen.paragraph(
            "No level was found to exceed its budget. A test can show a leak, but not rule one out."
        )
    if any(level.opened for level in found.levels):
        screen.say("Colluders opened honest workers' reports.", "bold")


def _epsilon_cells(level: AuditedLevel) -> tuple[str, str, str]:
    low, high = level.drawn_epsilon_low, level.drawn_epsilon_high
    drawn = "" if low is None else f"{low:.2f} or more" if high is None else f"{low:.2f}–{high:.2f}"
    verdict = "exceeded" if level.exceeds_epsilon else "not exceeded"
    return f"{level.run_epsilon_low:.2f} or more", drawn, verdict


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"
