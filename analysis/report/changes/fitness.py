"""Whether results can be compared, and what a reader must bear in mind if they can."""

from collections.abc import Mapping

import h3

from hushpath.analysis.report import released, wording
from hushpath.analysis.report.basis import basis
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import Grid, H3Cells, Places, Zones
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import counted

# Crowds that differ by less than this share are taken to be alike.
_ALIKE = 0.05


def check_comparable(results: Mapping[str, Result]) -> None:
    (first, reference), *_ = results.items()
    for name, result in results.items():
        if not released.has_every_level(result):
            raise InputError(f"{name} has no routes to compare: its task is {result.state}")
        if result.task.length != reference.task.length:
            raise InputError(
                f"routes of different lengths cannot be compared: {first} has "
                f"{counted(reference.task.length, 'place')} in each, and {name} has "
                f"{result.task.length}"
            )
        if why := _mismatch(reference.task.places, result.task.places):
            raise InputError(f"{first} and {name} are over different places: {why}")


def cautions(results: Mapping[str, Result]) -> list[str]:
    def those(names: list[str]) -> str:
        return "Every result" if len(names) == len(results) else ", ".join(names)

    each, said = results.items(), []
    if names := [name for name, result in each if wording.is_truth(result)]:
        said.append(f"This comparison is not private: it holds true counts, from {those(names)}.")
    noiseless = [name for name, it in each if wording.is_exact(it) and not wording.is_truth(it)]
    if noiseless:
        said.append(f"{those(noiseless)}: no noise, so the counts can reveal individuals' routes.")
    if names := [name for name, result in each if result.simulated]:
        said.append(f"{those(names)}: the counts are simulated.")
    if names := [name for name, result in each if result.state != "done"]:
        said.append(f"{those(names)}: a fog node's workers are missing, which lowers the counts.")
    if names := [name for name, result in each if result.doubt]:
        said.append(f"{those(names)}: pruning may have hidden a top route.")
    if len({basis(result).step for result in results.values()}) > 1:
        said.append("The results differ in what a step is, so a change may be due to that alone.")
    if len({(it.task.part, it.task.trip_gap) for it in results.values()}) > 1:
        said.append("The results differ in what a route is, so a change may be due to that alone.")
    elif len({_cap(result) for result in results.values()}) > 1:
        said.append("The cap on each worker's routes differs, and a lower cap lowers the counts.")
    before, *_, after = (result.workers for result in results.values())
    if abs(after - before) > _ALIKE * max(before, after):
        said.append(
            f"The crowd went from {before:,} to {counted(after, 'worker')}. The changes are in "
            "workers, not in shares of the crowd."
        )
    return said


def _cap(result: Result) -> int | None:
    is_uncapped = wording.is_truth(result) and result.task.trips.cuts_traces
    return None if is_uncapped else result.task.routes


def _mismatch(one: Places, other: Places) -> str | None:
    if (kinds := (_kind(one), _kind(other)))[0] != kinds[1]:
        return " against ".join(kinds)
    if isinstance(one, Grid) and isinstance(other, Grid):
        if one.box != other.box:
            return "their grids cover different boxes. Give both the same box"
        return "their grids' cells have different labels" if one.names != other.names else None
    if isinstance(one, Zones) and isinstance(other, Zones):
        odd = {zone.name for zone in set(one.zones) ^ set(other.zones)}
        return f"the zone {min(odd)!r:.80} is not the same in both" if odd else None
    return "they have no place in common" if set(one.names).isdisjoint(other.names) else None


def _kind(places: Places) -> str:
    if isinstance(places, Grid):
        return f"a {places.rows}x{places.columns} grid"
    if isinstance(places, H3Cells) and h3.is_valid_cell(places.names[0]):
        return f"H3 cells of resolution {h3.get_resolution(places.names[0])}"
    return "zones" if isinstance(places, Zones) else "named places"
