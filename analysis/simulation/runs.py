"""The protocol's rules, estimator, trie and merge, without messages or cryptography."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from msgspec.structs import replace

from hushpath.analysis.simulation.baselines import Baseline, baseline_levels, baseline_privacy
from hushpath.analysis.simulation.jobs import Spread
from hushpath.analysis.simulation.level import SimulatedLevel, simulate_level
from hushpath.analysis.simulation.synthetic import chosen_workers
from hushpath.analysis.simulation.true_trie import TrueTrie
from hushpath.analysis.simulation.uploads import count_uploads
from hushpath.protocol.arrays import Floats, Ints
from hushpath.protocol.checks import check_number, check_whole
from hushpath.protocol.counting.certainty import judged
from hushpath.protocol.counting.merge import merge_level
from hushpath.protocol.counting.tallies import make_tally, pruned, tally_paths
from hushpath.protocol.counting.trie import Candidates, root
from hushpath.protocol.errors import InputError, LevelError
from hushpath.protocol.task.parameters import MAX_FOG_NODES, Task
from hushpath.protocol.task.replaying import share_out, under_cap
from hushpath.protocol.task.result import (
    RESULT_FORMAT,
    HotPath,
    Level,
    Path,
    Reading,
    Result,
    State,
    precision,
)
from hushpath.protocol.task.settling import settled
from hushpath.protocol.task.statement import Privacy, privacy_statement
from hushpath.protocol.wire.messages import TASK_ID_BYTES, Tally, Turnout
from hushpath.traces.crowd import Crowd

SIMULATED = (
    "This is a simulation. No protocol ran and nobody was protected: one program read every "
    "path, and its randomness can be repeated from a seed."
)
MAX_RUNS = 1_000_000
MAX_SEED = 2**63 - 1
_RUNS_PER_JOB = 25

# From a level, each candidate's true count and the number of workers.
_Count: TypeAlias = Callable[[int, Ints, int], SimulatedLevel]


@dataclass(frozen=True, eq=False)
class Scenario:
    """All that a run depends on, but for its randomness."""

    task: Task
    everyone: TrueTrie
    fogs: Mapping[str, TrueTrie]
    hottest: Ints
    drop: float
    baseline: Baseline | None
    reading: Reading | None

    @classmethod
    def of(
        cls,
        task: Task,
        crowd: Crowd,
        *,
        fogs: int | None = None,
        drop: float = 0.0,
        baseline: Baseline | None = None,
    ) -> "Scenario":
        """`fogs` defaults to one, or to one for each of the task's regions."""
        check_number("the share to drop", drop, 0, 0.9)
        if crowd.places.names != task.places.names or crowd.length != task.length:
            raise InputError("the crowd's places and length must be those of the task")
        least = task.length if baseline else task.least_workers
        crowds = share_out(task, crowd.first_paths(), fogs, MAX_FOG_NODES, least)
        task = settled(task, len(crowds))
        if baseline and (len(crowds) > 1 or task.regions or drop or task.noise_epsilon):
            raise InputError(f"{baseline} has one collector, no dropouts and no noise on its sums")
        if baseline and len(task.counted_levels) < task.length:
            raise InputError(f"{baseline} counts every level")
        places = len(task.places.names)
        everyone = TrueTrie.of(crowd.paths, places, crowd.owners, len(crowd))
        true_tries = {
            fog: _trie_of(crowd, members) if len(crowds) > 1 else everyone
            for fog, members in crowds.items()
        }
        reading = under_cap(crowd.reading, task, crowd.routes_held())
        return cls(task, everyone, true_tries, everyone.hottest(task.top), drop, baseline, reading)

    @property
    def is_capped(self) -> bool:
        """Whether some worker has more routes than it may contribute."""
        return self.everyone.most_routes > self.task.routes

    def true_counts(
        self, paths: Sequence[Path], among: Collection[TrueTrie] = ()
    ) -> dict[Path, int]:
        """Those of the given paths and of the hottest ones, by default among everyone."""
        names = self.task.places.names
        index = {name: place for place, name in enumerate(names)}
        rows = [[index[name] for name in path] for path in paths] + self.hottest.tolist()
        tries = among or [self.everyone]
        counts = np.sum([each.holders(np.array(rows)) for each in tries], axis=0).tolist()
        return {
            tuple(names[place] for place in row): count
            for row, count in zip(rows, counts, strict=True)
            if count
        }


