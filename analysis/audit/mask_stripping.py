"""Strips from the recorded reports every mask that the fog node and its colluders can compute.

What is left of an honest worker's report is its value plus its shares with honest neighbours.
Those cancel over each unbroken piece of a ring, so the sum of every piece can be read. A piece
of one is an opened report.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hushpath.analysis.audit.fog_view import LevelView
from hushpath.protocol.arrays import Flags, Ints, RingVector, unpack_flags
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.peer_sum.masking import masks, shamir
from hushpath.protocol.peer_sum.masking.graph import Graph
from hushpath.protocol.peer_sum.masking.masks import SECRET_ELEMENTS

# Per position, the shares of one of its secrets, each with its x.
_Shares: TypeAlias = dict[int, list[tuple[int, Ints]]]


@dataclass(frozen=True, slots=True)
class Pieces:
    """Per worker and node, the honest piece that its report is in. Size 0 where there is none."""

    sums: Ints
    sizes: Ints


def open_pieces(view: LevelView, peers: Sequence[PeerId], nodes: int) -> Pieces:
    pieces = Pieces(*np.zeros((2, len(peers), nodes), np.int64))
    for workers, columns, totals in piece_sums(view, peers):
        cells = np.ix_(workers, columns)
        pieces.sums[cells], pieces.sizes[cells] = totals, len(workers)
    return pieces


def piece_sums(view: LevelView, peers: Sequence[PeerId]) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Each piece's workers, the nodes on which they form it, and their sum at each of those."""
    announce, grouping = view.announce, view.grouping
    if announce is None or grouping is None:
        return
    numbers = {peer: number for number, peer in enumerate(peers)}
    workers = [numbers[peer] for peer in grouping.workers]
    everywhere, sizing, graph = not grouping.intentions, grouping.sizing, grouping.graph()

    seeds = _combined(_released_seed_shares(view, workers, graph), sizing.t)
    keys = _combined(_colluders_key_shares(view, workers, graph), sizing.t)
    keys |= {
        position: view.key_secrets[w] for position, w in enumerate(workers) if w in view.key_secrets
    }
    stripped = _stripped(view, workers, graph, seeds, keys, masks.round_context(announce))

    honest = np.array([worker not in view.key_secrets for worker in workers])
    keyed = np.isin(np.arange(len(workers)), list(keys))
    for ring in np.flatnonzero(graph.rings.sizes).tolist():
        members = np.flatnonzero(graph.rings.chosen[:, ring])
        columns = np.arange(graph.nodes) if everywhere else np.array([ring])
        for piece in _ring_pieces(members, honest[members], keyed[members], sizing.g):
            total = stripped[np.ix_(piece, columns)].sum(axis=0, dtype=np.uint32)
            yield np.take(workers, piece), columns, total.view(np.int32).astype(np.int64)


def _released_seed_shares(view: LevelView, workers: list[int], graph: Graph) -> _Shares:
    """With no dropouts, recovery asks for nothing but seeds."""
    found: _Shares = defaultdict(list)
    for position, worker in enumerate(workers):
        if worker in view.releases:
            wards = unpack_flags(view.requests[worker].seeds, graph.degree(position))
            _file(found, graph, position, wards, view.releases[worker], 1)
    return found


def _colluders_key_shares(view: LevelView, workers: list[int], graph: Graph) -> _Shares:
    found: _Shares = defaultdict(list)
    for position, worker in enumerate(workers):
        if held := view.held_shares.get(worker):
            _file(found, graph, position, unpack_flags(held.wards, held.peers), held.contents, 2)
    return found


def _file(found: _Shares, graph: Graph, guardian: int, wards: Flags, held: bytes, per: int) -> None:
    """`held` has `per` shares for each ward, and the first of them is filed."""
    edges = graph.reverse[graph.edges(guardian)][wards]
    shares = np.frombuffer(held, "<u2").reshape(-1, per, SECRET_ELEMENTS)[:, 0].astype(np.int64)
    for edge, share in zip(edges.tolist(), shares, strict=True):
        found[int(graph.source[edge])].append((int(graph.share_x[edge]), share))


def _combined(found: _Shares, t: int) -> dict[int, bytes]:
    enough = {position: shares[:t] for position, shares in found.items() if len(shares) >= t}
    if not enough:
        return {}
    xs = np.array([[x for x, _ in shares] for shares in enough.values()])
    points = np.array([[share for _, share in shares] for shares in enough.values()])
    secrets = shamir.combine(xs, points).astype("<u2")
    return {position: secret.tobytes() for position, secret in zip(enough, secrets, strict=True)}


def _stripped(
    view: LevelView,
    workers: list[int],
    graph: Graph,
    seeds: dict[int, bytes],
    keys: dict[int, bytes],
    context: bytes,
) -> RingVector:
    """Per position and node. Either of two neighbours' round keys gives the share between them."""
    stripped = np.zeros((len(workers), graph.nodes), np.uint32)
    for position, worker in enumerate(workers):
        nodes = graph.reported_nodes(position)
        report = np.frombuffer(view.reports[worker], "<u4")
        stripped[position, nodes] = report - masks.self_mask(seeds[position], context, len(nodes))
    for position, secret in keys.items():
        key, nodes = masks.round_key(secret, context), graph.reported_nodes(position)
        peers = graph.target[graph.edges(position)].tolist()
        for peer, links in zip(peers, graph.links(position), strict=True):
            if links.any() and (peer not in keys or position < peer):
                share = masks.pair_masks(
                    key, [view.round_keys[workers[peer]]], links[None], context
                )
                stripped[position, nodes] -= share
                stripped[peer, nodes] += share
    return stripped


def _ring_pieces(members: Ints, honest: Flags, keyed: Flags, g: int) -> Iterator[Ints]:
    """A worker whose key is known stands alone, and g − 1 of them in a row cut the ring."""
    yield from members[honest & keyed, None]
    ranks = np.flatnonzero(~keyed)
    if len(ranks):
        cuts = np.flatnonzero(np.diff(ranks, prepend=ranks[-1] - len(members)) >= g)
        first = cuts[0] if len(cuts) else 0
        yield from np.split(np.roll(members[ranks], -first), cuts[1:] - first)
