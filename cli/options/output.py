"""The options that say how a result is shown, and which files are written."""

import dataclasses
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hushpath.cli.options.groups import option
from hushpath.protocol.errors import InputError

if TYPE_CHECKING:
    from hushpath.analysis.report.geography.background import Background

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
_option = partial(option, "Output")


@dataclasses.dataclass(frozen=True, kw_only=True)
class FileOptions:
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
    background: Annotated[
        list[Path] | None,
        _option(
            "Draw your streets, rivers, districts or stops, and name cells after them. Repeatable.",
            "FILE.geojson",
        ),
    ] = None

    @cached_property
    def scenery(self) -> "Background | None":
        from hushpath.analysis.report.geography.background import as_background

        return as_background(self.background)

    def check(self) -> None:
        """Call this before a long run, so that a mistyped name costs nothing."""
        # Imported here, so that `report --help` loads neither NumPy nor the map's libraries.
        from hushpath.analysis.report import check_destination

        for path in self.out or ():
            check_destination(path)
        if self.street_map and not any(path.suffix.lower() == ".html" for path in self.out or ()):
            raise InputError("--street-map needs a page to go on: add --out FILE.html")
        outputs = [path.expanduser().resolve() for path in self.out or ()]
        for layer in self.background or ():
            if self.scenery and layer.expanduser().resolve() in outputs:
                raise InputError(f"--out would replace the background, {layer}")


@dataclasses.dataclass(frozen=True, kw_only=True)
class OutputOptions(FileOptions):
    all_lengths: Annotated[
        bool, _option("Also show the top paths of each shorter length.", None, "--all-lengths")
    ] = False
