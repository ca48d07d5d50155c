"""What a running role shows of itself: its machine's events as log lines, counts and health."""

import logging
import time
from collections import Counter
from dataclasses import dataclass, field

from hushpath.protocol.errors import Fault
from hushpath.protocol.machine.party import (
    NEVER,
    Counted,
    Event,
    LevelFinished,
    Notice,
    Rejected,
    RoundClosed,
)
from hushpath.roles.logs import log

# A flood of bad messages must not become a flood of log lines.
_LOG_EACH_FAULT_EVERY = 10.0


@dataclass(slots=True)
class Counters:
    bytes_in: int = 0
    bytes_out: int = 0
    levels: int = 0
    dropouts: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    # By metric and label.
    counted: Counter[tuple[str, str]] = field(default_factory=Counter)
    rounds: Counter[str] = field(default_factory=Counter)
    round_seconds: dict[str, float] = field(default_factory=dict)


@dataclass(slots=True)
class Vitals:
    # Each names its party. A healthy role has none.
    problems: list[str]
    counters: Counters
    dropped_by_transport: int
    # By role, the peers that are enrolled and have been heard lately.
    peers: Counter[str] = field(default_factory=Counter)
    tasks: int = 0
    # When the party's certificate runs out, in Unix seconds.
    expires: float = NEVER


class Monitor:
    def __init__(self, party: str) -> None:
        self.counters = Counters()
        self._party = party
        self._fault_logged: dict[Fault, float] = {}

    def record(self, event: Event) -> None:
        counters = self.counters
        match event:
            case Notice():
                level = logging.WARNING if event.warning else logging.INFO
                log(level, self._party, event.event, event.details)
            case Counted():
                counters.counted[event.metric, event.label] += event.amount
            case Rejected():
                self._count_rejection(event)
            case RoundClosed():
                counters.rounds[event.stage] += 1
                so_far = counters.round_seconds.get(event.stage, 0.0)
                counters.round_seconds[event.stage] = so_far + event.seconds
            case LevelFinished():
                counters.levels += 1
                counters.dropouts += event.turnout.dropouts
                self._log(
                    logging.INFO,
                    "level_finished",
                    task=event.task.hex(),
                    level=event.level,
                    participants=event.turnout.participants,
                    dropouts=event.turnout.dropouts,
                    seconds=round(event.turnout.seconds, 3),
                )

    def _count_rejection(self, event: Rejected) -> None:
        self.counters.rejected[event.fault] += 1
        now = time.monotonic()
        if now - self._fault_logged.get(event.fault, -NEVER) >= _LOG_EACH_FAULT_EVERY:
            self._fault_logged[event.fault] = now
            # Repeats and stragglers are a normal part of recovering from loss.
            routine = event.fault in (Fault.REPEATED, Fault.OUT_OF_ROUND)
            self._log(
                logging.DEBUG if routine else logging.WARNING,
                "message_dropped",
                fault=event.fault.value,
                reason=event.detail,
                total=self.counters.rejected[event.fault],
            )

    def _log(self, severity: int, event: str, **details: object) -> None:
        log(severity, self._party, event, details)
