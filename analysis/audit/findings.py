"""What an audit reports. The fields are described in docs/planning.md."""

from msgspec import Struct

from hushpath.protocol.arrays import Flags

AUDIT_FORMAT = 1
# Of all of an audit's bounds on ε together.
CONFIDENCE = 0.95


class AuditedServer(Struct, frozen=True, kw_only=True):
    """What one of the two servers learns at a level, while the other is honest."""

    server: str
    guessed: float | None
    opened: int
    count_epsilon_low: float


class AuditedCounts(Struct, frozen=True, kw_only=True):
    # None without noise, when nothing was promised.
    epsilon: float | None
    servers: tuple[AuditedServer, ...]
    drawn_epsilon_low: float | None
    drawn_epsilon_high: float | None

    @property
    def exceeds_epsilon(self) -> bool:
        lows = [self.drawn_epsilon_low or 0.0, *(each.count_epsilon_low for each in self.servers)]
        return self.epsilon is not None and max(lows) > self.epsilon


class AuditedLevel(Struct, frozen=True, kw_only=True):
    """Colluders are in none of the figures."""

    level: int
    candidates: int
    participants: int
    guessed: float | None
    guessed_from_counts: float | None
    opened: int
    # These four are of the intentions.
    epsilon: float = 0.0
    run_epsilon_low: float = 0.0
    drawn_epsilon_low: float | None = None
    # Also None where the draws set no upper bound.
    drawn_epsilon_high: float | None = None
    # Only with a teller.
    counts: AuditedCounts | None = None

    @property
    def exceeds_epsilon(self) -> bool:
        if self.counts is not None and self.counts.exceeds_epsilon:
            return True
        return max(self.run_epsilon_low, self.drawn_epsilon_low or 0.0) > self.epsilon


class Reconstruction(Struct, frozen=True, kw_only=True):
    noise_epsilon: float | None
    workers: int
    tasks: int
    sums: int
    # None if the solver found no answer within its limits.
    recovered: int | None
    recovered_from_counts: int
    fits_every_sum: bool


class Audit(Struct, frozen=True, kw_only=True):
    format: int
    method: str
    workers: int
    colluders: int
    seed: int
    confidence: float
    exceeds_epsilon: bool
    levels: tuple[AuditedLevel, ...]
    reconstructions: tuple[Reconstruction, ...] = ()


def share(right: Flags) -> float | None:
    return round(float(right.mean()), 4) if len(right) else None
