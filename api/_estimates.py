"""What a task would find and cost, by simulation: no protocol runs, and nobody is protected."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Unpack

from msgspec.structs import asdict

from hushpath._arguments import as_arguments
from hushpath._keywords import Parameters, task_and_crowd, warn
from hushpath.analysis.planning import comparison
from hushpath.analysis.planning.figures import figures
from hushpath.analysis.report import frames
from hushpath.analysis.report.frames import records_table
from hushpath.analysis.simulation import runs as simulation
from hushpath.analysis.simulation.synthetic import resized
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.replaying import beyond_cap
from hushpath.protocol.task.result import Result
from hushpath.traces.crowd import Crowd

if TYPE_CHECKING:
    import pandas
    import polars


class Plan(comparison.Plan, frozen=True, kw_only=True):
    """The attributes are the keys of `hushpath plan --json`, which docs/planning.md describes."""

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each of the `options`."""
        return frames.pandas_frame(records_table(comparison.Option, self.options))

    def to_polars(self) -> "polars.DataFrame":
        """One row for each of the `options`."""
        return frames.polars_frame(records_table(comparison.Option, self.options))

    def _repr_html_(self) -> str:
        return frames.html_table(
            f"{self.workers:,} workers and {self.places:,} places, over {self.runs:,} runs",
            ("", *(option.name for option in self.options)),
            figures(self),
            self._notes(),
        )

    def _notes(self) -> Iterator[str]:
        for option in self.options:
            if option.name == self.recommended:
                noise = f", noise_epsilon={option.count_epsilon:g}" if option.count_epsilon else ""
                yield f'Recommended: method="{option.method}"{noise}'
        yield self.reason
        if self.recommended_routes is not None:
            tried = (f"{each:.2f} with {cap}" for cap, each in self.precision_by_routes.items())
            yield (
                f"Workers have several routes. For {self.routes_option}, use "
                f"routes={self.recommended_routes}. Its precision is {', '.join(tried)}."
            )
        yield from (f"{name} is left out: {why}" for name, why in self.unavailable.items())


def simulate(
    crowd: Crowd | Iterable[Sequence[str]],
    *,
    task: Task | None = None,
    fogs: int | None = None,
    drop: float = 0.0,
    workers: int | None = None,
    runs: int = 100,
    seed: int | None = None,
    **parameters: Unpack[Parameters],
) -> Result:
    """What `find_hot_paths` would give, many times faster: it has no messages or cryptography.

    The paths are the first run's, and the `precision` is the mean of all `runs`. `workers` scales
    the crowd to that size. A `seed` makes the result repeatable.
    """
    seed = secrets.randbelow(simulation.MAX_SEED) if seed is None else seed
    simulation.check_runs(runs, seed)
    task, crowd = task_and_crowd(crowd, task, parameters)
    crowd = crowd if workers is None else resized(crowd, workers, seed)
    scenario = simulation.Scenario.of(task, crowd, fogs=fogs, drop=drop)
    result, scores = simulation.simulate(scenario, runs, seed)
    if left_out := beyond_cap(task, crowd.routes_held().tolist()):
        warn(f"{left_out} `routes` sets the cap.")
    if scores.failures:
        warn(f"dropouts made a fog node fail in {scores.failures:,} of {runs:,} runs")
    return result


def plan(
    crowd: Crowd | Iterable[Sequence[str]],
    *,
    task: Task | None = None,
    fogs: int | None = None,
    drop: float = 0.0,
    workers: int | None = None,
    runs: int = 100,
    seed: int = 0,
    **parameters: Unpack[Parameters],
) -> Plan:
    """Each method's accuracy, cost and risk on a sample, and which one to use.

    The keywords are those of `simulate`.
    """
    simulation.check_runs(runs, seed)
    if task is None:
        # Every method is tried, and this one rules out no `routes` or `levels` beforehand.
        parameters.setdefault("method", "full")
    task, crowd = task_and_crowd(crowd, task, parameters)
    crowd = crowd if workers is None else resized(crowd, workers, seed)
    made = comparison.plan(task, crowd, fogs=fogs, drop=drop, runs=runs, seed=seed)
    fields = asdict(made)
    fields["reason"] = as_arguments(made.reason)
    fields["unavailable"] = {name: as_arguments(why) for name, why in made.unavailable.items()}
    return Plan(**fields)
