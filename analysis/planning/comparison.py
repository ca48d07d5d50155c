"""What each method would find, cost and risk on a crowd, and which one to use."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from statistics import fmean
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, replace

from hushpath.analysis.planning.costs import Load, Timings, level_bytes, worker_seconds
from hushpath.analysis.planning.reliability import smallest_reliable_count
from hushpath.analysis.planning.upload_costs import UploadCosts
from hushpath.analysis.simulation.runs import Run, Scenario, check_runs, play, score_runs
from hushpath.protocol.counting.trie import Candidates, root
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.methods import METHODS
from hushpath.protocol.task.parameters import MAX_ROUTES, Task
from hushpath.traces.crowd import Crowd

PLAN_FORMAT = 1
# Methods whose precision is this close to the best count as equally good.
CLOSE_PRECISION = 0.05
_CLOSE_FOR_ROUTES = 0.02
_POOR_PRECISION = 0.5
# Costs and risks vary little between runs, so they come from the first few.
_DETAILED_RUNS = 20
_LEAST_NOISE_EPSILON = 0.01


class Option(Struct, frozen=True, kw_only=True):
    """The fields are described in docs/planning.md."""

    name: str
    method: str
    local_epsilon: float | None
    count_epsilon: float | None
    count_delta: float | None
    precision: float
    smallest_count: int | None
    g: int | None
    h: int | None
    t: int | None
    bytes: int
    worker_bytes: int
    busiest_worker_bytes: int
    worker_cpu_seconds: float
    exposure: float
    recovery_failure: float
    failed_runs: int
    server_cpu_seconds: float | None = None


class Plan(Struct, frozen=True, kw_only=True):
    format: int
    workers: int
    places: int
    fogs: int
    runs: int
    seed: int
    options: tuple[Option, ...]
    # The methods that this task or crowd rules out, each with the reason.
    unavailable: dict[str, str]
    recommended: str | None
    reason: str
    # If workers have several routes: the precision of `routes_option` at each cap that was tried.
    routes_option: str | None = None
    precision_by_routes: dict[int, float] = {}
    recommended_routes: int | None = None


def plan(
    task: Task,
    crowd: Crowd,
    *,
    fogs: int | None = None,
    drop: float = 0.0,
    runs: int = 100,
    seed: int = 0,
) -> Plan:
    check_runs(runs, seed)
    scenarios, unavailable = {}, {}
    for name, changes in _variants(task):
        try:
            variant = Task(**asdict(task) | changes)
            scenarios[name] = Scenario.of(variant, crowd, fogs=fogs, drop=drop)
        except InputError as problem:
            unavailable[name] = str(problem)
    if not scenarios:
        raise InputError(list(unavailable.values())[-1])
    timings = Timings.measure()
    options = [_option(name, each, runs, seed, timings) for name, each in scenarios.items()]
    recommended, reason = recommend(options, task.traits.has_teller or task.teller is not None)
    made = Plan(
        format=PLAN_FORMAT,
        workers=len(crowd),
        places=len(task.places.names),
        fogs=len(next(iter(scenarios.values())).fogs),
        runs=runs,
        seed=seed,
        options=tuple(options),
        unavailable=unavailable,
        recommended=recommended,
        reason=reason,
    )
    uncapped = [each for each in options if not METHODS[each.method].samples]
    if not uncapped or (most := scenarios[uncapped[0].name].everyone.most_routes) == 1:
        return made
    # Without noise, more routes are always better. The choice matters with it.
    name = max(
        uncapped, key=lambda o: (o.name == recommended, o.count_epsilon is not None, o.precision)
    ).name
    by_routes = {}
    for routes in sorted({min(2**power, most) for power in range(MAX_ROUTES.bit_length())}):
        # A cap is left out if its upload would be too large.
        with suppress(InputError):
            changes = dict(_variants(task))[name]
            changes["routes"] = routes
            variant = Task(**asdict(task) | changes)
            scenario = Scenario.of(variant, crowd, fogs=fogs, drop=drop)
            by_routes[routes] = score_runs(scenario, min(runs, _DETAILED_RUNS), seed).precision
    enough = max(by_routes.values()) - _CLOSE_FOR_ROUTES
    cap = min(routes for routes, each in by_routes.items() if each >= enough)
    if recommended is None and cap != task.routes and by_routes[cap] >= _POOR_PRECISION:
        reason = (
            f"With --routes {task.routes}, no private method finds even half of the top paths. "
            f"Plan again with --routes {cap}, with which {name} reaches {by_routes[cap]:.2f}."
        )
    return replace(
        made,
        reason=reason,
        routes_option=name,
        precision_by_routes=by_routes,
        recommended_routes=cap,
    )


def recommend(options: Sequence[Option], has_teller: bool = False) -> tuple[str | None, str]:
    """A teller takes a second operator, so it is chosen only if there is one, or nothing else."""
    told = [option for option in options if METHODS[option.method].has_teller]
    name, reason = _choose(options if has_teller else [o for o in options if o not in told])
    if name is None:
        name, reason = _choose(options)
    return name, " ".join([reason, *map(_when_to_use_a_teller, told)])


def _when_to_use_a_teller(option: Option) -> str:
    return (
        f"{option.name} ({option.precision:.2f}, {option.worker_bytes / 1e3:,.1f} kB, sent once) "
        "is the choice if workers cannot be online together, or if a worker or a server may lie. "
        "It needs a teller, run by someone independent of the fog nodes."
    )


def _choose(options: Sequence[Option]) -> tuple[str | None, str]:
    """Of the private methods close to the best precision: noise first, then the fewest bytes."""
    private = [option for option in options if not METHODS[option.method].leak]
    best = max(private, key=lambda option: option.precision, default=None)
    if best is None or best.precision < _POOR_PRECISION:
        advice = "tolerate more --dropout, " if best and best.failed_runs else ""
        advice += "raise --noise-epsilon, " if best and best.count_epsilon else ""
        return None, (
            "No private method finds even half of the top paths. "
            f"You could {advice}gather more workers, use fewer places, or lower --length or --top."
        )
    close = [
        each for each in private if round(best.precision - each.precision, 4) <= CLOSE_PRECISION
    ]
    choice = min(close, key=lambda option: (option.count_epsilon is None, option.worker_bytes))
    reasons = [f"Its precision is {choice.precision:.2f}."]
    for other in private:
        if other is choice:
            continue
        if other not in close:
            gain = choice.count_epsilon is None and other.count_epsilon is not None
            lead = "would make the counts private, but " if gain else ""
            reasons.append(f"{other.name} {lead}reaches only {other.precision:.2f}.")
        elif choice.count_epsilon is not None and other.count_epsilon is None:
            reasons.append(f"{other.name} ({other.precision:.2f}) leaves the counts without noise.")
        else:
            ratio = other.worker_bytes / choice.worker_bytes
            reasons.append(
                f"{other.name} ({other.precision:.2f}) takes {ratio:.1f} times the bytes."
            )
    reasons += [
        f"{other.name} is never recommended, because it is not differentially private."
        for other in options
        if other not in private
    ]
    return choice.name, " ".join(reasons)


def _variants(task: Task) -> Iterator[tuple[str, dict[str, Any]]]:
    """A task that asks for noise keeps it. One that does not is shown what noise would cost."""
    exact = task.noise_epsilon is None
    # A teller refuses a task without noise, unless its policy says otherwise.
    yield from (
        (name, {"method": name})
        for name, method in METHODS.items()
        if exact and not method.has_teller
    )
    epsilon = task.noise_epsilon or max(task.epsilon, _LEAST_NOISE_EPSILON)
    for name, method in METHODS.items():
        # Noise on top of a sample is the least accurate choice, so it is shown only on request.
        if not (method.leak or (exact and method.samples)):
            yield f"{name}+noise", {"method": name, "noise_epsilon": epsilon}


def _option(name: str, scenario: Scenario, runs: int, seed: int, timings: Timings) -> Option:
    task, scores = scenario.task, score_runs(scenario, runs, seed)
    detailed = [play(scenario, seed, number) for number in range(min(runs, _DETAILED_RUNS))]
    smallest_count = smallest_reliable_count(detailed, seed)
    # A run that failed early would make the task look cheap and safe.
    detailed = [run for run in detailed if not run.missing] or detailed
    sizings = [
        [sizing for steps in run.steps for step in steps if (sizing := step.drawn.sizing)]
        for run in detailed
    ]
    largest = max((each for run in sizings for each in run), key=lambda s: (s.h, s.g), default=None)
    privacy = max((run.privacy() for run in detailed), key=lambda each: each.exposure)
    server_seconds = None
    if task.traits.has_teller:
        total, busiest, seconds, server_seconds = _upload_costs(detailed)
    else:
        costs = zip(*(_costs(run, timings) for run in detailed), strict=True)
        total, busiest, seconds = map(fmean, costs)
    return Option(
        name=name,
        method=task.method,
        local_epsilon=privacy.local_epsilon,
        count_epsilon=privacy.count_epsilon,
        count_delta=privacy.count_delta,
        precision=scores.precision,
        smallest_count=smallest_count,
        g=largest.g if largest else None,
        h=largest.h if largest else None,
        t=largest.t if largest else None,
        bytes=round(total),
        worker_bytes=round(total / scenario.everyone.workers),
        busiest_worker_bytes=round(busiest),
        worker_cpu_seconds=round(seconds, 4),
        exposure=privacy.exposure,
        recovery_failure=min(1.0, max(sum(s.recovery_failure for s in run) for run in sizings)),
        failed_runs=scores.failures,
        server_cpu_seconds=server_seconds,
    )


def _upload_costs(runs: Sequence[Run]) -> tuple[float, float, float, float]:
    """As `_costs`, and then the CPU of the teller, which counts every fog node's reports."""
    scenario, steps = runs[0].scenario, [steps[0] for run in runs for steps in run.steps]
    task, everywhere = scenario.task, scenario.task.region("")
    widest = max(
        (step.candidates for step in steps), key=len, default=Candidates(task, root(), everywhere)
    )
    costs = UploadCosts.measure(task, widest)
    pairs = sum(len(step.candidates) * step.drawn.turnout.counted for step in steps) / len(runs)
    return (
        costs.worker_bytes * scenario.everyone.workers,
        costs.worker_bytes,
        costs.worker_seconds,
        round(pairs * task.routes * costs.counting_seconds, 3),
    )


def _costs(run: Run, timings: Timings) -> tuple[int, int, float]:
    """All bytes, those of a worker who takes part in every level, and the average one's CPU."""
    task, fogs = run.scenario.task, run.scenario.fogs
    loads: dict[str, list[Load]] = {fog: [] for fog in fogs}
    for steps in run.steps:
        for step in steps:
            if step.drawn.turnout.workers:
                loads[step.fog].append(Load.of(task, step))
    seconds = sum(
        worker_seconds(task, own, timings) * fogs[fog].workers for fog, own in loads.items()
    )
    return (
        sum(level_bytes(load) for own in loads.values() for load in own),
        max(sum(sum(load.message_bytes()) for load in own) for own in loads.values()),
        seconds / run.scenario.everyone.workers,
    )
