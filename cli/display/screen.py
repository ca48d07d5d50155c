"""Sentences and tables on standard output."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.columns import Columns
from rich.console import Console
from rich.table import Table

from hushpath.protocol.text import printable

_ASCII = str.maketrans({"→": ">", "–": "-", "•": "*", "ε": "epsilon", "δ": "delta"})
_PROSE_WIDTH = 100


def plain_console(*, stderr: bool = False) -> Console:
    """Markup is off, because place names come from users' files."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


class Screen:
    """Standard output, on which every text stays text in whatever encoding it has."""

    def __init__(self) -> None:
        self._console = plain_console()
        self._empty = True

    def say(self, text: str, style: str = "") -> None:
        width = min(self._console.width, _PROSE_WIDTH)
        self._console.print(self._fit(text), style=style, width=width)
        self._empty = False

    def paragraph(self, text: str, style: str = "") -> None:
        if not self._empty:
            self._console.print()
        self.say(text, style)

    def heading(self, text: str) -> None:
        self.paragraph(text, "bold")

    def table(
        self,
        title: str,
        headings: Sequence[str],
        rows: Iterable[Sequence[str]],
        text_column: int | None = 0,
    ) -> None:
        """Every column but `text_column` holds figures, and is aligned to the right."""
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
        for column, heading in enumerate(headings):
            table.add_column(
                self._fit(heading),
                justify="left" if column == text_column else "right",
                overflow="fold",
                header_style="dim",
            )
        for row in rows:
            table.add_row(*("\n".join(map(self._fit, cell.split("\n"))) for cell in row))
        self.heading(title)
        self._console.print(table)

    def ranking(
        self,
        title: str,
        last_heading: str,
        paths: Sequence[tuple[Sequence[str], str, str]],
        more: Sequence[str] = (),
    ) -> None:
        """Each path comes with its count and a figure. `more` is one more column, headed."""
        figures = [("#", "workers", last_heading)]
        figures += [(str(rank), count, last) for rank, (_, count, last) in enumerate(paths, 1)]
        lines = [(*line, *more[row : row + 1]) for row, line in enumerate(figures)]
        columns = zip(*lines, strict=True)
        room = self._console.width - sum(max(map(len, column)) + 2 for column in columns)
        texts = ["path", *(self._wrapped(path, room) for path, _, _ in paths)]
        headings, *rows = (
            (line[0], text, *line[1:]) for line, text in zip(lines, texts, strict=True)
        )
        self.table(title, headings, rows, text_column=1)

    def columns(self, items: Sequence[str]) -> None:
        self._console.print(Columns(map(self._fit, items), padding=(0, 2)))

    def bullets(self, title: str, sentences: Sequence[str]) -> None:
        if not sentences:
            return
        self.heading(title)
        grid = Table.grid(padding=(0, 1))
        grid.add_column()
        grid.add_column(overflow="fold", max_width=_PROSE_WIDTH - 2)
        for sentence in sentences:
            grid.add_row(self._fit("•"), self._fit(sentence))
        self._console.print(grid)

    def _wrapped(self, path: Sequence[str], width: int) -> str:
        """A long path breaks between places, not inside a name."""
        lines = [self._fit(path[0])]
        for name in path[1:]:
            step = self._fit(f"→ {name}")
            if cell_len(f"{lines[-1]} {step}") <= width:
                lines[-1] += f" {step}"
            else:
                lines.append(step)
        return "\n".join(lines)

    def _fit(self, text: str) -> str:
        encoding = self._console.encoding
        text = printable(text if encoding.startswith("utf") else text.translate(_ASCII))
        return text.encode(encoding, "backslashreplace").decode(encoding)
