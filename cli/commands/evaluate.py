"""`hushpath evaluate`: the paper's evaluation, as a CSV file and plots."""

import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from hushpath.analysis.simulation import evaluation
from hushpath.analysis.simulation.evaluation import EXTRACT_AREAS, METHODS, PAPER_AREAS, Area, Row
from hushpath.analysis.simulation.runs import check_runs
from hushpath.cli.console import note, warn
from hushpath.cli.display.screen import Screen
from hushpath.cli.options.cluster import SpreadOptions
from hushpath.protocol.checks import check_choice
from hushpath.protocol.errors import HushpathError, InputError


def _path(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar)


def evaluate(
    where: SpreadOptions,
    gowalla: Annotated[Path | None, _path("SNAP's file of Gowalla check-ins.", "FILE")] = None,
    brightkite: Annotated[
        Path | None, _path("SNAP's file of Brightkite check-ins.", "FILE")
    ] = None,
    extracts: Annotated[
        Path | None, _path("A folder with the extracts that docs/accuracy.md lists.", "FOLDER")
    ] = None,
    out: Annotated[Path, _path("Where the CSV file and plots go.", "FOLDER")] = Path("evaluation"),
    sweep: Annotated[
        list[str] | None,
        typer.Option(help="Only k, epsilon, workers, grid or alpha. Repeatable.", metavar="NAME"),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            help=f"Only {', '.join(METHODS)}. Repeatable. Those with noise take the longest.",
            metavar="NAME",
        ),
    ] = None,
    runs: Annotated[int, typer.Option(help="Runs for each point.")] = 20,
    seed: Annotated[int, typer.Option(help="Decides the synthetic data and every run.")] = 0,
) -> None:
    check_runs(runs, seed)
    sweeps = list(dict.fromkeys(sweep or evaluation.SWEEPS))
    for name in sweeps:
        check_choice("--sweep", name, tuple(evaluation.SWEEPS))
    for name in method or ():
        check_choice("--method", name, METHODS)
    files = _data_sets({"gowalla": gowalla, "brightkite": brightkite}, extracts)
    if "grid" in sweeps and not any(area.varies_grid for _, area in files.values()):
        if sweep:
            raise InputError("the grid sweep needs Gowalla data: give --gowalla or --extracts")
        note("The grid sweep is left out: it needs --gowalla or --extracts.")
    out = _writable(out)
    can_plot = find_spec("matplotlib") is not None
    if not can_plot:
        warn("there will be no plots without matplotlib: pip install 'hushpath[plots]'")
    note(f"Data: {', '.join([*files, evaluation.SYNTHETIC])}.")
    with where.spread() as spread:
        rows = evaluation.evaluate(files, sweeps, runs, seed, spread, _progress, method or METHODS)
    _show([row for row in rows if row.sweep == "epsilon"])
    try:
        evaluation.write_csv(rows, out / "precision.csv")
        note(f"Wrote {out / 'precision.csv'}")
        if can_plot:
            _plot(rows, out)
    except OSError as problem:
        raise HushpathError(f"cannot write {problem.filename or out}: {problem.strerror}") from None


def _data_sets(snap: dict[str, Path | None], extracts: Path | None) -> dict[str, tuple[Path, Area]]:
    files = {name: (path, PAPER_AREAS[name]) for name, path in snap.items() if path is not None}
    if extracts is not None:
        found = [name for name in EXTRACT_AREAS if (extracts / name).is_file()]
        if not found:
            raise InputError(f"{extracts} holds none of {', '.join(EXTRACT_AREAS)}")
        files |= {name.partition(".")[0]: (extracts / name, EXTRACT_AREAS[name]) for name in found}
    return files


def _writable(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as problem:
        raise InputError(
            f"cannot use {folder} as the folder for --out: {problem.strerror}"
        ) from None
    return folder


def _progress(done: int, total: int) -> None:
    if 10 * done // total > 10 * (done - 1) // total:
        note(f"Simulated {done:,} of {total:,} settings.")


def _plot(rows: Sequence[Row], folder: Path) -> None:
    # Matplotlib is an optional extra.
    from hushpath.analysis.simulation.plots import plot_sweep

    for sweep in dict.fromkeys(row.sweep for row in rows):
        plot_sweep(sweep, [row for row in rows if row.sweep == sweep], folder / f"{sweep}.png")
        note(f"Wrote {folder / sweep}.png")


def _show(rows: Sequence[Row]) -> None:
    lines: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        lines.setdefault((row.dataset, f"{row.epsilon:g}"), []).append(f"{row.precision:.2f}")
    if lines:
        cells = [(*setting, *values) for setting, values in lines.items()]
        methods = dict.fromkeys(row.method for row in rows)
        Screen().table("Mean precision of the top 10", ("data", "ε", *methods), cells)
