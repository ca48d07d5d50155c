"""Which workers have declined a task at a fog node, and why. The cloud gets only totals."""

from collections import Counter

import numpy as np

from hushpath.protocol.arrays import unpack_array
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import Counted
from hushpath.protocol.task.declines import FIRST_DECLINE, Decline
from hushpath.protocol.wire.messages import Declines
from hushpath.protocol.wire.signed_task import DECLINED

_REASONS = {reason.value: reason for reason in Decline}


class DeclineBook:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._party = setting, setting.party
        self._key = setting.key("declined", "/")
        # Stored, since a worker that only visits may never say it again.
        self._reasons = dict(self._party.store.scan(self._key, int))
        self._totals = Counter(self._reasons.values())
        self._told = self._totals.copy()

    @property
    def has_news(self) -> bool:
        return self._totals != self._told

    def note(self, peer: PeerId, standing: int | None) -> int | None:
        """Gives the standing with its reason taken out."""
        if standing is None:
            return None
        worker = peer.hex()
        before = self._reasons.get(worker)
        if standing < FIRST_DECLINE:
            if before is not None:
                self._totals[self._reasons.pop(worker)] -= 1
                self._party.store.delete(self._key + worker)
            return standing
        reason = _REASONS.get(standing, Decline.UNSTATED)
        # A worker states no reason until it has been welcomed.
        if before is None or (before == Decline.UNSTATED != reason):
            self._totals.subtract([before] if before else [])
            self._totals[reason] += 1
            self._reasons[worker] = int(reason)
            self._party.store.put(self._key + worker, int(reason))
            if before is None:
                self._party.events.append(Counted("declines", str(reason)))
        return DECLINED

    def tell_cloud(self) -> None:
        link, self._told = self._setting.server_link, self._totals.copy()
        if self._totals and link.enrolled and link.revision:
            totals = np.array([self._totals[reason] for reason in Decline], "<u4")
            self._party.send(link.server.peer, Declines(self._setting.task_id, totals.tobytes()))


def read_declines(message: Declines) -> Counter[str]:
    totals = unpack_array(message.totals, "<u4", len(message.totals) // 4).tolist()
    by_reason: Counter[str] = Counter()
    for position, total in enumerate(totals):
        by_reason[str(_REASONS.get(DECLINED - position, Decline.UNSTATED))] += total
    return +by_reason
