"""Who exchanges envelopes with whom in one attempt: ring neighbours, guardians and wards."""

import numpy as np

from hushpath.protocol.arrays import Flags, Ints, pack_flags, unpack_flags
from hushpath.protocol.peer_sum.masking.rings import Rings


class Graph:
    """Directed edges, sorted by source and then by target. Every edge has its reverse.

    There is either one ring for each of the `nodes`, or one ring that all of them share.
    """

    def __init__(self, rings: Rings, nodes: int, h: int) -> None:
        self.rings = rings
        self.nodes = nodes
        self.workers = len(rings.chosen)
        self.packed_links: list[bytes] = []
        # The nearest in the order: h // 2 before a worker, and the rest after it.
        around = np.r_[-(h // 2) : 0, 1 : h - h // 2 + 1]
        targets, guards, linked = zip(
            *(self._peers(worker, around) for worker in range(self.workers)), strict=True
        )
        degrees = [len(peers) for peers in targets]
        self._starts: list[int] = [0, *np.cumsum(degrees).tolist()]
        self.source: Ints = np.repeat(np.arange(self.workers), degrees)
        self.target: Ints = np.concatenate(targets)
        # The target is a guardian of the source.
        self.guards: Flags = np.concatenate(guards)
        # The two are neighbours on some ring.
        self.linked: Flags = np.concatenate(linked)
        self.reverse: Ints = np.searchsorted(
            self.source * self.workers + self.target, self.target * self.workers + self.source
        )
        # Where `guards`: the x of the guardian's Shamir share.
        self.share_x: Ints = np.cumsum(self.guards) - self.source * h

    def edges(self, worker: int) -> slice:
        return slice(self._starts[worker], self._starts[worker + 1])

    def degree(self, worker: int) -> int:
        return self._starts[worker + 1] - self._starts[worker]

    def reported_nodes(self, worker: int) -> Ints:
        rings = self.rings.open_rings(worker)
        return np.arange(self.nodes) if len(rings) and self._shared_ring else rings

    def links(self, worker: int) -> Flags:
        """For each peer and each reported node: whether the two are neighbours there."""
        shape = (self.degree(worker), len(self.rings.open_rings(worker)))
        links = unpack_flags(self.packed_links[worker], shape[0] * shape[1]).reshape(shape)
        return np.broadcast_to(links, (shape[0], len(self.reported_nodes(worker))))

    def per_node(self, per_ring: Ints) -> Ints:
        return np.broadcast_to(per_ring, self.nodes)

    @property
    def _shared_ring(self) -> bool:
        return len(self.rings.sizes) < self.nodes

    def _peers(self, worker: int, around: Ints) -> tuple[Ints, Flags, Flags]:
        neighbours = self.rings.neighbours(worker)
        guardians = (worker + around) % self.workers
        is_peer = np.zeros(self.workers, np.bool_)
        is_peer[neighbours] = is_peer[guardians] = is_peer[(worker - around) % self.workers] = True
        peers = np.flatnonzero(is_peer)
        slot = np.empty(self.workers, np.int64)
        slot[peers] = np.arange(len(peers))
        links = np.zeros((len(peers), len(neighbours)), np.bool_)
        links[slot[neighbours], np.arange(len(neighbours))[:, None]] = True
        self.packed_links.append(pack_flags(links))
        guards = np.zeros(len(peers), np.bool_)
        guards[slot[guardians]] = True
        return peers, guards, np.any(links, axis=1)
