"""A task: everything public that the parties must agree on."""

import math
import re
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import Literal, TypeAlias, get_args

import numpy as np
from msgspec import Struct, field
from msgspec.structs import force_setattr

from hushpath.protocol.arrays import Flags
from hushpath.protocol.checks import check_choice, check_number, check_whole
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import check_name
from hushpath.protocol.task.methods import DEFAULT_METHOD, METHODS, SMALLEST_PIECE, Method
from hushpath.protocol.task.places import Places, Reach
from hushpath.protocol.task.trips import DAY, Part, Steps, Trips

Levels: TypeAlias = tuple[int, ...] | Literal["all", "auto"] | None
Keep: TypeAlias = int | Literal["auto"] | None
Pruning: TypeAlias = Literal["local", "global"]

# A worker's report, with 4 bytes for each candidate, must fit one message.
MAX_CANDIDATES = 200_000
# So must a fog node's tally, which has 24 bytes for each candidate and 2 for each of its places.
_MOST_TALLY_BYTES = 8_000_000
MAX_KEPT = 10_000
# The limits of a method that samples, whose fog node holds a ring for each candidate. The first
# release has them for every method.
NARROW_CANDIDATES = 20_000
NARROW_KEPT = 2_000
MAX_LENGTH = 32
_DEFAULT_LENGTH = 5
MAX_G = 64
MAX_ROUTES = 64
# An upload takes about 65 bytes for each bit of each route, and must fit one message.
_MOST_UPLOADED_BITS = 14_000
MAX_FOG_NODES = 1_000


def is_task_id(text: str) -> bool:
    return re.fullmatch("[0-9a-fA-F]{32}", text) is not None


def route_length(trips: Trips, length: int) -> int:
    check_whole("length", length, 1, MAX_LENGTH)
    if trips.part != "ends":
        return length
    if length not in (2, _DEFAULT_LENGTH):
        raise InputError("part ends counts origins and destinations, so its length is 2")
    return 2


