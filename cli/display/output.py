"""Shows a result in the terminal, and writes the files that were asked for."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hushpath.cli.display.console import console, note, write_json
from hushpath.protocol.errors import HushpathError, InputError
from hushpath.protocol.text import printable

if TYPE_CHECKING:
    from hushpath.protocol.task.result import Result

_ASCII = str.maketrans({"→": ">", "–": "-", "•": "*", "ε": "epsilon", "δ": "delta"})


def _option(name: str, text: str, **more: Any) -> Any:
    return typer.Option(name, help=text, rich_help_panel="Output", **more)


@dataclasses.dataclass(frozen=True, kw_only=True)
class OutputOptions:
    as_json: Annotated[bool, _option("--json", "Print one JSON object.")] = False
    out: Annotated[
        list[Path] | None,
        _option(
            "--out",
            "Write a .html (map), .geojson, .csv or .json file. Repeatable.",
            metavar="FILE",
        ),
    ] = None
    street_map: Annotated[
        bool,
        _option("--street-map", "Put streets behind the map. OpenStreetMap then learns the area."),
    ] = False
    all_lengths: Annotated[
        bool, _option("--all-lengths", "Also show the top paths of each shorter length.")
    ] = False

    def check(self) -> None:
        """Call this before a long run, so that a mistyped name costs nothing."""
        from hushpath.analysis.report import check_destination

        for path in self.out or ():
            check_destination(path)
        if self.street_map and not any(path.suffix.lower() == ".html" for path in self.out or ()):
            raise InputError("--street-map needs a page to go on: add --out FILE.html")


def show_result(result: "Result", options: OutputOptions) -> None:
    """Raises `HushpathError` if a file could not be written, but not for a failed task."""
    try:
        if options.as_json:
            write_json(_ascii_json(result).encode())
        else:
            _print_result(result, options.all_lengths)
    finally:
        # Also when standard output has closed, as it does under `| head`.
        _write_files(result, options)


def _ascii_json(result: "Result") -> str:
    """In ASCII, no name can steer a terminal, and PowerShell's `>` cannot garble one."""
    return json.dumps(json.loads(result.to_json()), separators=(",", ":"))


def _write_files(result: "Result", options: OutputOptions) -> None:
    from hushpath.analysis.report import write_result

    problems = []
    for path in dict.fromkeys(options.out or ()):
        try:
            write_result(result, path, street_map=options.street_map)
        except InputError as problem:
            problems.append(str(problem))
            continue
        except Exception:
            note(_rescue(result))
            raise
        written = path.expanduser().absolute()
        if path.suffix.lower() == ".html":
            note(f"Wrote the map. Open it in a browser: {written.as_uri()}")
        else:
            note(f"Wrote {written}")
    if problems:
        raise HushpathError("; ".join([*problems, _rescue(result)]))


def _rescue(result: "Result") -> str:
    """A run cannot be repeated without spending the workers' privacy again."""
    import tempfile

    try:
        with tempfile.NamedTemporaryFile(prefix="hushpath-", suffix=".json", delete=False) as file:
            file.write(result.to_json())
    except OSError:
        note(_ascii_json(result))
        return "the line above is the whole result: save it for `hushpath report`"
    return f"the result is safe: use `hushpath report {file.name} --out FILE`"


def _print_result(result: "Result", all_lengths: bool) -> None:
    from hushpath.analysis.report import released, wording

    screen = _Screen()
    for notice in wording.notices(result):
        screen.say(notice, "yellow")
    longest = released.longest_length(result)
    unfinished = len(result.levels) < result.task.length
    lengths = range(1 if all_lengths or unfinished else max(longest, 1), longest + 1)
    labels = released.short_labels(result)
    for length in lengths:
        _print_paths(screen, result, length, labels)
    shown = {
        name for each in lengths for hot in released.top_paths(result, each) for name in hot.path
    }
    if cells := [f"{label:>2} {name}" for name, label in labels.items() if name in shown]:
        screen.heading("The letters stand for these H3 cells")
        screen.columns(cells)
    if found := wording.share_found(result):
        screen.heading(f"Precision {result.precision:.2f}: {found}.")
    if result.levels:
        _print_levels(screen, result)
    screen.bullets("Protected", result.privacy.protected)
    screen.bullets("Not protected", result.privacy.not_protected)


