"""`hushpath compare`: how the routes changed from one saved result to another."""

from pathlib import Path
from typing import Annotated

import typer

from hushpath.cli.options.output import FileOptions
from hushpath.protocol.errors import InputError


def compare(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT.json...",
            help="Saved results, the earliest first. Three or more show a trend.",
        ),
    ],
    output: FileOptions,
) -> None:
    # Imported here, so that `compare --help` loads neither NumPy nor the map's libraries.
    from hushpath.analysis.report.changes import comparison
    from hushpath.cli.display.changes import show_comparison

    output.check()
    given = {file.expanduser().resolve() for file in files}
    for path in output.out or ():
        if path.expanduser().resolve() in given:
            raise InputError(f"--out would replace {path}, which is one of the results")
    show_comparison(comparison.compare(*files), output)
