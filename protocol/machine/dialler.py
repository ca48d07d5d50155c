"""Links to servers that a party learns of while it runs, as a fog node does of tellers."""

from collections.abc import Collection
from dataclasses import dataclass

from hushpath.protocol.identity.certificates import Certificate
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import NEVER, Event, Party
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT, ServerLink


@dataclass(frozen=True, slots=True)
class Dial(Event):
    """Replaces any connection to the same server."""

    address: str
    link: ServerLink


@dataclass(frozen=True, slots=True)
class HangUp(Event):
    peer: PeerId


class Dialler:
    def __init__(self, party: Party) -> None:
        self.links: dict[PeerId, ServerLink] = {}
        self._party = party
        self._addresses: dict[PeerId, str] = {}

    def dial(self, server: Certificate, address: str) -> None:
        if self._addresses.get(server.peer) != address:
            self._addresses[server.peer] = address
            link = self.links[server.peer] = ServerLink(self._party, server, FOG_HEARTBEAT, dict)
            self._party.events.append(Dial(address, link))

    def keep_only(self, servers: Collection[PeerId | None]) -> None:
        for peer in [peer for peer in self.links if peer not in servers]:
            del self.links[peer], self._addresses[peer]
            self._party.events.append(HangUp(peer))

    def deadline(self) -> float:
        return min((link.deadline for link in self.links.values()), default=NEVER)

    def tick(self, now: float) -> None:
        for link in self.links.values():
            link.tick(now)
