"""A crowd whose paths are known: what a replay feeds its workers, and the true answer."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from hushpath.protocol.arrays import Ints
from hushpath.protocol.checks import check_whole
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import NamedPlaces, Places
from hushpath.protocol.task.result import Reading
from hushpath.protocol.task.trips import Steps, Trips


@dataclass(frozen=True, eq=False)
class Crowd:
    """`paths` has one row of place indexes for each route, and a worker's rows are distinct.

    `owners` numbers each row's worker from 0. Without it, each row is a worker.
    """

    places: Places
    paths: Ints
    owners: Ints | None = None
    # How the routes were taken from traces, if they were.
    trips: Trips | None = None
    reading: Reading | None = None
    steps: Steps | None = None

    @classmethod
    def from_paths(
        cls,
        paths: Iterable[Sequence[str | int]],
        places: Places | None = None,
        length: int | None = None,
    ) -> "Crowd":
        """Without `places`, they are the names that occur.

        With `length`, longer paths are cut and shorter ones left out.
        """
        rows = [as_names(path) for path in paths]
        if length is not None:
            check_whole("length", length, 1, 10**6)
            rows = [row[:length] for row in rows if len(row) >= length]
        if not any(rows):
            raise InputError("there are no paths" + (f" of {length} places" if length else ""))
        if len({len(row) for row in rows}) > 1:
            raise InputError("the paths differ in length: give the length to use")
        places, numbered = in_numbers(rows, places)
        return cls(places, np.array(numbered, np.int64))

    def __len__(self) -> int:
        return len(self.paths) if self.owners is None else int(self.owners.max(initial=-1)) + 1

    @property
    def length(self) -> int:
        return int(self.paths.shape[1])

    def named_paths(self) -> list[tuple[str, ...]]:
        names = self.places.names
        return [tuple(names[place] for place in path) for path in self.paths.tolist()]

    def named_routes(self) -> list[list[tuple[str, ...]]]:
        """Each worker's routes."""
        routes: list[list[tuple[str, ...]]] = [[] for _ in range(len(self))]
        for owner, path in zip(self._owners(), self.named_paths(), strict=True):
            routes[owner].append(path)
        return routes

    def routes_held(self) -> Ints:
        """How many routes each worker has."""
        return np.ones(len(self), np.int64) if self.owners is None else np.bincount(self.owners)

    def first_paths(self) -> Ints:
        """One row for each worker."""
        if self.owners is None:
            return self.paths
        first: Ints = self.paths[np.unique(self.owners, return_index=True)[1]]
        return first

    def true_counts(self, length: int | None = None) -> Counter[tuple[str, ...]]:
        """How many workers travelled each route, or each beginning of `length` places."""
        if length is not None:
            check_whole("length", length, 1, self.length)
        held = zip(self._owners(), (path[:length] for path in self.named_paths()), strict=True)
        return Counter(path for _, path in dict.fromkeys(held))

    def _owners(self) -> Iterable[int]:
        return range(len(self)) if self.owners is None else map(int, self.owners)


def in_numbers(
    rows: Sequence[tuple[str, ...]], places: Places | None
) -> tuple[Places, list[list[int]]]:
    """Without `places`, they are the names that occur."""
    used = {name for row in rows for name in row}
    places = places or NamedPlaces(tuple(sorted(used)))
    index = {name: number for number, name in enumerate(places.names)}
    if unknown := used.difference(index):
        raise InputError(f"{min(unknown)[:60]!r} is not one of the places")
    return places, [[index[name] for name in row] for row in rows]


def as_names(path: Sequence[str | int]) -> tuple[str, ...]:
    if isinstance(path, Iterable) and not isinstance(path, str | bytes):
        names = tuple(path)
        if all(isinstance(name, str | Integral) and not isinstance(name, bool) for name in names):
            return tuple(map(str, names))
    raise InputError("each path must be a list of place names, as text or whole numbers")
