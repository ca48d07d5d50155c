"""What a read used, dropped and doubted."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass(kw_only=True)
class ReadSummary:
    files: int = 0
    rows: int = 0
    # More than the rows where a row holds a polyline, a journey or a path.
    points: int = 0
    # For each role, such as "latitude", the columns that served.
    columns: dict[str, list[str]] = field(default_factory=dict)
    # Points by reason, and where the first of each was.
    dropped: Counter[str] = field(default_factory=Counter)
    first_dropped: dict[str, str] = field(default_factory=dict)
    timed: bool = True
    # The rows are journeys or paths, whose every point is a step whatever its time.
    every_point: bool = False
    # What a number within a day was taken to count, if nothing said so.
    assumed_unit: str | None = None
    workers: int = 0
    # Workers with too few steps for a path.
    left_out: int = 0
    # Where traces are cut: all trips, those within the hours and days, and the workers' routes.
    trips: int = 0
    selected: int | None = None
    routes: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def by_time(self) -> bool:
        """Only points with times of their own can be cut into steps of time."""
        return self.timed and not self.every_point

    @property
    def shared_time(self) -> bool:
        """Every point of a polyline has its row's time."""
        return "polyline" in self.columns and "times" not in self.columns

    def lines(self) -> list[str]:
        """All but the warnings, in words."""
        read = counted(self.rows, "row")
        if self.points > self.rows:
            read += f" with {counted(self.points, 'point')}"
        if self.files > 1:
            read += f" from {self.files:,} files"
        lines = [f"Read {read}. Columns: {self.columns_text()}.", f"Dropped {self.dropped_text()}."]
        if self.trips:
            timely = "" if self.selected is None else f", of which {self.selected:,} are selected"
            lines += [
                f"Trips: {self.trips:,}{timely}.",
                f"Workers: {self.workers:,} with {counted(self.routes, 'route')} in all, "
                f"{self.left_out:,} left out for having none.",
            ]
        elif self.workers:
            short = f"{self.left_out:,} left out for too few steps"
            lines.append(f"Workers: {self.workers:,} with a path, {short}.")
        return lines + self.notes

    def columns_text(self) -> str:
        return ", ".join(
            f"{role} = {' or '.join(names[:3])}"
            for role, names in sorted(self.columns.items(), key=lambda item: item[0] != "worker")
        )

    def dropped_text(self) -> str:
        reasons = [
            f"{count:,} {reason}"
            + (f" (first at {self.first_dropped[reason]})" if reason in self.first_dropped else "")
            for reason, count in (+self.dropped).most_common()
        ]
        return "; ".join(reasons) or "nothing"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
