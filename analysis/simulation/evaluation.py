"""The paper's evaluation: precision against k, ε, the number of workers, the grid and α."""

import csv
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

from hushpath.analysis.simulation.baselines import BASELINES
from hushpath.analysis.simulation.jobs import Spread
from hushpath.analysis.simulation.runs import Scenario, check_runs, score_runs
from hushpath.analysis.simulation.synthetic import numbered_places, zipf_crowd
from hushpath.protocol.errors import InputError
from hushpath.protocol.task import methods
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import Box, Grid
from hushpath.traces.crowd import Crowd

CSV_FORMAT = 1
# Each sweep, and the column that it varies.
SWEEPS = {
    "k": "top",
    "epsilon": "epsilon",
    "workers": "workers",
    "grid": "places",
    "alpha": "alpha",
}
# With noise, the counts get a budget as large as the others' local one.
METHODS = ("sr", "esr", "full", "full+noise", "poplar+noise", *BASELINES)
SYNTHETIC = "synthetic"

_EPSILONS = (0.1, 0.5, 1.0, 2.0)
_TOPS = range(1, 21)
_WORKERS = (1_000, 3_000, 5_000)
_SIDES = (3, 4, 5)
_ALPHAS = (0.2, 0.4, 0.6, 0.8, 1.0)
_NEW_YORK = Box(-74.26, 40.48, -73.70, 40.92)


@dataclass(frozen=True, slots=True)
class Area:
    """The part of a check-in file that makes a data set, and the side of its square grid."""

    box: Box
    side: int
    # The paper varies the grid on Gowalla only.
    varies_grid: bool


# The paper gives no box for New York.
PAPER_AREAS = {
    "gowalla": Area(Box(-5, 45, 5, 55), 3, True),
    "brightkite": Area(_NEW_YORK, 4, False),
}
# By file name. A data set is named after its file.
EXTRACT_AREAS = {
    "gowalla_nyc.csv.gz": Area(_NEW_YORK, 4, True),
    "gowalla_paris.txt": Area(Box(2.08, 48.58, 2.62, 49.11), 3, True),
    "brightkite_sample.txt.gz": Area(Box(-125, 24, -66, 50), 4, False),
}


@dataclass(frozen=True, slots=True)
class Point:
    """One setting. `side` is for real data, and `workers` takes the first of the synthetic."""

    dataset: str
    method: str
    epsilon: float
    side: int | None = None
    workers: int | None = None
    top: int = 10
    alpha: float = 0.6


@dataclass(frozen=True, slots=True)
class Row:
    sweep: str
    dataset: str
    workers: int
    places: int
    method: str
    epsilon: float
    alpha: float
    top: int
    runs: int
    precision: float
    standard_error: float


def evaluate(
    files: Mapping[str, tuple[Path, Area]],
    sweeps: Collection[str] = tuple(SWEEPS),
    runs: int = 20,
    seed: int = 0,
    spread: Spread = map,
    progress: Callable[[int, int], None] = lambda done, total: None,
    only: Collection[str] = METHODS,
) -> list[Row]:
    """The synthetic data is always included. Each row is what `simulate` gives with that seed."""
    check_runs(runs, seed)
    areas = {name: area for name, (_, area) in files.items()}
    wanted = [
        (sweep, point)
        for sweep in sweeps
        for point in _points(sweep, areas)
        if point.method in only
    ]

    @cache
    def crowd(dataset: str, side: int | None, workers: int | None) -> Crowd:
        if side is not None:
            return _read(*files[dataset], side)
        everyone = zipf_crowd(Task(places=numbered_places()), seed=seed)
        return Crowd(everyone.places, everyone.paths[:workers])

    jobs = {
        _distinct(point): _scenario(point, crowd(point.dataset, point.side, point.workers))
        for _, point in wanted
    }
    scores = {}
    scored = spread(partial(score_runs, runs=runs, seed=seed), list(jobs.values()))
    for point, score in zip(jobs, scored, strict=True):
        scores[point] = score
        progress(len(scores), len(jobs))

    def row(sweep: str, point: Point) -> Row:
        scenario, score = jobs[_distinct(point)], scores[_distinct(point)]
        return Row(
            sweep=sweep,
            dataset=point.dataset,
            workers=scenario.everyone.workers,
            places=scenario.everyone.places,
            method=point.method,
            epsilon=point.epsilon,
            alpha=point.alpha,
            top=point.top,
            runs=runs,
            precision=score.precision,
            standard_error=round(score.standard_error, 4),
        )

    return [row(sweep, point) for sweep, point in wanted]


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["format", *(column.name for column in fields(Row))])
        writer.writeheader()
        writer.writerows({"format": CSV_FORMAT, **asdict(row)} for row in rows)


def _points(sweep: str, areas: Mapping[str, Area]) -> Iterator[Point]:
    for dataset, method, epsilon in product([*areas, SYNTHETIC], METHODS, _EPSILONS):
        area = areas.get(dataset)
        point = Point(dataset, method, epsilon, area.side if area else None)
        if sweep == "epsilon":
            yield point
        elif sweep == "k":
            yield from (replace(point, top=top) for top in _TOPS)
        elif sweep == "workers" and area is None:
            yield from (replace(point, workers=workers) for workers in _WORKERS)
        elif sweep == "grid" and area is not None and area.varies_grid:
            yield from (replace(point, side=side) for side in _SIDES)
        elif sweep == "alpha":
            yield from (replace(point, alpha=alpha) for alpha in _ALPHAS)


def _distinct(point: Point) -> Point:
    """Settings that a method ignores make no new job."""
    name, _, noise = point.method.partition("+")
    method = methods.METHODS.get(name)
    spends = method is None or method.samples or noise
    return replace(
        point,
        epsilon=point.epsilon if spends else 0.0,
        alpha=point.alpha if method and method.uses_alpha else 0.0,
    )


def _scenario(point: Point, crowd: Crowd) -> Scenario:
    settings: dict[str, Any] = {"epsilon": point.epsilon, "top": point.top, "alpha": point.alpha}
    baseline = point.method if point.method in BASELINES else None
    if baseline is None:
        settings["method"], _, noise = point.method.partition("+")
        settings["noise_epsilon"] = point.epsilon if noise else None
    try:
        return Scenario.of(Task(places=crowd.places, **settings), crowd, baseline=baseline)
    except InputError as problem:
        raise InputError(f"{point.dataset}: {problem}") from None


def _read(path: Path, area: Area, side: int) -> Crowd:
    from hushpath.traces.reader import read_crowd

    return read_crowd(path, Grid(area.box, side, side))[0]
