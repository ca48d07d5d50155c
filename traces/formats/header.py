"""Finds the header among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence

from hushpath.traces.formats.vocabulary import (
    CALENDAR,
    ENDS,
    KNOWN,
    LAT,
    LON,
    NUMBER,
    key_of,
    words_of,
)
from hushpath.traces.options import ReadOptions

_STEP_WORDS = {"step", "first", "second", "third", "via", *(end for pair in ENDS for end in pair)}


def locate_rows(
    rows: Sequence[Sequence[str]], options: ReadOptions
) -> tuple[Sequence[str] | None, int]:
    """The header if there is one, and the index of the first row of data. Titles are passed."""
    index, score = find_header(rows, options)
    if options.path_column == "all" or (options.path_column and not score):
        return (rows[0], 1) if _names_steps(rows, options) else (None, 0)
    if not score:
        filled = [sum(map(bool, row)) for row in rows]
        usual = Counter(filled).most_common(1)[0][0]
        index = next(each for each, count in enumerate(filled) if 2 * count > usual)
        if _holds_data(rows[index]):
            return None, index
    return rows[index], index + 1


def _header_score(row: Sequence[str], options: ReadOptions) -> int:
    """How many of a row's cells name a column that could be of use."""
    if any(CALENDAR.search(cell[:60]) for cell in row):
        return 0
    given = given_keys(options)
    keys = {key_of(cell) for cell in row if 0 < len(cell) < 200}
    near = {word for cell in row if len(cell) < 30 for word in words_of(cell)} & (LAT[0] | LON[0])
    return 2 * len(keys & given) + len(keys & KNOWN) + (len(near - keys) if len(keys) > 1 else 0)


def find_header(rows: Sequence[Sequence[str]], options: ReadOptions) -> tuple[int, int]:
    """The index of the likeliest header, and its score, which is 0 if there is none."""
    best, score = 0, 0
    for index, row in enumerate(rows[:50]):
        if score > 1 and any(NUMBER.fullmatch(cell) for cell in row):
            break
        if (found := _header_score(row, options)) > score:
            best, score = index, found
    return (best, score) if score > 1 else (0, 0)


def _holds_data(row: Sequence[str]) -> bool:
    return any(NUMBER.fullmatch(cell) or CALENDAR.match(cell) for cell in row)


def given_keys(options: ReadOptions) -> set[str]:
    """The names of the columns that the options ask for."""
    return {
        key_of(part)
        for field, name in vars(options).items()
        if field.endswith("_column") and name is not None
        for part in (name, *name.split(","))
        if not part.isdigit()
    }


def _names_steps(rows: Sequence[Sequence[str]], options: ReadOptions) -> bool:
    """Whether the first of some rows of place names is a header, such as user, stop1, stop2."""
    first = [cell for cell in rows[0] if cell]
    if not {cell for row in rows[1:] for cell in row}.isdisjoint(first):
        return False
    stems = list(map(_stem, first))
    # S1, S2, S3 are places if later rows have S4.
    alike = len(rows) == 1 or any(
        _stem(cell) == stems[-1] for row in rows[1:] for cell in row if cell
    )
    numbers = [int(each) for cell in first for each in re.findall(r"\d{1,9}", cell)[:1]]
    counts_up = len(numbers) > 1 and numbers in (
        list(range(start, start + len(numbers))) for start in (0, 1)
    )
    words = KNOWN | given_keys(options) | _STEP_WORDS
    named = not given_keys(options).isdisjoint(map(key_of, first)) and options.path_column != "all"
    return (
        named or (counts_up and not alike) or 2 * sum(stem in words for stem in stems) > len(stems)
    )


def _stem(cell: str) -> str:
    return re.sub(r"\d+", "", key_of(cell))
