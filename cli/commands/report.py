"""`hushpath report`: a saved result, shown again or written in another format."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hushpath.cli.display.output import OutputOptions, show_result
from hushpath.protocol.errors import InputError

if TYPE_CHECKING:
    from hushpath.protocol.task.result import Result

_MAX_BYTES = 256 * 2**20


def report(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="RESULT.json", help="What --out FILE.json or --json saved; - is standard input."
        ),
    ],
    output: OutputOptions,
) -> None:
    """Show a saved result, or turn it into a map, GeoJSON or CSV."""
    output.check()
    show_result(_read(file), output)


def _read(file: Path) -> "Result":
    from hushpath.analysis.report.released import check_consistent
    from hushpath.protocol.task.result import Result
    from hushpath.traces.formats.files import read_bytes, to_utf8

    piped = str(file) == "-"
    content = sys.stdin.buffer.read(_MAX_BYTES) if piped else read_bytes(file, _MAX_BYTES)
    try:
        result = Result.from_json(to_utf8(content)[0])
        check_consistent(result)
    except InputError as problem:
        raise InputError(f"{'standard input' if piped else file}: {problem}") from None
    return result
