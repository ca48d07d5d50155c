"""The privacy statement of a result: what the task guaranteed, and what it did not."""

from collections.abc import Sequence

from msgspec import Struct

from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sizing import EXPOSURE_BOUND, Sizing

# The first thing said of any task without `noise_epsilon`, wherever it is shown.
EXACT_WARNING = "This task adds no noise to its counts, so it can reveal individuals' routes."


class Privacy(Struct, frozen=True, kw_only=True):
    method: str
    # The ε of participation and intentions. None for sr, which has no such guarantee.
    local_epsilon: float | None
    # The guarantee on the counts. None without noise.
    count_epsilon: float | None
    count_delta: float | None
    collusion: float
    dropout: float
    # The chance, over all levels, that colluders can open one given worker's report.
    exposure: float
    protected: tuple[str, ...]
    not_protected: tuple[str, ...]


def privacy_statement(task: Task, levels: Sequence[Sequence[Sizing]]) -> Privacy:
    """`levels` has, for each level that ran, the sizing that each fog node used."""
    if task.traits.has_teller:
        return _of_two_servers(task)
    sizings = [level for level in levels if level]
    exposure = min(1.0, sum(max(s.exposure + s.surrounded for s in level) for level in sizings))
    split = sum(max(s.split for s in level) for level in sizings)
    delta = None if task.noise_epsilon is None else min(1.0, exposure + split)

    masked = "Reports were masked, so fog nodes and the cloud saw only sums over groups of workers."
    if sizings:
        masked += (
            f" If {task.collusion:.0%} of workers collude with them and {task.dropout:.0%} drop "
            "out, the chance that they can open a given worker's report"
            f"{'' if len(levels) == task.length else ' in a finished level'} is, at worst, "
            f"{_odds(exposure)}."
        )
    protected = [masked]
    not_protected = []
    if task.traits.warning:
        not_protected.append(task.traits.warning)
    elif task.local_epsilon:
        protected.append(
            "Whether a worker took part, and which nodes it chose, is locally differentially "
            f"private with ε = {task.local_epsilon:g} over the whole task."
        )
    else:
        protected.append("Who took part, and which nodes they chose, did not depend on any route.")
    if task.noise_epsilon is None:
        not_protected.append(
            "The counts carry no noise. They are exact for the workers sampled, fog nodes see them "
            "for pruned routes too, and someone who knows everyone else's route can subtract."
        )
    else:
        protected.append(
            f"The counts are differentially private with ε = {task.noise_epsilon:g} and "
            f"δ = {delta:.2g}, for one worker's path against no path, if in each group at most "
            f"{task.collusion:.0%} collude. No sum was opened that lost over {task.dropout:.0%}."
            + (" The two ε add up for someone who sees both." if task.local_epsilon else "")
        )
    if any(sizing.exposure > EXPOSURE_BOUND for level in levels for sizing in level):
        fewest = min(sizing.t for level in levels for sizing in level)
        not_protected.append(
            f"The crowd was too small for the usual margin: {fewest} colluding workers and their "
            "fog node could have opened reports."
        )
    not_protected += [
        "Fog nodes know which workers are connected, and when.",
        "A worker that lies can shift counts, and a fog node that lies about groups or dropouts "
        "can expose workers. The code has had no outside security audit.",
    ]
    return Privacy(
        method=task.method,
        local_epsilon=None if task.traits.leak else task.local_epsilon,
        count_epsilon=task.noise_epsilon,
        count_delta=delta,
        collusion=task.collusion,
        dropout=task.dropout,
        exposure=exposure,
        protected=tuple(protected),
        not_protected=tuple(not_protected),
    )


def _of_two_servers(task: Task) -> Privacy:
    teller = "the teller" if task.teller is None else f"the teller {task.teller}"
    protected = [
        f"Each worker uploaded its route once, split between two parties: its fog node and "
        f"{teller}. Either share alone says nothing about the route."
    ]
    not_protected = []
    if task.noise_epsilon is None:
        not_protected.append(
            "The counts carry no noise, so they can reveal individuals. A single server that lies "
            "can steer the counting to one person's route. Such a task is for tests and replays."
        )
    else:
        protected.append(
            f"If at least one of those two is honest, the counts are differentially private with "
            f"ε = {task.noise_epsilon:g} and δ = 0, for one worker's routes against none. That "
            "holds whatever the other one, the cloud, the requester and all other workers do."
        )
    protected.append(
        "While both servers are honest, a worker that lies adds at most one to one candidate of a "
        "level for each route, or is rejected."
    )
    not_protected += [
        f"A worker's fog node and {teller} together can read its route.",
        "A server that lies can spoil the counts. The fog node and the teller know who uploaded, "
        "and when. The code has had no outside security audit.",
    ]
    return Privacy(
        method=task.method,
        local_epsilon=0.0,
        count_epsilon=task.noise_epsilon,
        count_delta=None if task.noise_epsilon is None else 0.0,
        collusion=1.0,
        dropout=1.0,
        exposure=0.0,
        protected=tuple(protected),
        not_protected=tuple(not_protected),
    )


def _odds(chance: float) -> str:
    """Two digits, rounded against the worker."""
    if chance > 0.5:
        return "over half"
    if chance < 1e-9:
        return "under 1 in a billion"
    one_in = int(1 / chance)
    return f"about 1 in {one_in - one_in % 10 ** max(0, len(str(one_in)) - 2):,}"