class Timing(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How long parties wait for one another, in seconds."""

    # The longest that one round may take.
    round: float = 120.0
    # A round with a quorum closes when nothing new has arrived for this long.
    grace: float = 10.0
    # Level 1 waits until no worker has joined for this long.
    settle: float = 5.0
    # How long a fog node waits for enough workers, and the cloud for a silent fog node.
    patience: float = 3600.0
    # How long a task with a teller takes uploads, from its last window or else from its start.
    collect: float = DAY

    def __post_init__(self) -> None:
        for name, least in (("round", 0.1), ("grace", 0.03), ("settle", 0), ("patience", 0.1)):
            check_number(f"timing.{name}", getattr(self, name), least, 7 * DAY)
        check_number("timing.collect", self.collect, 0.1, 90 * DAY)


class Task(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The parameters are described in docs/tasks.md."""

    places: Places
    length: int = _DEFAULT_LENGTH
    top: int = 10
    method: str = DEFAULT_METHOD
    epsilon: float = 1.0
    alpha: float = 0.6
    threshold: float = 5.0
    keep: Keep = None
    noise_epsilon: float | None = None
    level_epsilons: tuple[float, ...] | None = None
    sampling_share: float = 0.5
    g: int | None = None
    min_group: int | None = None
    min_workers: int | None = None
    collusion: float = 0.1
    dropout: float = 0.2
    pruning: Pruning = "local"
    reach: Reach | None = None
    regions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    steps: Steps = field(default_factory=Steps)
    timing: Timing = field(default_factory=Timing)
    levels: Levels = None
    teller: str | None = None
    expected_workers: int | None = None
    routes: int = 1
    part: Part = "start"
    trip_gap: float | None = None
    hours: str | None = None
    days: str | None = None
    level_keeps: tuple[int, ...] | None = None
    noise_shares: tuple[int, ...] | None = None
    # For the cloud alone, which signs the task without them.
    name: str | None = None
    every: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.places, Places):
            raise InputError("places must be a Grid, H3Cells, Zones or NamedPlaces")
        force_setattr(self, "length", route_length(self.trips, self.length))
        force_setattr(self, "steps", self.steps.within(self.trips))
        check_whole("top", self.top, 1, NARROW_KEPT // 4)
        check_number("threshold", self.threshold, 0, 1e9)
        check_choice("pruning", self.pruning, get_args(Pruning))
        self._check_privacy()
        self._check_routes()
        self._check_levels()
        self._check_widths()
        self._check_uploads()
        self._check_regions()
        self._check_name()
        edges = None if self.steps.windows is None else len(self.steps.windows)
        if edges is not None and (
            edges < 2 if self.trips.cuts_traces else edges != self.length + 1
        ):
            raise InputError("a live task needs one window for each step")
        self._check_candidates()

    @property
    def traits(self) -> Method:
        return METHODS[self.method]

    @property
    def trips(self) -> Trips:
        return Trips(part=self.part, trip_gap=self.trip_gap, hours=self.hours, days=self.days)

    @property
    def counted_levels(self) -> tuple[int, ...]:
        """The lengths that are counted. A level is named by its length."""
        return self.levels if isinstance(self.levels, tuple) else tuple(range(1, self.length + 1))

    def level_after(self, level: int) -> int:
        """After 0 comes the first, and after the last comes `length` + 1."""
        return next((each for each in self.counted_levels if each > level), self.length + 1)

    def level_before(self, level: int) -> int:
        """0 before the first."""
        return max((each for each in self.counted_levels if each < level), default=0)

    @property
    def place_bits(self) -> int:
        return max(1, (len(self.places.names) - 1).bit_length())

    @property
    def route_bits(self) -> int:
        """Of an uploaded route: its places, a bit for "no route" and one of padding."""
        return self.length * self.place_bits + 2

    @property
    def max_kept(self) -> int:
        """At any level. Until `settled` has chosen a width, this is the least that it may."""
        if self.level_keeps is not None:
            return max(self.level_keeps)
        return 4 * self.top if self.keep is None or self.keep == "auto" else self.keep

    def kept_at(self, level: int) -> int:
        if self.level_keeps is None or level not in self.counted_levels:
            return self.max_kept
        return self.level_keeps[self.counted_levels.index(level)]

    @property
    def has_auto_levels(self) -> bool:
        return self.levels == "auto" or (self.levels is None and self.traits.has_teller)

    def ways_on(self, level: int, after: int) -> int:
        """The most ways in which one prefix of the first length can grow to the second."""
        places = widest = len(self.places.names)
        if self.reach is not None:
            widest = max(1, int(np.frombuffer(self.reach.counts, "<u2").max()))
        return int((widest if level else places) * widest ** (after - level - 1))

    def candidate_bounds(self) -> dict[int, int]:
        """The most candidates that each level can have."""
        bounds = {0: 1}
        for before, level in pairwise((0, *self.counted_levels)):
            bounds[level] = min(self.kept_at(before), bounds[before]) * self.ways_on(before, level)
        del bounds[0]
        return bounds

    def candidate_limit(self, level: int) -> int:
        if self.traits.samples:
            return NARROW_CANDIDATES
        return min(MAX_CANDIDATES, _MOST_TALLY_BYTES // (24 + 2 * level))

    @property
    def base_g(self) -> int:
        """The least g of any level. Noise raises it with the number of participants."""
        return self.traits.default_g if self.g is None else self.g

    @property
    def least_group(self) -> int:
        return self.base_g if self.min_group is None else self.min_group

    @property
    def least_workers(self) -> int:
        """What each fog node needs to start. With sampling, level 1 uses half of the workers."""
        if self.traits.has_teller:
            return self.min_workers or 1
        needed = self.least_group * (2 if self.traits.samples else 1)
        return max(needed, self.min_workers or 0)

    @property
    def local_epsilon(self) -> float:
        """What a worker's participation and intentions spend over the whole task."""
        return self.epsilon if self.traits.samples and self.length > 1 else 0.0

    def level_epsilon(self, level: int) -> float:
        """The part of `epsilon` for a level from the second on."""
        if self.level_epsilons is not None:
            return self.level_epsilons[level - 2]
        return self.epsilon / (self.length - 1)

    def window_end(self, level: int) -> float:
        """When a level may run: at once, unless the task is live. Whole routes need all windows."""
        if not self.steps.windows:
            return 0.0
        return self.steps.windows[-1 if self.traits.has_teller or self.trips.cuts_traces else level]

    def region(self, fog: str) -> Flags:
        """The places in the care of a fog node. With a teller, all count the same candidates."""
        names = self.places.names
        patterns = self.regions.get(fog)
        if patterns is None or self.traits.has_teller:
            return np.ones(len(names), np.bool_)
        exact = set(patterns)
        wild = exact.difference(names)
        return np.array(
            [name in exact or any(fnmatchcase(name, each) for each in wild) for name in names]
        )

    def _check_privacy(self) -> None:
        check_choice("method", self.method, tuple(METHODS))
        check_number("epsilon", self.epsilon, 0.001, 20)
        check_number("alpha", self.alpha, 0.001, 1)
        check_number("sampling_share", self.sampling_share, 0, 1)
        check_number("collusion", self.collusion, 0, 0.3)
        check_number("dropout", self.dropout, 0, 0.45)
        check_whole("g", self.base_g, SMALLEST_PIECE, MAX_G)
        check_whole("min_group", self.least_group, self.base_g, 10**6)
        if self.min_workers is not None:
            check_whole("min_workers", self.min_workers, 1, 10**6)
        if self.noise_epsilon is not None:
            check_number("noise_epsilon", self.noise_epsilon, 0.01, 20)
            if self.traits.leak:
                private = " or ".join(name for name, each in METHODS.items() if not each.leak)
                raise InputError(f"noise needs method {private}. {self.traits.warning}")
        if self.level_epsilons is not None:
            for part in self.level_epsilons:
                check_number("each of level_epsilons", part, 0, self.epsilon)
            if len(self.level_epsilons) != self.length - 1 or not math.isclose(
                sum(self.level_epsilons), self.epsilon
            ):
                raise InputError(
                    "level_epsilons needs one value for each level from the second, "
                    "and they must add up to epsilon"
                )

    def _check_routes(self) -> None:
        check_whole("routes", self.routes, 1, MAX_ROUTES)
        if self.routes > 1 and self.traits.samples:
            several = " or ".join(name for name, each in METHODS.items() if not each.samples)
            raise InputError(
                f"method {self.method} takes one route from each worker: use method {several}"
            )

    def _check_levels(self) -> None:
        if self.levels is None or self.levels in ("all", "auto"):
            return
        if not isinstance(self.levels, tuple | list):
            raise InputError(
                f'levels must be "auto", "all" or lengths such as 3,5, not {self.levels!r:.60}'
            )
        force_setattr(self, "levels", tuple(self.levels))
        for level in self.levels:
            check_whole("each of levels", level, 1, self.length)
        if list(self.levels) != sorted({*self.levels, self.length}):
            raise InputError(f"levels must rise, and end with the length, {self.length}")
        if self.traits.samples and len(self.levels) < self.length:
            skipping = " or ".join(name for name, each in METHODS.items() if not each.samples)
            raise InputError(f"method {self.method} counts every level: use method {skipping}")

    def _check_widths(self) -> None:
        most = NARROW_KEPT if self.traits.samples else MAX_KEPT
        if isinstance(self.keep, str) and self.keep != "auto":
            raise InputError(f'keep must be "auto" or a whole number, not {self.keep!r:.60}')
        if self.keep is not None and self.keep != "auto":
            check_whole("keep", self.keep, self.top, most)
        for name, least, largest in (("level_keeps", self.top, most), ("noise_shares", 1, 100)):
            if (values := getattr(self, name)) is None:
                continue
            if (
                self.has_auto_levels
                or not isinstance(values, tuple | list)
                or len(values) != len(self.counted_levels)
            ):
                raise InputError(f"{name} needs one value for each of the task's listed levels")
            force_setattr(self, name, tuple(values))
            for value in values:
                check_whole(f"each of {name}", value, least, largest)
        if self.level_keeps is not None and isinstance(self.keep, int):
            raise InputError("give keep or level_keeps, not both")

    def _check_uploads(self) -> None:
        if self.teller is not None:
            check_name(self.teller)
        if self.expected_workers is not None:
            check_whole("expected_workers", self.expected_workers, 1, 10**9)
        if self.traits.has_teller:
            # No fog node knows a count of its own, so only the cloud can prune.
            force_setattr(self, "pruning", "global")
            if self.routes * self.route_bits > _MOST_UPLOADED_BITS:
                raise InputError("an upload would be over 1 MB: lower the routes or the length")

    def _check_name(self) -> None:
        if self.name is not None and is_task_id(check_name(self.name)):
            raise InputError("a task's name must not look like an id")
        if self.every is not None:
            check_number("every, in seconds,", self.every, 1, 366 * DAY)
            if self.name is None:
                raise InputError("a task that repeats needs a name")

    def _check_regions(self) -> None:
        check_whole("the number of regions", len(self.regions), 0, MAX_FOG_NODES)
        names = self.places.names if self.regions else ()
        known = set(names)
        wild = [
            each for patterns in self.regions.values() for each in patterns if each not in known
        ]
        # Every party matches each pattern against each name, so their product is bounded.
        if len(wild) * len(names) > 200_000 or any(len(each) > 200 for each in wild):
            raise InputError("the regions have too many patterns: list their places by name")
        for pattern in wild:
            if not any(fnmatchcase(name, pattern) for name in names):
                raise InputError(f"{pattern!r} in the regions matches no place")
        for fog, patterns in self.regions.items():
            if not patterns:
                raise InputError(f"the region of {fog[:70]!r} is empty")
            check_name(fog)

    def _check_candidates(self) -> None:
        if self.reach is not None:
            self.reach.check(len(self.places.names))
        for level, candidates in self.candidate_bounds().items():
            if candidates > (limit := self.candidate_limit(level)):
                fewer = "count more --levels, " if level - self.level_before(level) > 1 else ""
                raise InputError(
                    f"a level could have {candidates:,} candidates, and the limit is "
                    f"{limit:,}: {fewer}use fewer places, bound a step with "
                    "--max-step-km, or lower --keep or --top"
                )
