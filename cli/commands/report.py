"""`hushpath report`: a saved result, shown again or written in another format."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hushpath.cli.options.output import OutputOptions
from hushpath.protocol.errors import InputError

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
    # Imported here, so that `report --help` loads neither NumPy nor the map's libraries.
    from hushpath.analysis.report.released import check_consistent
    from hushpath.cli.display.output import show_result
    from hushpath.protocol.task.result import Result
    from hushpath.traces.formats.files import read_bytes, to_utf8

    output.check()
    piped = str(file) == "-"
    content = sys.stdin.buffer.read(_MAX_BYTES) if piped else read_bytes(file, _MAX_BYTES)
    try:
        result = Result.from_json(to_utf8(content)[0])
        check_consistent(result)
    except InputError as problem:
        raise InputError(f"{'standard input' if piped else file}: {problem}") from None
    show_result(result, output)
