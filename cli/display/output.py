"""Shows a result in the terminal, and writes the files that were asked for."""

import json
import shlex
import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from hushpath.analysis.report import released, wording, write_result
from hushpath.analysis.report.basis import basis
from hushpath.analysis.report.geography.naming import cell_labels, landmarks
from hushpath.cli.console import note, write_json
from hushpath.cli.display.screen import Screen
from hushpath.cli.options.output import FileOptions, OutputOptions
from hushpath.protocol.errors import HushpathError, InputError, TaskError
from hushpath.protocol.task.places import Places
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import counted


def conclude(result: Result, options: OutputOptions) -> None:
    """Show the result, then end the command with the exit status that it deserves."""
    show_result(result, options)
    reasons = "; ".join(f"{fog}: {reason}" for fog, reason in result.missing.items())
    match result.state:
        case "failed":
            raise TaskError(f"the task failed. {reasons}")
        case "partial":
            raise TaskError(f"the result is partial. {reasons}")
        case "cancelled":
            raise TaskError("the task was cancelled")


def show_result(result: Result, options: OutputOptions) -> None:
    """Raises `HushpathError` if a file could not be written, but not for a failed task."""
    try:
        if options.as_json:
            write_json(ascii_json(result.to_json()).encode())
        else:
            _print_result(result, options)
    finally:
        # Also when standard output has closed, as it does under `| head`.
        write_files(result, options)


def ascii_json(encoded: bytes) -> str:
    """In ASCII, no name can steer a terminal, and PowerShell's `>` cannot garble one."""
    return json.dumps(json.loads(encoded), separators=(",", ":"))


def write_files(result: Result, options: FileOptions) -> None:
    problems, written = [], []
    for path in dict.fromkeys(options.out or ()):
        try:
            write_result(result, path, street_map=options.street_map, background=options.scenery)
        except InputError as problem:
            problems.append(str(problem))
            continue
        except Exception:
            note(_rescue(result))
            raise
        written.append(path)
    # Only now, because a closed standard error must not cost a file.
    for path in written:
        announce(path, options)
    if problems:
        raise HushpathError("; ".join([*problems, _rescue(result)]))


def announce(path: Path, options: FileOptions) -> None:
    written = path.expanduser().absolute()
    if path.suffix.lower() != ".html":
        note(f"Wrote {written}")
        return
    note(f"Wrote the map. Open it in a browser: {written.as_uri()}")
    if options.street_map:
        note(
            "OpenStreetMap may refuse its streets to a file. To see them, serve the page's folder:"
        )
        note(
            f"  python3 -m http.server 8000 --bind 127.0.0.1 -d {shlex.quote(str(written.parent))}"
        )
        note(f"and open http://127.0.0.1:8000/{quote(written.name, errors='surrogateescape')}")


def print_key(
    screen: Screen,
    places: Places,
    used: Sequence[str],
    shown: Collection[str],
    options: FileOptions,
) -> None:
    """What the codes of the shown cells stand for, and what lies in them."""
    labels = cell_labels(places, used)
    near = landmarks(places, [name for name in used if name in shown], options.scenery)
    cells = [
        " ".join(filter(None, (labels.get(name), name, near.get(name))))
        for name in shown
        if name in labels or name in near
    ]
    if cells:
        screen.heading("The codes stand for these H3 cells" if labels else "In these cells lie")
        screen.columns(sorted(cells))


def _rescue(result: Result) -> str:
    """A run cannot be repeated without spending the workers' privacy again."""
    if wording.is_truth(result):
        # These cost nothing to count again, and must not be left lying about.
        return "the true counts were saved nowhere else"
    try:
        with tempfile.NamedTemporaryFile(prefix="hushpath-", suffix=".json", delete=False) as file:
            file.write(result.to_json())
    except OSError:
        note(ascii_json(result.to_json()))
        return "the line above is the whole result: save it for `hushpath report`"
    return f"the result is safe: use `hushpath report {file.name} --out FILE`"


def _print_result(result: Result, options: OutputOptions) -> None:
    screen = Screen()
    for notice in wording.notices(result):
        screen.say(notice, "yellow")
    longest = released.longest_length(result)
    lengths = [length for length in result.task.counted_levels if length <= longest]
    if released.has_every_level(result) and not options.all_lengths:
        lengths = lengths[-1:]
    used = released.used_places(result)
    labels = cell_labels(result.task.places, used)
    for length in lengths:
        _print_paths(screen, result, length, labels)
    shown = {
        name for each in lengths for hot in released.top_paths(result, each) for name in hot.path
    }
    print_key(screen, result.task.places, used, shown, options)
    if certainty := wording.certainty(result):
        screen.paragraph(f"{certainty}.")
    if found := wording.share_found(result):
        screen.heading(f"Precision {result.precision:.2f}: {found}.")
    if result.levels and not wording.is_truth(result):
        _print_levels(screen, result)
    screen.bullets("What was counted", basis(result).sentences())
    privacy = wording.statement(result)
    screen.bullets("Protected", privacy.protected)
    screen.bullets("Not protected", privacy.not_protected)


def _print_paths(screen: Screen, result: Result, length: int, labels: Mapping[str, str]) -> None:
    paths = released.top_paths(result, length)
    rows = [
        ([labels.get(name, name) for name in hot.path], f"{hot.count:,.0f}", wording.interval(hot))
        for hot in paths
    ]
    chances = [wording.chance(hot) for hot in paths]
    more = [f"in top {result.task.top}", *chances] if any(chances) else []
    title = f"Top paths of length {length} among {counted(result.workers, 'worker')}"
    screen.ranking(title, "95% range", rows, more)


def _print_levels(screen: Screen, result: Result) -> None:
    # The page alone has room for how many were present.
    columns = dict(list(wording.turnout_columns(result).items())[-3:])
    headings = ["level", "candidates", "kept", *columns]
    if not result.simulated:
        headings += ["seconds", "MB"]
    rows = []
    for level in result.levels:
        turnout = (getattr(level, field) for field in columns.values())
        numbers = (level.level, level.candidates, len(level.paths), *turnout)
        cost = (f"{level.seconds:,.1f}", f"{level.bytes / 1e6:,.1f}")
        rows.append((*(f"{number:,}" for number in numbers), *cost)[: len(headings)])
    screen.table(f"Levels (method {result.privacy.method})", headings, rows, text_column=None)
