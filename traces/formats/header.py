"""Finds the header among the first rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Sequence

from hushpath.traces.formats.vocabulary import CALENDAR, KNOWN, LAT, LON, NUMBER, key_of, words_of
from hushpath.traces.options import ReadOptions


def locate_rows(
    rows: Sequence[Sequence[str]], options: ReadOptions
) -> tuple[Sequence[str] | None, int]:
    """The header if there is one, and the index of the first row of data. Titles are passed."""
    index, score = find_header(rows, options)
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
    given = {
        key_of(part)
        for field, name in vars(options).items()
        if field.endswith("_column") and name is not None
        for part in (name, *name.split(","))
        if not part.isdigit()
    }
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
