"""What a comparison found, which each of its formats shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hushpath.analysis.report.changes.counts import RouteChange
from hushpath.protocol.task.places import H3Cells, NamedPlaces, Places
from hushpath.protocol.task.result import Result


@dataclass(frozen=True)
class Findings:
    results: Mapping[str, Result] = field(repr=False)
    routes: tuple[RouteChange, ...]
    cautions: tuple[str, ...]

    @property
    def used(self) -> list[str]:
        return list(dict.fromkeys(name for route in self.routes for name in route.path))

    @property
    def places(self) -> Places:
        """Lists of names or cells may differ, as when each came from its own data."""
        places = next(iter(self.results.values())).task.places
        if isinstance(places, H3Cells | NamedPlaces) and self.used:
            return type(places)(tuple(self.used))
        return places
