"""`hushpath report`: a saved result, shown again or written in another format."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hushpath.cli.options.output import OutputOptions


def report(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="RESULT.json", help="What --out FILE.json or --json saved; - is standard input."
        ),
    ],
    output: OutputOptions,
) -> None:
    # Imported here, so that `report --help` loads neither NumPy nor the map's libraries.
    from hushpath.analysis.report.files import MAX_RESULT_BYTES, parse_result, read_result
    from hushpath.cli.display.output import show_result

    output.check()
    if str(file) == "-":
        result = parse_result(sys.stdin.buffer.read(MAX_RESULT_BYTES), "standard input")
    else:
        result = read_result(file)
    show_result(result, output)
