"""Which of a listener's connections belongs to whom, and which may stay."""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

from hushpath.protocol.identity.keys import PeerId

# More than one, because a dead connection may linger and a requester may run several commands.
CONNECTIONS_PER_PEER = 4

Link = TypeVar("Link", bound=Hashable)


class Roster(Generic[Link]):
    """Calls `expel` for each link that must be closed, after forgetting it."""

    def __init__(self, enrol_seconds: float, expel: Callable[[Link], None]) -> None:
        self._enrol_seconds = enrol_seconds
        self._on_expel = expel
        self._confirmed: set[PeerId] = set()
        self._links: dict[PeerId, list[Link]] = {}
        self._owners: dict[Link, PeerId] = {}
        self._deadlines: dict[Link, asyncio.TimerHandle] = {}

    def arrive(self, link: Link) -> None:
        loop = asyncio.get_running_loop()
        self._deadlines[link] = loop.call_later(self._enrol_seconds, self.expel, link)

    def identify(self, link: Link, peer: PeerId) -> None:
        self._owners[link] = peer
        links = self._links.setdefault(peer, [])
        links.append(link)
        if peer in self._confirmed:
            self._cancel_deadline(link)
        if len(links) > CONNECTIONS_PER_PEER:
            self.expel(links[0])

    def links(self, peer: PeerId) -> Sequence[Link]:
        return tuple(self._links.get(peer, ()))

    def unconfirmed(self) -> Sequence[Link]:
        return tuple(self._deadlines)

    def confirm(self, peer: PeerId) -> None:
        self._confirmed.add(peer)
        for link in self.links(peer):
            self._cancel_deadline(link)

    def disconnect(self, peer: PeerId) -> None:
        self._confirmed.discard(peer)
        for link in self.links(peer):
            self.expel(link)

    def expel(self, link: Link) -> None:
        self.leave(link)
        self._on_expel(link)

    def leave(self, link: Link) -> None:
        self._cancel_deadline(link)
        peer = self._owners.pop(link, None)
        if peer is not None:
            self._links[peer].remove(link)
            if not self._links[peer]:
                del self._links[peer]

    def clear(self) -> Sequence[Link]:
        """Forget every link, and return them."""
        links = tuple({**self._owners, **self._deadlines})
        for link in links:
            self.leave(link)
        return links

    def _cancel_deadline(self, link: Link) -> None:
        if deadline := self._deadlines.pop(link, None):
            deadline.cancel()
