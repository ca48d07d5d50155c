"""The fog node's side of one attempt at the secure sum, from groups to recovery."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from hushpath.protocol.arrays import Flags, Ints, RingVector, pack_flags, unpack_array, unpack_flags
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.keys import KEY_BYTES
from hushpath.protocol.peer_sum.masking import masks
from hushpath.protocol.peer_sum.masking.envelopes import SEALED_BYTES
from hushpath.protocol.peer_sum.masking.graph import Graph
from hushpath.protocol.peer_sum.masking.masks import SECRET_ELEMENTS
from hushpath.protocol.peer_sum.masking.rings import Rings
from hushpath.protocol.peer_sum.masking.unmasking import Unmasking, choose_counted
from hushpath.protocol.peer_sum.noise import stated_sizes
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sizing import Sizing, least_piece
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    Envelopes,
    Groups,
    Recovery,
    Release,
    Report,
    RoundMessage,
    Shares,
)


class Grouping(Struct, frozen=True):
    """What determines an attempt's graph. Workers are in the task's order."""

    task: bytes
    level: int
    attempt: int
    workers: tuple[bytes, ...]
    # Per worker, its packed intention. Empty where everyone reports to every node.
    intentions: tuple[bytes, ...]
    nodes: int
    least_group: int
    sizing: Sizing

    @property
    def header(self) -> tuple[bytes, int, int]:
        return self.task, self.level, self.attempt

    def positions(self) -> dict[bytes, int]:
        return {peer: position for position, peer in enumerate(self.workers)}

    def graph(self) -> Graph:
        if self.intentions:
            chosen = unpack_intentions(self.intentions, self.nodes)
        else:
            chosen = np.ones((len(self.workers), 1), np.bool_)
        return Graph(Rings(chosen, self.sizing.g, self.least_group), self.nodes, self.sizing.h)


class Collected(Struct, frozen=True):
    """All that recovery needs of the rounds before it, so that it can resume after a restart."""

    round_keys: bytes
    seed_checks: bytes
    reporters: bytes
    accepted: bytes
    counted: bytes
    masked_sum: bytes


def unpack_intentions(intentions: Sequence[bytes], nodes: int) -> Flags:
    packed = np.frombuffer(b"".join(intentions), "u1").reshape(len(intentions), -1)
    return np.unpackbits(packed, axis=1, count=nodes).view(np.bool_)


class Exchange:
    """Relays envelopes and gathers reports. Workers are named by their position in the order."""

    def __init__(self, task: Task, grouping: Grouping, graph: Graph, certificates: Sequence[bytes]):
        self.grouping = grouping
        self.graph = graph
        self._certificates = certificates
        self._stated_sizes = stated_sizes(task, graph.rings.sizes).astype("<u4")
        self._least_piece = least_piece(task)
        self._keys_in_use: set[bytes] = set()
        workers, edges = graph.workers, len(graph.source)
        self._exchanged = np.zeros(workers, np.bool_)
        self._round_keys = np.zeros((workers, KEY_BYTES), np.uint8)
        self._seed_checks = np.zeros((workers, KEY_BYTES), np.uint8)
        self._sealed = np.zeros((edges, SEALED_BYTES), np.uint8)
        self._reporters = np.zeros(workers, np.bool_)
        self._refused = np.zeros(edges, np.bool_)
        self._reports: dict[int, RingVector] = {}

    def groups(self, worker: int) -> Groups:
        graph, edges = self.graph, self.graph.edges(worker)
        return Groups(
            *self.grouping.header,
            self.grouping.sizing.t,
            self._stated_sizes[graph.rings.chosen[worker]].tobytes(),
            codec.pack_list(self._certificates[peer] for peer in graph.target[edges].tolist()),
            pack_flags(graph.guards[edges]),
            pack_flags(graph.guards[graph.reverse[edges]]),
            graph.packed_links[worker],
        )

    def take_shares(self, worker: int, shares: Shares) -> None:
        sealed = unpack_array(shares.envelopes, "u1", self.graph.degree(worker) * SEALED_BYTES)
        masks.check_round_key(shares.round_key)
        if shares.round_key in self._keys_in_use:
            raise PeerError(Fault.UNSAFE, "a round key is another worker's")
        self._keys_in_use.add(shares.round_key)
        self._sealed[self.graph.edges(worker)] = sealed.reshape(-1, SEALED_BYTES)
        self._round_keys[worker] = np.frombuffer(shares.round_key, "u1")
        self._seed_checks[worker] = np.frombuffer(shares.seed_check, "u1")
        self._exchanged[worker] = True

    def envelopes(self, worker: int) -> Envelopes:
        graph, edges = self.graph, self.graph.edges(worker)
        peers = graph.target[edges]
        senders = self._exchanged[peers]
        post = np.hstack([self._round_keys[peers], self._sealed[graph.reverse[edges]]])
        return Envelopes(*self.grouping.header, pack_flags(senders), post[senders].tobytes())

    def take_report(self, worker: int, report: Report) -> None:
        refused = unpack_flags(report.refused, self.graph.degree(worker))
        if report.values is not None:
            nodes = len(self.graph.reported_nodes(worker))
            self._reports[worker] = unpack_array(report.values, "<u4", nodes)
        self._refused[self.graph.edges(worker)] = refused
        self._reporters[worker] = True

    def close(self) -> Collected:
        graph = self.graph
        with_values = np.zeros(graph.workers, np.bool_)
        with_values[list(self._reports)] = True
        counted = choose_counted(graph, with_values, self._refused, self._least_piece)
        masked = np.zeros(graph.nodes, np.uint32)
        for worker in np.flatnonzero(counted).tolist():
            masked[graph.reported_nodes(worker)] += self._reports[worker]
        accepted = self._reporters[graph.source] & self._exchanged[graph.target] & ~self._refused
        return Collected(
            self._round_keys.tobytes(),
            self._seed_checks.tobytes(),
            pack_flags(self._reporters),
            pack_flags(accepted),
            pack_flags(counted),
            masked.astype("<u4").tobytes(),
        )


class Recovering:
    """Asks guardians for shares, and opens the sum once there are enough."""

    def __init__(self, grouping: Grouping, graph: Graph, collected: Collected) -> None:
        self._header = grouping.header
        self.graph = graph
        self.reporters = unpack_flags(collected.reporters, graph.workers)
        self.counted = unpack_flags(collected.counted, graph.workers)
        self._masked = np.frombuffer(collected.masked_sum, "<u4")
        edges = len(graph.source)
        self._unmasking = Unmasking(
            graph,
            grouping.sizing.t,
            masks.round_context(RoundMessage(*grouping.header)),
            np.frombuffer(collected.round_keys, "u1").reshape(-1, KEY_BYTES),
            np.frombuffer(collected.seed_checks, "u1").reshape(-1, KEY_BYTES),
            unpack_flags(collected.accepted, edges),
            self.counted,
        )
        self._released = np.zeros(edges, np.bool_)
        self._shares = np.zeros((edges, SECRET_ELEMENTS), np.uint16)

    def request(self, guardian: int) -> Recovery:
        edges = self.graph.edges(guardian)
        asked, counted = self._unmasking.asked[edges], self.counted[self.graph.target[edges]]
        return Recovery(*self._header, pack_flags(asked & counted), pack_flags(asked & ~counted))

    def take_release(self, guardian: int, release: Release) -> None:
        edges = self.graph.edges(guardian)
        asked = self._unmasking.asked[edges]
        shares = unpack_array(release.shares, "<u2", int(asked.sum()) * SECRET_ELEMENTS)
        self._shares[edges][asked] = shares.reshape(-1, SECRET_ELEMENTS)
        self._released[edges] = asked

    def beyond_reach(self) -> int:
        """How many secrets would stay lost even if every reporter answered."""
        return self._unmasking.short_of_shares(self._unmasking.asked)

    def still_missing(self) -> int:
        return self._unmasking.short_of_shares(self._released)

    def sums(self) -> Ints:
        return self._unmasking.unmask(self._masked, self._released, self._shares)
