"""How to read a file where its contents do not say."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from hushpath.protocol.checks import check_choice, check_number
from hushpath.protocol.errors import InputError

WorkerPer: TypeAlias = Literal["row", "file", "folder", "top-folder"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
TimeUnit: TypeAlias = Literal[
    "s", "ms", "excel", "min", "5min", "10min", "15min", "30min", "h", "d", "hhmm", "hhmmss"
]
AxisOrder: TypeAlias = Literal["lat,lon", "lon,lat"]

SECONDS_PER_UNIT = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86_400} | {
    f"{minutes}min": 60 * minutes for minutes in (5, 10, 15, 30)
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The fields are described in docs/inputs.md. A column is a name, or a number from 1."""

    worker_column: str | None = None
    time_column: str | None = None
    lat_column: str | None = None
    lon_column: str | None = None
    place_column: str | None = None
    polyline_column: str | None = None
    geometry_column: str | None = None
    path_column: str | None = None
    crs: str | None = None
    axis_order: AxisOrder | None = None
    missing: str | None = None
    worker_per: WorkerPer | None = None
    date_order: DateOrder | None = None
    time_unit: TimeUnit | None = None
    point_interval: float | None = None
    file_order: bool = False
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.worker_per is not None:
            check_choice("--worker-per", self.worker_per, get_args(WorkerPer))
            if self.worker_column is not None:
                raise InputError("give --worker-column or --worker-per, not both")
        if self.axis_order is not None:
            check_choice("--axis-order", self.axis_order, get_args(AxisOrder))
        if self.path_column is not None and self.place_column is not None:
            raise InputError("give --place-column or --path-column, not both")
        if self.geometry_column is not None and self.polyline_column is not None:
            raise InputError("give --geometry-column or --polyline-column, not both")
        for name in ("crs", "missing", "path_column", "geometry_column"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"--{name.replace('_', '-')} must be text")
        if self.date_order is not None:
            check_choice("--date-order", self.date_order, get_args(DateOrder))
        if self.time_unit is not None:
            check_choice("--time-unit", self.time_unit, get_args(TimeUnit))
        if self.point_interval is not None:
            check_number("--point-interval in seconds", self.point_interval, 0.001, 86_400)
        if self.encoding is not None:
            try:
                b"    ".decode(self.encoding, "ignore")
            except (LookupError, ValueError):
                raise InputError(
                    f"{self.encoding!r} is not an encoding: use a name such as cp1252 or utf-16"
                ) from None
