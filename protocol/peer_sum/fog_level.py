"""What a fog node knows of one level, across its rounds and attempts."""

from msgspec import Struct, field

from hushpath.protocol.counting.estimates import Estimates
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.counting.tallies import make_tally
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.peer_sum.attendance import Attendance
from hushpath.protocol.peer_sum.fog_rounds import Collected, Grouping
from hushpath.protocol.task.levels import level_rule
from hushpath.protocol.task.sizing import Sizing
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
        self.failures = 0
        self.started = now
        self.bytes = 0
        # In any attempt: who answered, who intended to take part, who was grouped, who went silent.
        self.certificates: dict[PeerId, bytes] = {}
        self.intentions: dict[PeerId, bytes] = {}
        self.grouped: set[PeerId] = set()
        self.silent: set[PeerId] = set()

    @property
    def header(self) -> tuple[bytes, int, int]:
        return self.setting.task_id, self.number, self.attempt

    def turnout(self, counted: int, now: float) -> Turnout:
        crowd = len(self.certificates), len(self.grouped), len(self.silent), counted
        return Turnout(*crowd, max(0.0, now - self.started), self.bytes)

    def finish(
        self, turnout: Turnout, estimates: Estimates | None = None, sizing: Sizing | None = None
    ) -> Tally:
        self.party.store.delete(self.key)
        task_id = self.setting.task_id
        return make_tally(task_id, self.task, self.candidates, estimates, turnout, sizing)
