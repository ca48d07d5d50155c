"""Shows a comparison in the terminal, and writes the files that were asked for."""

from collections.abc import Sequence

from hushpath.analysis.report.changes import words
from hushpath.analysis.report.changes.comparison import Comparison, compare
from hushpath.analysis.report.geography.naming import cell_labels
from hushpath.analysis.report.released import has_every_level
from hushpath.cli.console import warn, write_json
from hushpath.cli.display.output import announce, ascii_json, print_key
from hushpath.cli.display.screen import Screen
from hushpath.cli.options.output import FileOptions
from hushpath.protocol.task.result import Result

# So many columns of counts fit a terminal.
_RUNS_IN_A_TABLE = 8


def show_trend(runs: Sequence[Result], options: FileOptions) -> None:
    """One run that failed must not hide the trend of the others."""
    for run in runs:
        if not has_every_level(run):
            warn(f"{run.name}@{run.run} is left out: its task is {run.state}")
    show_comparison(compare(*filter(has_every_level, runs)), options)


def show_comparison(comparison: Comparison, options: FileOptions) -> None:
    try:
        if options.as_json:
            write_json(ascii_json(comparison.to_json()).encode())
        else:
            _print(comparison, options)
    finally:
        for path in dict.fromkeys(options.out or ()):
            comparison.write(path, street_map=options.street_map, background=options.scenery)
            announce(path, options)


def _print(comparison: Comparison, options: FileOptions) -> None:
    screen, results, used = Screen(), comparison.results, comparison.used
    for caution in comparison.cautions:
        screen.say(caution, "yellow")
    labels = cell_labels(comparison.places, used)
    rows = [
        (
            str(rank),
            " → ".join(labels.get(name, name) for name in route.path),
            *(words.count_text(route.counts[end]) for end in (0, -1)),
            words.change_text(route),
            words.change_range(route),
            route.verdict,
        )
        for rank, route in enumerate(comparison.routes, 1)
    ]
    headings = ("#", "path", "before", "after", "change", "95% range", "")
    screen.table(words.title(results), headings, rows, text_column=1)
    screen.paragraph(words.tally(comparison.routes))
    if len(results) > 2:
        _print_trend(screen, comparison)
    print_key(screen, comparison.places, used, used, options)
    screen.paragraph(words.HOW_TO_READ)
    sides = [f"{side}. {words.side_text(*each)}" for side, each in enumerate(results.items(), 1)]
    screen.bullets("The results", sides)
    screen.bullets("What was counted", words.bases(results))


def _print_trend(screen: Screen, comparison: Comparison) -> None:
    sides = range(len(comparison.results))
    for start in sides[::_RUNS_IN_A_TABLE]:
        some = sides[start : start + _RUNS_IN_A_TABLE]
        rows = [
            (str(rank), *(words.count_text(route.counts[side]) for side in some))
            for rank, route in enumerate(comparison.routes, 1)
        ]
        title = f"Workers on each route, in results {some[0] + 1} to {some[-1] + 1}"
        screen.table(title, ["#", *(f"{side + 1}." for side in some)], rows, text_column=None)
