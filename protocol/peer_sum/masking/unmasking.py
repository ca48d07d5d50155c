"""The fog node's side of dropout recovery: whose reports count, and removing their masks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hushpath.protocol.arrays import Flags, Ints, Octets, RingVector
from hushpath.protocol.errors import LevelError
from hushpath.protocol.peer_sum.masking import masks, shamir
from hushpath.protocol.peer_sum.masking.graph import Graph


class FalseSecretError(LevelError):
    """All of a worker's guardians agree on a secret, and it is not the one that it announced."""

    def __init__(self, worker: int) -> None:
        super().__init__("tampering: a worker shared one secret and announced another")
        self.worker = worker


def choose_counted(graph: Graph, reported: Flags, refused: Flags, least_piece: int) -> Flags:
    """The reporters whose masks cancel among themselves, none of them isolated.

    `refused` marks the edges whose source did not accept the target's envelope. Such a pair's
    shares do not cancel, so the worker in most of those disputes is left out first. Nobody
    can check a complaint, so between equals it is the one who made most of them that goes.
    """
    counted = reported.copy()
    disputed = np.flatnonzero((refused | refused[graph.reverse]) & graph.linked)
    while True:
        disputed = disputed[counted[graph.source[disputed]] & counted[graph.target[disputed]]]
        if not len(disputed):
            return graph.rings.without_isolated(counted, least_piece)
        disputes = np.bincount(graph.source[disputed])
        complaints = np.bincount(graph.source[disputed], refused[disputed])
        counted[np.lexsort((complaints, disputes))[-1]] = False


@dataclass(frozen=True)
class Unmasking:
    """The one set of secrets that is ever asked for in a level."""

    graph: Graph
    t: int
    context: bytes
    round_keys: Octets
    seed_checks: Octets
    # Per edge: the source accepted the target's envelope, and is still there.
    accepted: Flags
    counted: Flags

    @cached_property
    def _dangling(self) -> Flags:
        """Per edge: the source is not counted, but a counted target's report holds their share."""
        graph = self.graph
        used = self.accepted[graph.reverse] & graph.linked & self.counted[graph.target]
        return used & ~self.counted[graph.source]

    @cached_property
    def _wanted(self) -> Flags:
        """Per worker: one of its secrets is needed. The seed if it is counted, else the key."""
        wanted = self.counted.copy()
        wanted[self.graph.source[self._dangling]] = True
        return wanted

    @cached_property
    def asked(self) -> Flags:
        """Per edge: the source, as a guardian, is to release its share of the target's secret."""
        graph = self.graph
        return self.accepted & graph.guards[graph.reverse] & self._wanted[graph.target]

    def short_of_shares(self, released: Flags) -> int:
        """How many secrets these edges' shares would leave out of reach."""
        held = np.bincount(self.graph.target[released], minlength=self.graph.workers)
        return int(np.count_nonzero(self._wanted & (held < self.t)))

    def unmask(self, masked: RingVector, released: Flags, shares: NDArray[np.uint16]) -> Ints:
        """The signed sum of the counted workers' values. `shares` has a row for each edge."""
        graph = self.graph
        total = masked.copy()
        for worker, secret in self._recover(released, shares).items():
            nodes = graph.reported_nodes(worker)
            if self.counted[worker]:
                total[nodes] -= masks.self_mask(secret, self.context, len(nodes))
            else:
                # Adding its side of each share cancels the side that its neighbour added.
                edges = graph.edges(worker)
                dangling = self._dangling[edges]
                peer_keys = [
                    key.tobytes() for key in self.round_keys[graph.target[edges][dangling]]
                ]
                key = masks.round_key(secret, self.context)
                links = graph.links(worker)[dangling]
                total[nodes] += masks.pair_masks(key, peer_keys, links, self.context)
        return total.view(np.int32).astype(np.int64)

    def _recover(self, released: Flags, shares: NDArray[np.uint16]) -> dict[int, bytes]:
        graph = self.graph
        # Seen from the ward's side, so that each ward's shares lie together.
        held = np.flatnonzero(released[graph.reverse])
        workers = np.flatnonzero(self._wanted)
        starts = np.searchsorted(graph.source[held], workers)
        ends = np.searchsorted(graph.source[held], workers, side="right")

        def combine(picks: Ints) -> list[bytes]:
            edges = held[picks]
            points = shares[graph.reverse[edges]].astype(np.int64)
            combined = shamir.combine(graph.share_x[edges], points)
            return [secret.tobytes() for secret in combined.astype("<u2")]

        secrets = dict(
            zip(workers.tolist(), combine(starts[:, None] + np.arange(self.t)), strict=True)
        )
        for worker, start, end in zip(secrets, starts.tolist(), ends.tolist(), strict=True):
            if not self._is_true(worker, secrets[worker]):
                # Each run of t of the shares, in a circle: one of them skips any single liar.
                runs = start + (np.arange(end - start)[:, None] + np.arange(self.t)) % (end - start)
                found = set(combine(runs))
                true = [each for each in found if self._is_true(worker, each)]
                # Any t shares give some secret, so only a further one can show agreement.
                if len(found) == 1 and end - start > self.t:
                    raise FalseSecretError(worker)
                if not true:
                    raise LevelError("tampering: a worker or its guardians gave false shares")
                secrets[worker] = true[0]
        return secrets

    def _is_true(self, worker: int, secret: bytes) -> bool:
        if self.counted[worker]:
            return masks.seed_check(secret, self.context) == bytes(self.seed_checks[worker])
        public = masks.round_key(secret, self.context).public_key().public_bytes_raw()
        return public == bytes(self.round_keys[worker])