@dataclass(frozen=True, slots=True)
class FogStep:
    """What one fog node did at one level. With a teller, it stands for all that count together."""

    fog: str
    candidates: Candidates
    # Its workers who held a candidate.
    holders: int
    drawn: SimulatedLevel
    tally: Tally
    # The counts of the survivors, if it has pruned by itself.
    kept_counts: Floats | None


class Score(NamedTuple):
    precision: float
    # The paths given, and those of them whose interval holds the true count.
    given: int
    covered: int
    failed: bool


@dataclass(slots=True)
class Run:
    """One simulated task. `steps` has a list for each level."""

    scenario: Scenario
    levels: list[Level] = field(default_factory=list)
    steps: list[list[FogStep]] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    ceilings: dict[str, float] = field(default_factory=dict)
    # What the counts estimate: the routes that were drawn by the workers who came.
    contributed: list[TrueTrie] = field(default_factory=list)

    @property
    def is_finished(self) -> bool:
        return len(self.levels) == len(self.scenario.task.counted_levels)

    @property
    def found(self) -> tuple[HotPath, ...]:
        return self.levels[-1].paths[: self.scenario.task.top] if self.is_finished else ()

    def score(self) -> Score:
        found, top = self.found, self.scenario.task.top
        paths = [hot.path for hot in found]
        truth = self.scenario.true_counts(paths)
        given = self.scenario.true_counts(paths, self.contributed)
        covered = sum(hot.low <= given.get(hot.path, 0) <= hot.high for hot in found)
        return Score(precision(paths, truth, top), len(found), covered, bool(self.missing))

    def privacy(self) -> Privacy:
        task, baseline = self.scenario.task, self.scenario.baseline
        if baseline:
            real = baseline_privacy(baseline, task)
        else:
            sizings = [[s for step in steps if (s := step.drawn.sizing)] for steps in self.steps]
            real = privacy_statement(task, sizings)
        return replace(
            real,
            protected=tuple(f"Had this been a real run: {claim}" for claim in real.protected),
            not_protected=(SIMULATED, *real.not_protected),
        )

    def result(self) -> Result:
        task = self.scenario.task
        state: State = "failed" if not self.is_finished else "partial" if self.missing else "done"
        result = Result(
            format=RESULT_FORMAT,
            state=state,
            workers=self.scenario.everyone.workers,
            paths=self.found,
            precision=self.score().precision,
            simulated=True,
            privacy=self.privacy(),
            levels=tuple(self.levels),
            missing=self.missing,
            reading=self.scenario.reading,
            task=task,
        )
        result = judged(result, self.ceilings)
        return replace(result, certain=False) if self.scenario.is_capped else result


@dataclass(frozen=True, eq=False)
class Scores:
    """Over many runs. One that failed has the precision of what it still gave."""

    precisions: Floats
    # The share of the given paths whose interval held the true count. None without any.
    coverage: float | None
    failures: int

    @classmethod
    def of(cls, scores: Sequence[Score]) -> "Scores":
        precisions, given, covered, failed = zip(*scores, strict=True)
        coverage = sum(covered) / sum(given) if any(given) else None
        return cls(np.array(precisions), coverage, sum(failed))

    @property
    def precision(self) -> float:
        return round(float(self.precisions.mean()), 4)

    @property
    def standard_error(self) -> float:
        runs = len(self.precisions)
        return float(self.precisions.std(ddof=1)) / math.sqrt(runs) if runs > 1 else 0.0


def check_runs(runs: int, seed: int) -> None:
    check_whole("the number of runs", runs, 1, MAX_RUNS)
    check_whole("the seed", seed, 0, MAX_SEED)


def play(scenario: Scenario, seed: int, number: int = 0) -> Run:
    """Run `number` of a seed is the same wherever and whenever it is played."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
    run = Run(scenario)
    if scenario.baseline:
        drawn = scenario.everyone.contributed(1, 0, rng)
        run.contributed.append(drawn)
        run.levels += baseline_levels(scenario.baseline, scenario.task, drawn, rng)
    else:
        _grow(run, rng)
    return run


def score_runs(scenario: Scenario, runs: int, seed: int, spread: Spread = map) -> Scores:
    check_runs(runs, seed)
    # Few enough jobs that copies of the scenario cost little.
    size = max(_RUNS_PER_JOB, runs // 256)
    jobs = [range(start, min(start + size, runs)) for start in range(0, runs, size)]
    scored = spread(partial(_score_job, scenario, seed), jobs)
    return Scores.of([score for job in scored for score in job])


def simulate(
    scenario: Scenario, runs: int = 1, seed: int = 0, spread: Spread = map
) -> tuple[Result, Scores]:
    """The first run's result, with the mean precision of all."""
    scores = score_runs(scenario, runs, seed, spread)
    return replace(play(scenario, seed).result(), precision=scores.precision), scores


