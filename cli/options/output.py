"""The options that say how a result is shown, and which files are written."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hushpath.cli.options.groups import option
from hushpath.protocol.errors import InputError

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
_option = partial(option, "Output")


@dataclasses.dataclass(frozen=True, kw_only=True)
class OutputOptions:
    as_json: Annotated[bool, _option("Print one JSON object.", None, "--json")] = False
    out: Annotated[
        list[Path] | None,
        _option("Write a .html (map), .geojson, .csv or .json file. Repeatable.", "FILE"),
    ] = None
    street_map: Annotated[
        bool,
        _option(
            "Put streets behind the map. OpenStreetMap then learns the area.", None, "--street-map"
        ),
    ] = False
    all_lengths: Annotated[
        bool, _option("Also show the top paths of each shorter length.", None, "--all-lengths")
    ] = False

    def check(self) -> None:
        """Call this before a long run, so that a mistyped name costs nothing."""
        # Imported here, so that `report --help` loads neither NumPy nor the map's libraries.
        from hushpath.analysis.report import check_destination

        for path in self.out or ():
            check_destination(path)
        if self.street_map and not any(path.suffix.lower() == ".html" for path in self.out or ()):
            raise InputError("--street-map needs a page to go on: add --out FILE.html")