def _print_paths(
    screen: "_Screen", result: "Result", length: int, labels: Mapping[str, str]
) -> None:
    from hushpath.analysis.report import released, wording

    screen.heading(
        f"Top paths of length {length} among {wording.counted(result.workers, 'worker')}"
    )
    rows = [
        (
            str(rank),
            [labels.get(name, name) for name in hot.path],
            f"{hot.count:,.0f}",
            wording.interval(hot),
        )
        for rank, hot in enumerate(released.top_paths(result, length), 1)
    ]
    screen.ranking(rows)


def _print_levels(screen: "_Screen", result: "Result") -> None:

    screen.heading(f"Levels (method {result.privacy.method})")
    rows = []
    for level in result.levels:
        turnout = (level.participants, level.dropouts, level.counted)
        numbers = (level.level, level.candidates, len(level.paths), *turnout)
        cost = (f"{level.seconds:,.1f}", f"{level.bytes / 1e6:,.1f}")
        rows.append((*(f"{number:,}" for number in numbers), *cost))
    titles = ("level", "candidates", "kept", "took part", "dropped out", "counted", "seconds", "MB")
    columns = -2 if result.simulated else len(titles)
    screen.table(titles[:columns], [row[:columns] for row in rows])


class _Screen:
    """Standard output, on which every text stays text in whatever encoding it has."""

    def __init__(self) -> None:
        self._console = console()
        self._empty = True

    def say(self, text: str, style: str = "") -> None:
        self._console.print(self._fit(text), style=style)
        self._empty = False

    def heading(self, text: str, style: str = "bold") -> None:
        if not self._empty:
            self._console.print()
        self.say(text, style)

    def ranking(self, rows: Sequence[tuple[str, Sequence[str], str, str]]) -> None:
        """A long path breaks between places, not inside a name."""
        from rich.cells import cell_len

        titles = ("#", "path", "workers", "95% range")
        others = sum(max(len(row[column]) for row in [titles, *rows]) + 2 for column in (0, 2, 3))
        table = []
        for rank, (first, *rest), count, interval in rows:
            lines = [self._fit(first)]
            for name in rest:
                step = self._fit(f"→ {name}")
                if cell_len(f"{lines[-1]} {step}") <= self._console.width - others:
                    lines[-1] += f" {step}"
                else:
                    lines.append(step)
            table.append((rank, "\n".join(lines), count, self._fit(interval)))
        self.table(titles, table)

    def table(self, titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """The cells must be fit to print already."""
        from rich import box
        from rich.table import Table

        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
        for title in titles:
            is_path = title == "path"
            table.add_column(
                title, justify="left" if is_path else "right", overflow="fold", header_style="dim"
            )
        for row in rows:
            table.add_row(*row)
        self._console.print(table)

    def columns(self, items: Sequence[str]) -> None:
        from rich.columns import Columns

        self._console.print(Columns(map(self._fit, items), padding=(0, 2)))

    def bullets(self, title: str, sentences: Sequence[str]) -> None:
        from rich.table import Table

        if not sentences:
            return
        self.heading(title)
        grid = Table.grid(padding=(0, 1))
        grid.add_column()
        grid.add_column(overflow="fold", max_width=98)
        for sentence in sentences:
            grid.add_row(self._fit("•"), self._fit(sentence))
        self._console.print(grid)

    def _fit(self, text: str) -> str:

        encoding = self._console.encoding
        text = printable(text if encoding.startswith("utf") else text.translate(_ASCII))
        return text.encode(encoding, "backslashreplace").decode(encoding)
