"""The sentences that the terminal and the page share."""

import re

from msgspec.structs import replace

from hushpath.analysis.report.released import longest_length
from hushpath.protocol.task.declines import describe_declines
from hushpath.protocol.task.result import UNPROTECTED, HotPath, Result
from hushpath.protocol.task.statement import EXACT_WARNING, Privacy
from hushpath.protocol.text import counted

MAYBE_NOISE = "noise?"
NOT_PRIVATE = (
    "This result is not private. Its counts are taken straight from the data, down to single "
    "people's routes. Guard it as you guard the data."
)
# A sentence that gives an ε or odds.
_FIGURES = re.compile(r"ε|\bchance\b")


def interval(hot: HotPath) -> str:
    return "exact" if hot.low == hot.high else f"{hot.low:,.0f}–{hot.high:,.0f}"


def chance(hot: HotPath) -> str:
    """Of being in the top, which no model can put at quite 0 or 100%."""
    figure = "" if hot.chance is None else f"{min(max(hot.chance, 0.01), 0.99):.0%}"
    return f"{MAYBE_NOISE} {figure}".strip() if hot.maybe_noise else figure


def certainty(result: Result) -> str | None:
    if result.certain is None or not result.paths:
        return None
    top = f"The top {result.task.top}" if len(result.paths) == result.task.top else "The top"
    if not result.certain:
        return f"{top} is not certain"
    if result.task.trips.cuts_traces:
        return f"{top} of the routes that workers contributed is certain"
    return f"{top} is certain"


def threshold(result: Result) -> str:
    if _is_baseline(result):
        return "the baseline's own threshold"
    return f"the threshold of {counted(result.task.threshold, 'worker')}"


def share_found(result: Result) -> str | None:
    if result.precision is None:
        return None
    mean = " on average" if result.simulated else ""
    return f"{result.precision:.0%} of the true top {result.task.top} found{mean}"


def is_truth(result: Result) -> bool:
    return result.privacy.method == UNPROTECTED


def holdings(has_truth: bool) -> str:
    """What a page says of its own file."""
    if has_truth:
        return "This file is not private: it can hold a single person's route."
    return "This file holds only released totals, and no worker's name or report."


def is_exact(result: Result) -> bool:
    """Whether the counts are plain sums. A baseline's are of randomised answers."""
    return result.privacy.count_epsilon is None and not _is_baseline(result)


def statement(result: Result) -> Privacy:
    """The privacy statement to show. No ε and no odds cover exact counts.

    Results saved by earlier versions give such figures all the same, and lack the warning.
    """
    privacy = result.privacy
    if not is_exact(result) or is_truth(result):
        return privacy
    protected = (
        " ".join(each for each in re.split(r"(?<=\.) ", point) if not _FIGURES.search(each))
        for point in privacy.protected
    )
    warned = any(EXACT_WARNING in point for point in privacy.not_protected)
    return replace(
        privacy,
        protected=tuple(filter(None, protected)),
        not_protected=privacy.not_protected if warned else (EXACT_WARNING, *privacy.not_protected),
    )


def turnout_columns(result: Result) -> dict[str, str]:
    """The headings of a level's turnout, each with its field of `Level`."""
    if result.task.traits.has_teller:
        return {"uploads": "participants", "rejected reports": "rejected", "counted": "counted"}
    return {
        "present": "workers",
        "took part": "participants",
        "dropped out": "dropouts",
        "counted": "counted",
    }


def _server(result: Result, name: str) -> str:
    is_teller = result.task.traits.has_teller and name == result.task.teller
    return f"The teller {name}" if is_teller else f"Fog node {name}"


def notices(result: Result) -> list[str]:
    """What a reader must know before the paths: no noise, an unfinished task, gaps, or no paths."""
    progress = f"{len(result.levels)} of {counted(len(result.task.counted_levels), 'level')}"
    states = {
        "running": f"The task is still running, with {progress} finished.",
        "partial": "The result is partial: the counts leave out the workers of a missing fog "
        "node from the level at which it stopped.",
        "failed": f"The task failed after {progress}.",
        "cancelled": f"The task was cancelled after {progress}.",
    }
    said = [NOT_PRIVATE] if is_truth(result) else [EXACT_WARNING] if is_exact(result) else []
    said += [states[result.state]] if result.state in states else []
    said += [f"{_server(result, name)} is missing: {why}" for name, why in result.missing.items()]
    said += [describe_declines(result.declined)] if result.declined else []
    if result.levels and longest_length(result) < result.levels[-1].level:
        said += _why_empty(result)
    else:
        said += _about_noise(result)
    return [*said, result.doubt] if result.doubt else said


def _about_noise(result: Result) -> list[str]:
    if result.privacy.count_epsilon is None or not result.paths:
        return []
    if result.paths[0].raw is None:
        return [
            "An earlier version ranked these paths by their noisy counts. Small counts may be "
            "only noise, and their intervals too high."
        ]
    if not (doubtful := sum(hot.maybe_noise for hot in result.paths)):
        return []
    everyone = ", --method full" if result.task.traits.samples else ""
    return [
        f'Noise alone could explain {doubtful} of these paths, marked "{MAYBE_NOISE}". '
        f"Use a larger --noise-epsilon{everyone} or more workers."
    ]


def _is_baseline(result: Result) -> bool:
    return result.privacy.method not in (result.task.method, UNPROTECTED)


def _why_empty(result: Result) -> list[str]:
    task, longest = result.task, longest_length(result)
    level = next(level for level in result.levels if level.level > longest)
    if level.candidates == 0:
        why = (
            f"No path of length {longest} can go on to another place."
            if level.level == longest + 1
            else f"The places allow no path of length {level.level} to be tried."
        )
        remedies = ["a larger --max-step-km"] if task.reach else ["more places"]
    elif level.counted == 0 and task.traits.has_teller:
        cause = "every upload was rejected" if level.rejected else "no upload reached both servers"
        why = f"No report was counted at level {level.level}: {cause}."
        remedies = ["more workers", "a longer timing.collect"]
    elif level.counted == 0:
        why = (
            f"No report was counted at level {level.level}: a route takes reports only from a "
            f"group of {task.least_group} or more workers, and no such group stayed to the end."
        )
        remedies = ["more workers"]
    else:
        why = f"No path of length {level.level} reached {threshold(result)}."
        remedies = ["fewer and larger places", "more workers"]
        remedies += (
            ["a lower --threshold"] if task.threshold > 1 and not _is_baseline(result) else []
        )
        remedies += ["a larger --noise-epsilon"] if task.noise_epsilon else []
    if task.traits.samples and level.candidates:
        remedies.append("--method full (everyone reports)")
    if longest:
        remedies.insert(0, f"--length {longest}")
    if level.level > longest + 1:
        remedies.append("--levels all (to see shorter paths)")
    *others, last = remedies
    return [why, f"Try {', '.join(others)}{' or ' if others else ''}{last}."]