def _trie_of(crowd: Crowd, members: Ints) -> TrueTrie:
    part = chosen_workers(crowd, members)
    return TrueTrie.of(part.paths, len(crowd.places.names), part.owners, len(members))


def _score_job(scenario: Scenario, seed: int, numbers: range) -> list[Score]:
    return [play(scenario, seed, number).score() for number in numbers]


def _grow(run: Run, rng: np.random.Generator) -> None:
    task = run.scenario.task
    crowds, count = _take_part(run, rng)
    run.contributed += crowds.values()
    prefixes = dict.fromkeys(crowds, root())
    run.ceilings = ceilings = dict.fromkeys(prefixes, 0.0)
    level = None
    for _ in task.counted_levels:
        steps = list(_fog_steps(run, prefixes, crowds, count))
        if not steps:
            return
        tallies = {step.fog: step.tally for step in steps}
        ceilings |= {fog: max(ceilings[fog], tally.ceiling) for fog, tally in tallies.items()}
        level, merged = merge_level(task, level, tallies, ceilings)
        run.levels.append(level)
        run.steps.append(steps)
        if task.pruning == "local":
            prefixes = {fog: tally_paths(task, tally) for fog, tally in tallies.items()}
        else:
            prefixes = {fog: merged[task.region(fog)[merged].all(axis=1)] for fog in tallies}


def _take_part(run: Run, rng: np.random.Generator) -> tuple[Mapping[str, TrueTrie], _Count]:
    """The crowds that are counted apart, each under a fog node's name, and how they are counted."""
    task, drop = run.scenario.task, run.scenario.drop
    if not task.traits.has_teller:
        fogs = run.scenario.fogs
        drawn = {fog: crowd.contributed(task.routes, 0, rng) for fog, crowd in fogs.items()}
        return drawn, partial(simulate_level, task, drop=drop, rng=rng)
    # An upload is one message, so to drop out is never to come.
    uploaded = {}
    for fog, crowd in run.scenario.fogs.items():
        came = crowd.contributed(task.routes, drop, rng)
        if came.workers >= task.least_workers:
            uploaded[fog] = came
        else:
            run.missing[fog] = (
                f"only {came.workers} workers uploaded, and the task needs {task.least_workers}"
            )
    uploads = [crowd.workers for crowd in uploaded.values()]
    pooled = {fog: TrueTrie.pooled(list(uploaded.values())) for fog in list(uploaded)[:1]}
    return pooled, lambda level, holders, _: count_uploads(task, level, holders, uploads, rng)


def _fog_steps(
    run: Run, prefixes: Mapping[str, Ints], crowds: Mapping[str, TrueTrie], count: _Count
) -> Iterator[FogStep]:
    """The next level at each fog node that does not fail it."""
    task = run.scenario.task
    prefix_counts = {step.fog: step.kept_counts for steps in run.steps[-1:] for step in steps}
    for fog, own in prefixes.items():
        candidates = Candidates(task, own, task.region(fog))
        holders = crowds[fog].holders(candidates.paths(np.arange(len(candidates))))
        drawn = SimulatedLevel(None, Turnout(), np.zeros(0, np.int64))
        if len(candidates):
            try:
                drawn = count(candidates.level, holders, crowds[fog].workers)
            except LevelError as error:
                run.missing[fog] = f"level {candidates.level} failed: {error}"
                continue
        task_id = bytes(TASK_ID_BYTES)
        tally = make_tally(task_id, task, candidates, drawn.estimates, drawn.turnout, None)
        kept_counts = None
        if task.pruning == "local":
            tally, kept_counts = pruned(task, candidates, tally, prefix_counts.get(fog))
        yield FogStep(fog, candidates, int(holders.sum()), drawn, tally, kept_counts)
