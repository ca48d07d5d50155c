"""`hushpath paths`: the exact answer, with no privacy, to check how a file is read."""

import json
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from hushpath.analysis.report.basis import basis
from hushpath.analysis.report.changes.truth import blank_result, true_result
from hushpath.analysis.report.geography.naming import cell_labels
from hushpath.analysis.report.wording import NOT_PRIVATE
from hushpath.cli.console import note, warn, write_json
from hushpath.cli.display.output import print_key, write_files
from hushpath.cli.display.screen import Screen
from hushpath.cli.options.output import FileOptions
from hushpath.cli.options.source import SourceOptions, load_crowd
from hushpath.cli.options.task import TaskOptions, TripOptions
from hushpath.protocol.checks import check_whole
from hushpath.protocol.errors import InputError
from hushpath.traces.crowd import Crowd


def paths(
    source: SourceOptions,
    trips: TripOptions,
    *,
    length: Annotated[int | None, typer.Option(help="Places in a path (default 5).")] = None,
    top: Annotated[int | None, typer.Option(help="How many paths to show (default 10).")] = None,
    task: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="A task file. Flags override it.")
    ] = None,
    all_lengths: Annotated[
        bool, typer.Option("--all-lengths", help="Also show the top paths of each shorter length.")
    ] = False,
    output: FileOptions,
) -> None:
    described = source.describe(TaskOptions(length=length, top=top, task=task, **vars(trips)))
    shown = described.settings.get("top", 10)
    check_whole("top", shown, 1, 10**9)
    output.check()
    crowd = load_crowd(source, described)
    counted = (crowd, described.steps(), described.trips())
    if output.out:
        try:
            truth = true_result(*counted, shown)
        except InputError as problem:
            raise InputError(f"--out needs a lower --top: {problem}") from None
        write_files(truth, output)
        warn(NOT_PRIVATE)
    if not described.trips().cuts_traces:
        note("This counts only how traces begin. --part anywhere finds routes wherever they start.")
    lengths = range(1 if all_lengths else crowd.length, crowd.length + 1)
    ranked = {each: _top_paths(crowd, each, shown) for each in lengths}
    about = basis(blank_result(*counted))
    used = sorted({name for rows in ranked.values() for row in rows for name in row["path"]})
    labels = cell_labels(crowd.places, used)
    if output.as_json:
        answer = {"format": 1, "workers": len(crowd), "paths": ranked.pop(crowd.length)}
        answer |= {"labels": labels, "basis": msgspec.to_builtins(about)}
        if all_lengths:
            answer["shorter"] = [{"length": each, "paths": rows} for each, rows in ranked.items()]
        write_json(json.dumps(answer).encode())
    else:
        screen, workers = Screen(), len(crowd)
        for each, rows in ranked.items():
            screen.ranking(
                f"Top paths of length {each} among {workers:,} workers (exact, not private)",
                "share",
                [
                    (
                        [labels.get(name, name) for name in row["path"]],
                        f"{row['count']:,}",
                        f"{row['count'] / workers:.1%}",
                    )
                    for row in rows
                ],
            )
        print_key(screen, crowd.places, used, used, output)
        screen.bullets("What was counted", about.sentences())


def _top_paths(crowd: Crowd, length: int, top: int) -> list[dict[str, Any]]:
    ranked = sorted(crowd.true_counts(length).items(), key=lambda item: (-item[1], item[0]))
    return [{"path": path, "count": count} for path, count in ranked[:top]]
