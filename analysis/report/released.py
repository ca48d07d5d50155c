"""The parts of a result that every output shows, and what they call its places."""

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.result import HotPath, Result


def check_consistent(result: Result) -> None:
    """Decoding checks only types, and a saved result may have been edited."""
    task, names = result.task, set(result.task.places.names)
    numbers = tuple(level.level for level in result.levels)
    if numbers != task.counted_levels[: len(numbers)]:
        lengths = ", ".join(map(str, task.counted_levels))
        raise InputError(f"the result's levels are not numbered as its task's are: {lengths}")
    if result.paths and not has_every_level(result):
        raise InputError("the result has paths, but not the levels that led to them")
    rankings = [(level.level, level.paths) for level in result.levels]
    for length, paths in [*rankings, (task.length, result.paths)]:
        for hot in paths:
            if len(hot.path) != length:
                raise InputError(f"the result's path {hot.path!r:.80} should have length {length}")
            if unknown := set(hot.path) - names:
                raise InputError(f"{min(unknown)!r:.80} is on a path, but is no place of the task")


def has_every_level(result: Result) -> bool:
    return len(result.levels) == len(result.task.counted_levels)


def survivors(result: Result, length: int) -> tuple[HotPath, ...]:
    """Every released path of this length, the top ones first."""
    top = top_paths(result, length)
    listed = {hot.path for hot in top}
    return top + tuple(hot for hot in _kept(result, length) if hot.path not in listed)


def top_paths(result: Result, length: int) -> tuple[HotPath, ...]:
    if length == result.task.length:
        return _over_threshold(result, result.paths)
    return _kept(result, length)[: result.task.top]


def longest_length(result: Result) -> int:
    """The greatest length that has a path, or 0."""
    lengths = result.task.counted_levels
    return max((length for length in lengths if top_paths(result, length)), default=0)


def used_places(result: Result) -> list[str]:
    """The places on any path, beginning with those of the longest and busiest."""
    lengths = result.task.counted_levels[::-1]
    rankings = [pick(result, length) for pick in (top_paths, survivors) for length in lengths]
    return list(dict.fromkeys(name for each in rankings for hot in each for name in hot.path))


def top_places(result: Result) -> list[str]:
    """The places of the paths that every output lists."""
    paths = top_paths(result, longest_length(result))
    return list(dict.fromkeys(name for hot in paths for name in hot.path))


def _kept(result: Result, length: int) -> tuple[HotPath, ...]:
    paths = next((level.paths for level in result.levels if level.level == length), ())
    return _over_threshold(result, paths)


def _over_threshold(result: Result, paths: tuple[HotPath, ...]) -> tuple[HotPath, ...]:
    """A task releases no other plain count, but a result can be made by hand.

    Counts have three decimals. A likely count, made from noisy ones, may be below the threshold.
    """
    least = round(result.task.threshold, 3)
    return tuple(hot for hot in paths if hot.raw is not None or 0 < hot.count >= least)
