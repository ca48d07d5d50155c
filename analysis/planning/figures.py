"""A plan's figures in words, for the terminal and for notebooks."""

from collections.abc import Callable

from hushpath.analysis.planning.comparison import Option, Plan


def figures(made: Plan, top: int | None = None) -> list[tuple[str, ...]]:
    """Each row is a title, and then a cell for each option."""
    precision = "precision" if top is None else f"precision of the top {top}"
    lines: dict[str, Callable[[Option], str]] = {
        precision: lambda o: f"{o.precision:.2f}",
        "smallest count found reliably": lambda o: _figure(o.smallest_count, ","),
        "local ε": lambda o: "no bound" if o.local_epsilon is None else f"{o.local_epsilon:g}",
        "ε of the counts": lambda o: _figure(o.count_epsilon, "g", "no noise"),
        "δ of the counts": lambda o: _figure(o.count_delta, ".1g", "no noise"),
        "g, h, t": lambda o: "none" if o.g is None else f"{o.g}, {o.h}, {o.t}",
        "kB, average worker": lambda o: f"{o.worker_bytes / 1e3:,.1f}",
        "kB, worker in every level": lambda o: f"{o.busiest_worker_bytes / 1e3:,.1f}",
        "MB, all workers": lambda o: f"{o.bytes / 1e6:,.1f}",
        "CPU ms, average worker": lambda o: f"{o.worker_cpu_seconds * 1e3:,.0f}",
        "CPU s, teller": lambda o: _figure(o.server_cpu_seconds, ",.1f"),
        "chance a worker is exposed": lambda o: f"{o.exposure:.1g}",
        "chance recovery fails": lambda o: f"{o.recovery_failure:.1g}",
    }
    if any(option.failed_runs for option in made.options):
        lines["runs that dropouts broke"] = lambda o: f"{o.failed_runs:,} of {made.runs:,}"
    return [(title, *map(cell, made.options)) for title, cell in lines.items()]


def _figure(value: float | None, style: str, absent: str = "none") -> str:
    return absent if value is None else format(value, style)
