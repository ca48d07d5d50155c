"""Looks for a table's columns by their names and by a sample of their cells."""

import re
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches

from hushpath.protocol.errors import InputError
from hushpath.traces.formats import vocabulary as known
from hushpath.traces.formats.table import Table

_BLANK = known.PERHAPS_MISSING.union(known.MISSING)


class Finder:
    """`own` is for a worker, whose errors quote no cell."""

    def __init__(self, table: Table, own: bool) -> None:
        self.table = table
        self.own = own
        self.keys = [known.key_of(name) for name in table.names]
        # The columns that have been given a role.
        self.taken: set[int | None] = set()
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._cells: dict[int, list[str]] = {}

    def given(self, name: str | None, role: str) -> list[int]:
        """The columns that an option names: one, or several between commas."""
        if name is None:
            return []
        whole = "," not in name or name in self.table.names
        return [self._given(part.strip(), role) for part in ([name] if whole else name.split(","))]

    def means_none(self, name: str | None) -> bool:
        """Whether an option asks for no column, and does not name one that is called so."""
        return name is not None and name.lower() == "none" and name not in self.table.names

    def named(
        self, ranks: Iterable[frozenset[str]], role: str, among: Sequence[int] | None = None
    ) -> int | None:
        """The column of the first rank that has one. A nested key counts if no plain one does."""
        among = self.where(lambda _: True) if among is None else among
        for nested in (False, True):
            for rank in ranks:
                if found := [each for each in among if self.is_called(each, rank, nested=nested)]:
                    return self.only(found, role)
        return None

    def is_called(self, index: int, names: frozenset[str], *, nested: bool = True) -> bool:
        if self.keys[index] in names:
            return True
        *parents, last = self.table.names[index].split(".")
        if not (nested and parents):
            return False
        parent, last = known.key_of(parents[-1]), known.key_of(last)
        # venue.id is not the row's id, though the id of a parent in JSON is.
        alone = last not in ("id", "name") or self.is_inherited(index)
        return parent.removesuffix("s") + last in names or (alone and last in names)

    def with_word(self, words: frozenset[str]) -> list[int]:
        return self.where(lambda each: not words.isdisjoint(known.words_of(self.table.names[each])))

    def ends(self, fits: Callable[[str, int], object]) -> list[tuple[int, int]]:
        """Pairs such as start_lat and end_lat. `fits` gets the rest of the name, and the first."""
        free = {self.keys[each]: each for each in self.where(lambda _: True)}
        pairs = [
            (first, free[other])
            for start, end in known.ENDS
            for key, first in free.items()
            if start in key
            and (other := key.replace(start, end, 1)) in free
            and fits(key.replace(start, "", 1), first)
        ]
        return list(dict.fromkeys(pairs))

    def where(self, test: Callable[[int], object]) -> list[int]:
        return [each for each in range(len(self.keys)) if each not in self.taken and test(each)]

    def is_inherited(self, index: int) -> bool:
        return self.table.names[index] in self.table.inherited

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.table.sample]

    def cells(self, index: int) -> list[str]:
        """The sample's cells that hold a value."""
        if index not in self._cells:
            self._cells[index] = [cell for cell in self.column(index) if cell not in _BLANK]
        return self._cells[index]

    def mostly(self, index: int, test: Callable[[str], object] | re.Pattern[str]) -> bool:
        test = test.fullmatch if isinstance(test, re.Pattern) else test
        cells = self.cells(index)[:40]
        return 2 * sum(bool(test(cell[:60])) for cell in cells) >= max(len(cells), 1)

    def only(self, found: Sequence[int], role: str) -> int | None:
        if len(found) > 1:
            raise self.both_fit(found, role)
        return found[0] if found else None

    def both_fit(self, found: Sequence[int], role: str) -> InputError:
        first, second = (f"{self.table.names[each]!r:.40} ({each + 1})" for each in found[:2])
        return InputError(
            f"the columns {first} and {second} both fit: "
            f"choose one with --{role}-column, by name or number"
        )

    def missing(self, what: str, role: str, otherwise: str = "") -> InputError:
        return InputError(
            f"no column of {what}: name it with --{role}-column{otherwise}{self._listing()}"
        )

    def option_for(self, index: int) -> str:
        """What an option would call the column."""
        name = self.table.names[index]
        is_plain = re.fullmatch(r"[\w.]{1,40}", name) and self.table.names.count(name) == 1
        return name if is_plain else str(index + 1)

    def label(self, index: int) -> str:
        name = self.table.names[index]
        return name if self.table.has_header or self.is_inherited(index) else f"column {name}"

    def _given(self, name: str, role: str) -> int:
        every, key = range(len(self.keys)), known.key_of(name)
        exact = [each for each in every if self.table.names[each] == name]
        alike = [each for each in every if key and self.keys[each] == key]
        nested = [each for each in every if key and self.is_called(each, frozenset([key]))]
        if (found := self.only(exact or alike or nested, role)) is not None:
            return found
        if name.isdecimal() and len(name) < 9 and 0 < int(name) <= len(self.keys):
            return int(name) - 1
        close = [] if self.own else get_close_matches(name, self.table.names, 1)
        hint = f": did you mean {close[0]!r}?" if close else self._listing()
        raise InputError(f"there is no column {name!r} for --{role}-column{hint}")

    def _listing(self) -> str:
        if not self.table.has_header:
            return f" (there is no header, so give a number from 1 to {len(self.keys)})"
        # What was taken for a header may be a row with a location in it.
        return "" if self.own else listing(self.table.names)


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:30]) for name in names[:12])
    return f" (the columns are {shown}{', ...' if len(names) > 12 else ''})"
