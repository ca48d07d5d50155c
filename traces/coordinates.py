"""Coordinates that are not degrees, or whose order is in doubt."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from hushpath.protocol.arrays import Flags, Floats
from hushpath.protocol.errors import InputError

SWAP_COLUMNS = "exchange --lat-column and --lon-column"
NOT_DEGREES = (
    "--lat-column and --lon-column must hold degrees, or --crs must say what they hold, "
    "such as EPSG:32631, e7 or ddmm"
)
UNITS: dict[str, Callable[[Floats], Floats]] = {
    # Dividing keeps a point on a cell's edge there.
    "e7": lambda numbers: numbers / 1e7,
    "e6": lambda numbers: numbers / 1e6,
    "e5": lambda numbers: numbers / 1e5,
    "semicircles": lambda numbers: numbers * (180 / 2**31),
    "radians": np.degrees,
    "ddmm": lambda numbers: np.trunc(numbers / 100) + np.fmod(numbers, 100) / 60,
}
# WGS 84, and the datums of three continents that lie within two metres of it.
_DEGREES = re.compile(r"(?i).*CRS:?84|(.*EPSG:[\d.]*:?)?(4326|4979|4269|4258|4283)|wgs ?84")
_SAMPLE = 2_000


@dataclass(frozen=True, kw_only=True)
class Axes:
    """What is known of which coordinate is which."""

    # What exchanges them.
    remedy: str = SWAP_COLUMNS
    # The warning that is due unless the data confirms the order.
    assumed: str | None = None
    # No option and no column's name fixes the order, so the data may reverse it.
    may_swap: bool = False
    # They are called x and y, so they may well be metres.
    plane: bool = False


def to_degrees(lat: Floats, lon: Floats, crs: str | None) -> tuple[Floats, Floats]:
    if crs is None or _DEGREES.fullmatch(crs):
        return lat, lon
    with np.errstate(invalid="ignore", over="ignore"):
        if convert := UNITS.get(crs.lower()):
            return convert(lat), convert(lon)
    # Zeros stand for a missing fix in any system.
    zero = (lat == 0) & (lon == 0)
    x, y = _transformer(crs).transform(lon.tolist(), lat.tolist())
    return np.where(zero, 0.0, y), np.where(zero, 0.0, x)


def settle(
    lat: Floats, lon: Floats, axes: Axes, inside: Callable[[Floats, Floats], Flags] | None
) -> tuple[Floats, Floats, str | None]:
    """The coordinates as they must have been meant, and a warning if one is due.

    `inside` tells which points lie in the task's area, if it has one.
    """
    step = len(lat) // _SAMPLE + 1
    y, x = lat[::step], lon[::step]
    real = np.isfinite(y) & np.isfinite(x) & ((y != 0) | (x != 0))
    y, x = y[real], x[real]
    if not len(y):
        return lat, lon, None

    def share(y: Floats, x: Floats, test: Callable[[Floats, Floats], Flags] | None) -> float:
        possible = (abs(y) <= 90) & (abs(x) <= 180)
        return float((possible if test is None else test(y[possible], x[possible])).sum()) / len(y)

    possible, fitting = share(y, x, None), share(y, x, inside)
    if axes.may_swap and fitting < 0.01 and share(x, y, inside) > 0.5:
        warning = "latitude and longitude fit only the other way round, and were read so"
        return lon, lat, f"{warning}: to end this warning, {axes.remedy}"
    if inside is not None and not fitting:
        # Only radians can be mistaken for degrees.
        known = ("radians",) if possible else ("e7", "e6", "semicircles", "ddmm")
        units = [u for u in known if share(*to_degrees(y, x, u), inside) > 0.5]
        if len(units) == 1:
            warning = f"the coordinates lie in the area only as {units[0]}, and were read so"
            return *to_degrees(lat, lon, units[0]), f"{warning}: --crs {units[0]} ends this warning"
    if possible < 0.9 and share(x, y, None) < 0.9:
        if axes.plane:
            raise InputError(f"x and y do not look like degrees: {NOT_DEGREES}")
        if possible < 0.5:
            return lat, lon, f"most coordinates are out of range: {NOT_DEGREES}"
    if inside is None and axes.plane:
        whole = not (y % 1).any() and not (x % 1).any()
        if whole or min(np.ptp(y), np.ptp(x)) > 5 or max(abs(y).max(), abs(x).max()) <= 1:
            return (
                lat,
                lon,
                (
                    "x and y do not look like degrees, but were read as such: --crs says what they "
                    "are, and --crs EPSG:4326 ends this warning"
                ),
            )
    # Nobody's traces lie mostly beyond these latitudes.
    reversible = np.mean((x > -60) & (x < 80)) > 0.9
    confirmed = inside is not None and fitting > share(x, y, inside)
    return lat, lon, axes.assumed if reversible and not confirmed else None


@lru_cache(8)
def _transformer(crs: str) -> Any:
    try:
        import pyproj
    except ImportError:
        raise InputError(
            "its coordinates are in another system than WGS 84, which needs pyproj: "
            "pip install 'hushpath[crs]'"
        ) from None
    try:
        return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{crs[:40]!r} is not a coordinate system that can be turned into degrees: "
            f"give --crs with a code such as EPSG:32631, or one of {', '.join(UNITS)}"
        ) from None
