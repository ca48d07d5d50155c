"""Draws the evaluation: one figure for each sweep, with a row of panels for each data set."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hushpath.analysis.simulation.evaluation import METHODS, SWEEPS, Row

_LABELS = {
    "k": "paths asked for, k",
    "epsilon": "ε",
    "workers": "workers",
    "grid": "places",
    "alpha": "α (only esr uses it)",
}
# Okabe and Ito's colours, with markers that tell the lines apart without colour.
_STYLES = dict(
    zip(
        METHODS,
        zip(
            ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#555555"),
            ("o-", "s-", "^-", "v-", "P-", "D--", "x:"),
            strict=True,
        ),
        strict=True,
    )
)


def plot_sweep(sweep: str, rows: Sequence[Row], path: Path) -> None:
    datasets = list(dict.fromkeys(row.dataset for row in rows))
    if sweep == "epsilon":
        panels = [[[row for row in rows if row.dataset == name] for name in datasets]]
    else:
        epsilons = sorted({row.epsilon for row in rows})
        panels = [
            [[row for row in rows if (row.dataset, row.epsilon) == (name, e)] for e in epsilons]
            for name in datasets
        ]
    size = max(3.2 * len(panels[0]), 7), 2.5 * len(panels) + 1.1
    figure = Figure(size, layout="constrained")
    grid = figure.subplots(len(panels), len(panels[0]), sharey=True, squeeze=False)
    for line, line_axes in zip(panels, grid, strict=True):
        line_axes[0].set_ylabel("precision")
        for panel, axes in zip(line, line_axes, strict=True):
            _draw(axes, sweep, panel)
    for axes in grid[-1]:
        axes.set_xlabel(_LABELS[sweep])
    figure.suptitle(f"Mean precision of {rows[0].runs:,} runs, with two standard errors each way")
    handles, labels = grid[0][0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(METHODS), frameon=False)
    figure.savefig(path, dpi=120)


def _draw(axes: Axes, sweep: str, rows: Sequence[Row]) -> None:
    for method in dict.fromkeys(row.method for row in rows):
        colour, style = _STYLES[method]
        line = [row for row in rows if row.method == method]
        xs = [getattr(row, SWEEPS[sweep]) for row in line]
        axes.plot(xs, [row.precision for row in line], style, c=colour, ms=4, lw=1.2, label=method)
        low = [row.precision - 2 * row.standard_error for row in line]
        high = [row.precision + 2 * row.standard_error for row in line]
        axes.fill_between(xs, low, high, color=colour, alpha=0.15, lw=0)
    axes.set_xticks([x for x in xs if sweep != "k" or x == 1 or x % 5 == 0])
    first = rows[0]
    detail = f"{first.workers:,} workers" if sweep == "epsilon" else f"ε = {first.epsilon:g}"
    axes.set_title(f"{first.dataset}, {detail}", fontsize=10)
    axes.set_ylim(-0.04, 1.04)
    axes.grid(alpha=0.25)
