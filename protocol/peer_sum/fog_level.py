"""What a fog node knows of one level, across its rounds and attempts."""

from collections.abc import Iterable
from functools import partial

from msgspec import Struct, field

from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.counting.tallies import make_tally
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import LevelError
from hushpath.protocol.identity.keys import KEY_BYTES, PeerId
from hushpath.protocol.peer_sum.attendance import Attendance
from hushpath.protocol.peer_sum.fog_rounds import Collected, Grouping
from hushpath.protocol.peer_sum.masking.rings import order_key
from hushpath.protocol.task.levels import level_rule
from hushpath.protocol.task.sizing import MAX_DEALINGS, Sizing
from hushpath.protocol.wire.messages import Tally, Turnout


class Checkpoint(Struct, frozen=True):
    """Stored before the first recovery request, after which no other may ever be made."""

    grouping: Grouping = field(name="seating")
    collected: Collected
    intended: bytes
    turnout: Turnout


class FogLevel:
    def __init__(
        self, setting: Setting, attendance: Attendance, candidates: Candidates, now: float
    ) -> None:
        self.setting, self.party, self.task = setting, setting.party, setting.task
        self.attendance = attendance
        self.candidates = candidates
        self.number = candidates.level
        self.rule = level_rule(self.task, self.number, len(candidates))
        self.key = setting.key("level", "/")
        self.attempt = self.party.store.get(self.key + "attempt", int) or 0
        # Of the latest attempt that formed groups, with the risks of all so far.
        self.sizing = self.party.store.get(self.key + "sizing", Sizing)
        self.failures = 0
        self.started = now
        self.bytes = 0
        # In any attempt: who answered, who intended to take part, who was grouped, who went silent.
        self.certificates: dict[PeerId, bytes] = {}
        self.intentions: dict[PeerId, bytes] = {}
        self.grouped: set[PeerId] = set()
        self.silent: set[PeerId] = set()
        # In the latest attempt: how many answered, but were not grouped.
        self.sitting_out = 0

    @property
    def header(self) -> tuple[bytes, int, int]:
        return self.setting.task_id, self.number, self.attempt

    def in_order(self, workers: Iterable[PeerId]) -> list[PeerId]:
        """The salt is drawn once the workers have joined, so nobody can try ids or keys for a seat.

        It lasts for the task, so that a worker's peers stay mostly the same.
        """
        store, key = self.party.store, self.setting.key("salt")
        salt = store.get(key, bytes)
        if salt is None:
            store.put(key, salt := self.setting.entropy(KEY_BYTES))
        return sorted(workers, key=partial(order_key, salt))

    def turnout(self, counted: int, now: float) -> Turnout:
        crowd = len(self.certificates), len(self.grouped), len(self.silent), counted
        return Turnout(*crowd, max(0.0, now - self.started), self.bytes)

    def add_attempt(self, sizing: Sizing) -> Sizing:
        """Stored before any worker is asked for shares, so that a restart forgets no risk."""
        if self.sizing and self.sizing.dealings >= MAX_DEALINGS:
            raise LevelError(f"workers take part in at most {MAX_DEALINGS} attempts at a level")
        self.sizing = sizing.after(self.sizing)
        self.party.store.put(self.key + "sizing", self.sizing)
        return self.sizing

    def finish(
        self, turnout: Turnout, estimates: Estimates | None = None, sizing: Sizing | None = None
    ) -> Tally:
        self.party.store.delete(self.key)
        task_id, sizing = self.setting.task_id, sizing or self.sizing
        return make_tally(task_id, self.task, self.candidates, estimates, turnout, sizing)
