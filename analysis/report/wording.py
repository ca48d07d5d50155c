"""The sentences that the terminal and the page share."""

import math

from hushpath.analysis.report.released import longest_length
from hushpath.protocol.task.result import HotPath, Result
from hushpath.protocol.text import counted


def interval(hot: HotPath) -> str:
    return "exact" if hot.low == hot.high else f"{hot.low:,.0f}–{hot.high:,.0f}"


def threshold(result: Result) -> str:
    if _is_baseline(result):
        return "the baseline's own threshold"
    return f"the threshold of {counted(result.task.threshold, 'worker')}"


def share_found(result: Result) -> str | None:
    if result.precision is None:
        return None
    mean = " on average" if result.simulated else ""
    return f"{result.precision:.0%} of the true top {result.task.top} found{mean}"


def notices(result: Result) -> list[str]:
    """What a reader must know before the paths: an unfinished task, gaps, or no paths at all."""
    progress = f"{len(result.levels)} of {counted(result.task.length, 'level')}"
    states = {
        "running": f"The task is still running, with {progress} finished.",
        "partial": "The result is partial: the counts leave out the workers of a missing fog "
        "node from the level at which it stopped.",
        "failed": f"The task failed after {progress}.",
        "cancelled": f"The task was cancelled after {progress}.",
    }
    said = [states[result.state]] if result.state in states else []
    said += [f"Fog node {fog} is missing: {reason}" for fog, reason in result.missing.items()]
    if longest_length(result) < len(result.levels):
        said += _why_empty(result)
    elif doubtful := _within_noise(result):
        said.append(
            f"Noise alone could explain {doubtful} of these paths, and their intervals are then "
            "too high. Use a larger --noise-epsilon, --method full or more workers."
        )
    return said


def _within_noise(result: Result) -> int:
    """The largest of d Laplace draws is about ln(d) / √2 standard deviations."""
    if result.privacy.count_epsilon is None or not result.paths or not result.levels:
        return 0
    deviations = math.log(max(1, result.levels[-1].candidates)) / math.sqrt(2)
    return sum(hot.count <= deviations * (hot.high - hot.count) / 1.96 for hot in result.paths)


def _is_baseline(result: Result) -> bool:
    return result.privacy.method != result.task.method


def _why_empty(result: Result) -> list[str]:
    task, longest = result.task, longest_length(result)
    level = result.levels[longest]
    if level.candidates == 0:
        why = f"No path of length {longest} can go on to another place."
        remedies = ["a larger --max-step-km"] if task.reach else ["more places"]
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
    *others, last = remedies
    return [why, f"Try {', '.join(others)}{' or ' if others else ''}{last}."]
