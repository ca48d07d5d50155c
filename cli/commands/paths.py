"""`hushpath paths`: the exact answer, with no privacy, to check how a file is read."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hushpath.cli.display.console import console, write_json
from hushpath.cli.options.source import SourceOptions, load_crowd
from hushpath.cli.options.task import TaskOptions
from hushpath.protocol.checks import check_whole
from hushpath.protocol.text import printable

if TYPE_CHECKING:
    from hushpath.traces.crowd import Crowd


def paths(
    source: SourceOptions,
    length: Annotated[int | None, typer.Option(help="Places in a path (default 5).")] = None,
    top: Annotated[int | None, typer.Option(help="How many paths to show (default 10).")] = None,
    task: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="A task file. Flags override it.")
    ] = None,
    all_lengths: Annotated[
        bool, typer.Option("--all-lengths", help="Also show the top paths of each shorter length.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Count a file's paths exactly, with no privacy: was it read as you meant?"""
    described = source.describe(TaskOptions(length=length, top=top, task=task))
    shown = described.settings.get("top", 10)
    check_whole("top", shown, 1, 10**9)
    crowd = load_crowd(source, described)
    lengths = range(1 if all_lengths else crowd.length, crowd.length + 1)
    ranked = {each: _top_paths(crowd, each, shown) for each in lengths}
    if as_json:
        answer = {"format": 1, "workers": len(crowd), "paths": ranked.pop(crowd.length)}
        if all_lengths:
            answer["shorter"] = [{"length": each, "paths": rows} for each, rows in ranked.items()]
        write_json(json.dumps(answer).encode())
    else:
        for each, rows in ranked.items():
            _show(rows, each, len(crowd))


def _top_paths(crowd: "Crowd", length: int, top: int) -> list[dict[str, Any]]:
    ranked = sorted(crowd.true_counts(length).items(), key=lambda item: (-item[1], item[0]))
    return [{"path": path, "count": count} for path, count in ranked[:top]]


def _show(rows: list[dict[str, Any]], length: int, workers: int) -> None:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("#", justify="right")
    table.add_column("path", overflow="fold")
    table.add_column("workers", justify="right")
    table.add_column("share", justify="right")
    screen = console()
    arrow = " → " if screen.encoding.startswith("utf") else " > "
    for rank, row in enumerate(rows, 1):
        path = printable(arrow.join(row["path"])).encode(screen.encoding, "backslashreplace")
        share = f"{row['count'] / workers:.1%}"
        table.add_row(str(rank), path.decode(screen.encoding), f"{row['count']:,}", share)
    screen.print(f"Top paths of length {length} among {workers:,} workers (exact, not private)")
    screen.print(table)
