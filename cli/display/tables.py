"""Tables of figures, and the sentences around them, on standard output."""

from collections.abc import Iterable, Sequence

from hushpath.cli.display.console import console

_ASCII = str.maketrans({"–": "-", "ε": "epsilon", "δ": "delta"})


def say(text: str, style: str = "") -> None:
    screen = console()
    screen.print(_fitted(text, screen.encoding), style=style, width=min(screen.width, 100))


def show_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column names the row."""
    from rich import box
    from rich.table import Table

    screen = console()
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    for column, heading in enumerate(headings):
        text = _fitted(heading, screen.encoding)
        table.add_column(text, justify="right" if column else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_fitted(cell, screen.encoding) for cell in row))
    say(title, "bold")
    screen.print(table)
    screen.print()


def _fitted(text: str, encoding: str) -> str:
    text = text if encoding.startswith("utf") else text.translate(_ASCII)
    return text.encode(encoding, "backslashreplace").decode(encoding)
