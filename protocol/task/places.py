"""The public set of places of a task. The protocol needs only their names and order."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from msgspec import Struct

from hushpath.protocol.checks import check_number, check_whole
from hushpath.protocol.errors import InputError

MAX_PLACES = 20_000
MAX_NAME_LENGTH = 200

# As in GeoJSON: rings of (longitude, latitude), the outline first and then any holes.
Polygon: TypeAlias = tuple[tuple[tuple[float, float], ...], ...]


def _check_names(names: Sequence[str]) -> None:
    check_whole("the number of places", len(names), 1, MAX_PLACES)
    for name in names:
        if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                f"a place's name must be text of 1 to {MAX_NAME_LENGTH} characters, "
                f"not {str(name)[:40]!r}"
            )
    if len(set(names)) < len(names):
        raise InputError(f"two places are named {Counter(names).most_common(1)[0][0]!r}")


class Box(Struct, frozen=True, forbid_unknown_fields=True):
    """Degrees. A west edge greater than the east edge crosses the 180th meridian."""

    west: float
    south: float
    east: float
    north: float

    def __post_init__(self) -> None:
        for edge, limit in (("west", 180), ("south", 90), ("east", 180), ("north", 90)):
            check_number(f"the box's {edge} edge", getattr(self, edge), -limit, limit)
        if self.south >= self.north or self.width == 0:
            raise InputError("the box is empty: give it as WEST,SOUTH,EAST,NORTH")

    @property
    def width(self) -> float:
        return self.east - self.west + (360 if self.west > self.east else 0)


class _Places(Struct, frozen=True, forbid_unknown_fields=True, tag_field="kind"):
    pass


class Grid(_Places, frozen=True, tag="grid"):
    """Equal cells over a box, row by row from the south-west. `labels` renames them."""

    box: Box
    rows: int
    columns: int
    labels: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_whole("the grid's rows", self.rows, 1, MAX_PLACES)
        check_whole("the grid's columns", self.columns, 1, MAX_PLACES)
        check_whole("the number of grid cells", self.rows * self.columns, 1, MAX_PLACES)
        if self.labels is not None:
            _check_names(self.labels)
            if len(self.labels) != self.rows * self.columns:
                raise InputError("the grid needs one label for each cell")

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels or tuple(
            f"r{row}c{column}" for row in range(self.rows) for column in range(self.columns)
        )


class H3Cells(_Places, frozen=True, tag="h3"):
    """H3 cells of one resolution, named by their hexadecimal indexes."""

    names: tuple[str, ...]

    def __post_init__(self) -> None:
        _check_names(self.names)


class Zone(Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    polygons: tuple[Polygon, ...]


class Zones(_Places, frozen=True, tag="zones"):
    zones: tuple[Zone, ...]

    def __post_init__(self) -> None:
        _check_names(self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(zone.name for zone in self.zones)


class NamedPlaces(_Places, frozen=True, tag="names"):
    """Places without coordinates, such as stations."""

    names: tuple[str, ...]

    def __post_init__(self) -> None:
        _check_names(self.names)


Places: TypeAlias = Grid | H3Cells | Zones | NamedPlaces


class Reach(Struct, frozen=True, forbid_unknown_fields=True):
    """The places that one step can lead to, from each place.

    They are listed, not computed by each party, so that rounding cannot make two parties
    disagree. Both fields are little-endian uint16: a count per place, then the ascending lists.
    """

    counts: bytes
    successors: bytes

    @classmethod
    def of(cls, lists: Iterable[Iterable[int]]) -> "Reach":
        rows = [np.unique(np.fromiter(row, "<u2")) for row in lists]
        counts = np.array([len(row) for row in rows], "<u2")
        return cls(counts.tobytes(), b"".join(row.tobytes() for row in rows))

    def check(self, places: int) -> None:
        if len(self.counts) == 2 * places:
            counts = np.frombuffer(self.counts, "<u2")
            if len(self.successors) == 2 * int(counts.sum()):
                successors = np.frombuffer(self.successors, "<u2")
                pairs = np.repeat(np.arange(places), counts) * places + successors
                if (successors < places).all() and (np.diff(pairs) > 0).all():
                    return
        raise InputError("the task's lists of reachable places do not fit its places")
