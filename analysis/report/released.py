"""The parts of a result that every output shows, and what they call its places."""

from collections.abc import Iterator
from itertools import count, product
from string import ascii_uppercase

from hushpath.protocol.places import H3Cells
from hushpath.protocol.result import HotPath, Result


def survivors(result: Result, length: int) -> tuple[HotPath, ...]:
    """Every path of this length that the result holds, largest first."""
    return result.levels[length - 1].paths if 0 < length <= len(result.levels) else ()


def top_paths(result: Result, length: int) -> tuple[HotPath, ...]:
    if length == result.task.length:
        return result.paths
    return survivors(result, length)[: result.task.top]


def longest_length(result: Result) -> int:
    """The greatest length that has a path, or 0."""
    lengths = range(1, result.task.length + 1)
    return max((length for length in lengths if top_paths(result, length)), default=0)


def used_places(result: Result) -> list[str]:
    """The places on any path, beginning with those of the longest and busiest."""
    lengths = range(result.task.length, 0, -1)
    rankings = [pick(result, length) for pick in (top_paths, survivors) for length in lengths]
    return list(dict.fromkeys(name for each in rankings for hot in each for name in hot.path))


def short_labels(result: Result) -> dict[str, str]:
    """Letters for H3 cells, whose own names look all alike. Other places need none."""
    if not isinstance(result.task.places, H3Cells):
        return {}
    return dict(zip(used_places(result), _letters(), strict=False))


def _letters() -> Iterator[str]:
    for size in count(1):
        yield from map("".join, product(ascii_uppercase, repeat=size))
