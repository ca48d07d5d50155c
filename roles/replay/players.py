"""A replay: known paths played through the real protocol, by parties with throw-away keys."""

import os
import secrets
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import PeerError
from hushpath.protocol.identity.certificates import Authority, Certificate, Identity, Role
from hushpath.protocol.identity.keys import PeerId, PrivateKeys
from hushpath.protocol.peer_sum.rounds import PARTICIPANT_ROUNDS
from hushpath.protocol.randomness import coin
from hushpath.protocol.task.parameters import Task, Timing
from hushpath.protocol.task.replaying import as_replayed, beyond_cap, share_out, under_cap
from hushpath.protocol.task.result import Path, Reading, Result, precision
from hushpath.protocol.task.trips import DAY
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import RoundMessage
from hushpath.protocol.wire.status import TaskStatus
from hushpath.roles.requester import Requester
from hushpath.roles.worker import Worker
from hushpath.traces.crowd import Crowd
from hushpath.transports.interface import Transport

MAX_FOGS = 32
THROWAWAY_KEYS_LAST = 30 * DAY
_ONE_MACHINE = (
    "This was a replay: one machine held every path and every key. If the places were taken from "
    "the data, their list is not protected either."
)


@dataclass(frozen=True)
class Replay:
    task: Task
    # Each fog node's name, and the routes of each of its workers.
    crowds: dict[str, list[tuple[Path, ...]]]
    # How many workers travelled each route, with those who never come and with no cap.
    everyone: Counter[Path]
    # In words, if the task's cap on routes leaves any out.
    left_out: str | None
    drop: float
    authority: Authority
    reading: Reading | None = None

    @classmethod
    def plan(cls, task: Task, crowd: Crowd, fogs: int | None = None, drop: float = 0.0) -> "Replay":
        check_number("the share to drop", drop, 0, 0.9)
        routes = [
            tuple(dict.fromkeys(path[: task.length] for path in own))
            for own in crowd.named_routes()
        ]
        homes = crowd.first_paths()[:, : task.length]
        shares = share_out(task, homes, fogs, MAX_FOGS, task.least_workers)
        crowds = {fog: [routes[row] for row in rows.tolist()] for fog, rows in shares.items()}
        if task.traits.has_teller:
            # An upload is one message, so to drop out is never to come.
            crowds = {
                fog: [each for each in own if not coin(os.urandom, drop)]
                for fog, own in crowds.items()
            }
            drop = 0.0
        task = as_replayed(task, max(1, sum(map(len, crowds.values()))))
        task = replace(task, steps=replace(task.steps, windows=None))
        if task.timing == Timing():
            # One machine does everyone's work. Only the dropped stay silent, so without them
            # a round is never closed on workers that are merely slow.
            longest = 20 + len(routes) * (task.routes if task.traits.has_teller else 1) / 25
            timing = Timing(
                round=longest, grace=1.0 if drop else longest, settle=0, patience=longest
            )
            if task.traits.has_teller:
                timing = replace(timing, collect=3 * longest)
            task = replace(task, timing=timing)
        held = [len(own) for own in routes]
        left_out, reading = beyond_cap(task, held), under_cap(crowd.reading, task, held)
        everyone = crowd.true_counts(task.length)
        authority = Authority(PrivateKeys.generate())
        return cls(task, crowds, everyone, left_out, drop, authority, reading)

    def enrol(self, name: str, role: Role) -> Identity:
        return self.authority.enrol(name, role, time.time() + THROWAWAY_KEYS_LAST)

    def enrol_workers(self, fog: str) -> list[tuple[Identity, tuple[Path, ...]]]:
        return [
            (self.enrol(f"w{number}", Role.WORKER), routes)
            for number, routes in enumerate(self.crowds[fog])
        ]

    async def request(
        self,
        cloud: str,
        cloud_certificate: Certificate,
        transport: Transport,
        on_status: Callable[[TaskStatus], None] | None,
    ) -> Result:
        """Submit the task, and score its result against the known paths."""
        async with Requester(
            self.enrol("requester", Role.REQUESTER),
            cloud=cloud,
            cloud_certificate=cloud_certificate,
            timeout=self.task.timing.round,
            transport=transport,
        ) as requester:
            submitted = await requester.submit(self.task)
            result = await requester.wait(submitted.id, on_status)
        caveats = (*result.privacy.not_protected, _ONE_MACHINE)
        privacy = replace(result.privacy, not_protected=caveats)
        result = replace(result, privacy=privacy, reading=self.reading)
        if len(result.levels) < len(result.task.counted_levels):
            return result
        found = (hot.path for hot in result.paths)
        return replace(result, precision=precision(found, self.everyone, self.task.top))


class ReplayWorker(Worker):
    """In each level it goes silent with chance `drop`, at a random round after its intention."""

    _watches_link = False

    def __init__(self, identity: Identity, drop: float, **arguments: Any) -> None:
        super().__init__(identity, **arguments)
        self._drop = drop
        self._silent_from: dict[int, type[RoundMessage] | None] = {}
        self._silent_in: set[int] = set()

    def _receive(self, sender: PeerId, payload: bytes) -> None:
        if not (self._drop and self._ignores(payload)):
            super()._receive(sender, payload)

    def _ignores(self, payload: bytes) -> bool:
        try:
            message = codec.decode(payload)
        except PeerError:
            return False
        if not isinstance(message, RoundMessage):
            return False
        if message.level not in self._silent_from:
            when = secrets.choice(PARTICIPANT_ROUNDS).request
            self._silent_from[message.level] = when if coin(os.urandom, self._drop) else None
        if type(message) is self._silent_from[message.level]:
            self._silent_in.add(message.level)
        return message.level in self._silent_in
