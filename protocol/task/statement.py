"""The privacy statement of a result: what the task guaranteed, and what it did not."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from itertools import chain
from typing import NamedTuple

from msgspec import Struct

from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.policy import task_epsilon
from hushpath.protocol.task.sizing import RISK_BOUND, Sizing, worst_sizing

# The first thing said of any task without `noise_epsilon`, wherever it is shown.
EXACT_WARNING = "This task adds no noise to its counts, so it can reveal individuals' routes."

_MASKED = "Reports were masked, so fog nodes and the cloud saw only sums over groups of workers."
_EXACT_SUMS = (
    "A fog node knows who is in each sum, and with enough exact sums, from one task or several, "
    "it can solve for each worker's route. A requester can ask about places so small that a count "
    "is one person."
)
_CHOSEN_LOSS = (
    "The chances assume that messages are lost without regard to who colludes. Someone who knows "
    "the colluders, and can drop others' messages, can leave a worker among them."
)
_FIRST_RELEASE = (
    "A fog node runs Hushpath's first release, which adds too little noise whenever more workers "
    "than average collude, and reports only part of its risks. No δ is claimed until it is "
    "upgraded."
)


class Privacy(Struct, frozen=True, kw_only=True):
    method: str
    # The ε of participation and intentions. None for sr, which has no such guarantee.
    local_epsilon: float | None
    # The noise's part of `result_epsilon`, and the δ of the whole. None without noise.
    count_epsilon: float | None
    count_delta: float | None
    collusion: float
    dropout: float
    # The chance, over all levels and attempts, that colluders can open one given worker's report.
    # It says nothing of what counts without noise reveal.
    exposure: float
    protected: tuple[str, ...]
    not_protected: tuple[str, ...]
    # The ε that covers the whole result, with `count_delta`. None without noise.
    result_epsilon: float | None = None


def privacy_statement(
    task: Task, levels: Sequence[Sequence[Sizing]], broken_off: int = 0
) -> Privacy:
    """`levels` has, for each level that finished, the sizing that each fog node used.

    `broken_off` is how many levels a fog node may have begun, and will never report.
    """
    if task.traits.has_teller:
        return _of_two_servers(task)
    finished = [level for level in levels if level]
    sizings = list(chain(*finished))
    risks = _Risks.of(finished + [[worst_sizing(task)] for _ in range(broken_off)])

    if task.noise_epsilon is None:
        protected = [_MASKED]
        not_protected = [EXACT_WARNING, _EXACT_SUMS, *filter(None, [task.traits.warning])]
    else:
        whole = len(levels) == len(task.counted_levels) and not broken_off
        known = _Risks.of(finished)
        budget = f"The task may spend ε = {task_epsilon(task):g}. No finished level opened a sum."
        protected = _with_noise(task, known, whole) if finished else [_MASKED, budget]
        not_protected = [_CHOSEN_LOSS] if finished else []
        if broken_off:
            not_protected.append(
                "Not every fog node reported every level. With the smallest groups that the task "
                f"allows in the others, δ is {_rounded_up(risks.delta)}, and the chance that a "
                f"given worker's report can be opened is {_odds(risks.exposure)}."
            )
        if not all(sizing.dealings for sizing in sizings):
            not_protected.append(_FIRST_RELEASE)
    if weak := [each.t for each in sizings if each.exposure > max(1, each.dealings) * RISK_BOUND]:
        not_protected.append(
            f"The crowd was too small for the usual margin: {min(weak)} colluding workers and "
            "their fog node could have opened reports."
        )
    not_protected += [
        "Fog nodes know which workers are connected, and when.",
        "A worker that lies can shift counts. A fog node that lies can open any report and remove "
        "any noise, with no help. The code has had no outside security audit.",
    ]
    noisy = task.noise_epsilon is not None
    return Privacy(
        method=task.method,
        local_epsilon=None if task.traits.leak else task.local_epsilon,
        count_epsilon=task.noise_epsilon,
        count_delta=risks.delta if noisy else None,
        collusion=task.collusion,
        dropout=task.dropout,
        exposure=risks.exposure,
        protected=tuple(protected),
        not_protected=tuple(not_protected),
        result_epsilon=task_epsilon(task) if noisy else None,
    )


class _Risks(NamedTuple):
    exposure: float
    delta: float

    @classmethod
    def of(cls, levels: Sequence[Sequence[Sizing]]) -> "_Risks":
        """A worker is at one fog node, so each level counts with its worst."""
        exposure = sum(max(each.exposure + each.surrounded for each in level) for level in levels)
        short = sum(max(each.split if each.dealings else 1 for each in level) for level in levels)
        return cls(min(1.0, exposure), min(1.0, exposure + short))


def _with_noise(task: Task, risks: _Risks, whole: bool) -> list[str]:
    scope = "" if whole else " in the finished levels"
    protected = [
        f"{_MASKED} If each worker colludes with them with a chance of {100 * task.collusion:g}%, "
        f"the chance that they can open a given worker's report{scope} is, at worst, "
        f"{_odds(risks.exposure)}."
    ]
    if risks.delta < 1:
        protected.append(
            f"The whole result, and all that the servers saw{scope}, is differentially private "
            f"with ε = {task_epsilon(task):g} and δ = {_rounded_up(risks.delta)}, "
            f"{_neighbouring(task)}. That assumes the same chance of collusion, and that everyone "
            f"follows the protocol. No sum was opened that lost over {100 * task.dropout:g}%."
        )
    if task.local_epsilon:
        protected.append(
            "Whether a worker took part, and which nodes it chose, is locally differentially "
            f"private with ε = {task.local_epsilon:g}. The numbers of participants show those "
            f"choices, so this adds to the ε = {task.noise_epsilon:g} of the noise on the counts."
        )
    else:
        protected.append("Who took part, and which nodes they chose, did not depend on any route.")
    return protected


def _of_two_servers(task: Task) -> Privacy:
    teller = "the teller" if task.teller in (None, "teller") else f"the teller {task.teller}"
    noisy = task.noise_epsilon is not None
    protected = [
        "Each worker uploaded once, and its upload was split between two parties: its fog node "
        f"and {teller}. Either share alone says nothing about a route."
    ]
    not_protected = []
    if noisy:
        protected.append(
            "If at least one of those two is honest, the whole result is differentially private "
            f"with ε = {task.noise_epsilon:g} and δ = 0, {_neighbouring(task)}. That holds "
            "whatever the other one, the cloud, the requester and all other workers do, short of "
            "breaking the ciphers."
        )
    else:
        not_protected += [
            EXACT_WARNING,
            "A single server that lies can steer the counting to one person's route. Such a task "
            "is for tests and replays.",
        ]
    protected.append(
        "While both servers are honest, a worker that lies adds at most one to one candidate of a "
        "level for each route, or is rejected."
    )
    not_protected += [
        f"A worker's fog node and {teller} together can read its routes, also later: workers get "
        "no proof that either has erased its share.",
        "A server that lies can spoil the counts. The fog node and the teller know who uploaded, "
        "and when. The code has had no outside security audit.",
    ]
    # With noise, no share of the workers can harm another. Without it, one server alone can.
    return Privacy(
        method=task.method,
        local_epsilon=0.0,
        count_epsilon=task.noise_epsilon,
        count_delta=0.0 if noisy else None,
        collusion=1.0 if noisy else 0.0,
        dropout=1.0 if noisy else 0.0,
        exposure=0.0 if noisy else 1.0,
        protected=tuple(protected),
        not_protected=tuple(not_protected),
        result_epsilon=task.noise_epsilon,
    )


def _neighbouring(task: Task) -> str:
    """The two cases that the guarantee makes hard to tell apart."""
    limit = "one" if task.routes == 1 else f"up to {task.routes}"
    return f"for all of a person's routes against none (each worker gives {limit})"


def _rounded_up(chance: float) -> str:
    """Two digits, rounded against the worker."""
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(chance))):.2g}"


def _odds(chance: float) -> str:
    """Two digits, rounded against the worker."""
    if chance > 0.5:
        return "over half"
    if chance < 1e-9:
        return "under 1 in a billion"
    one_in = int(1 / chance)
    return f"about 1 in {one_in - one_in % 10 ** max(0, len(str(one_in)) - 2):,}"
