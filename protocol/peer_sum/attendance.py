"""Which of a task's workers a fog node asks, and which it has reason not to wait for."""

from collections.abc import Iterable

from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.membership import Membership


class Attendance:
    def __init__(self, membership: Membership, joined: Iterable[PeerId]) -> None:
        # A dict keeps the order, so that a seeded run repeats exactly.
        self.joined = dict.fromkeys(joined)
        self._membership = membership
        # When each worker that missed the latest intention round was asked.
        self._missed: dict[PeerId, float] = {}

    def present(self, now: float) -> list[PeerId]:
        return [peer for peer in self.joined if self._membership.is_present(peer, now)]

    def name(self, peer: PeerId) -> str:
        """Its id, if it has not been heard from since a restart."""
        member = self._membership.members.get(peer)
        return member.certificate.name if member else peer.hex()

    def record_silence(self, peers: Iterable[PeerId], asked: float) -> None:
        self._missed = dict.fromkeys(peers, asked)

    def lapsed(self) -> set[PeerId]:
        """Those that missed the latest intention round, and have sent nothing at all since."""
        heard_since = self._membership.heard_since
        return {peer for peer, asked in self._missed.items() if not heard_since(peer, asked)}
