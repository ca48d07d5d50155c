"""What a curious fog node can get from a recording of all that it sends and receives.

Each check is also run with a protection removed, to show that it can fail.
"""

from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from hushpath.analysis.in_memory import LATENCY
from hushpath.protocol.arrays import unpack_flags
from hushpath.protocol.peer_sum.masking import masks, shamir
from hushpath.protocol.peer_sum.masking.rings import Rings
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Envelopes, Groups, Recovery, Release, Report, Shares

from support.scenes import Tap, own_buckets, small_task, stage
from support.seating import seating

WORKERS = 24
PLACES, PATHS = own_buckets(WORKERS)
TASK = small_task(places=PLACES, length=1, top=WORKERS)
real_self_mask, real_pair_masks = masks.self_mask, masks.pair_masks


def remove_self_mask(monkeypatch):
    monkeypatch.setattr(masks, "self_mask", lambda *given: 0 * real_self_mask(*given))


def remove_pair_masks(monkeypatch):
    monkeypatch.setattr(masks, "pair_masks", lambda *given: 0 * real_pair_masks(*given))


class CuriousFog:
    """Rebuilds every secret for which it has seen enough shares, and strips what it can."""

    def __init__(self, rehearsal, tap):
        names = {each.certificate.encoded: name for name, each in rehearsal.identities.items()}
        self.groups = {packet.recipient: packet.message for packet in tap.of(Groups)}
        self.peers = {
            worker: [names[each] for each in codec.unpack_list(groups.certificates)]
            for worker, groups in self.groups.items()
        }
        self.round_keys = {packet.sender: packet.message.round_key for packet in tap.of(Shares)}
        self.posts = {packet.recipient: packet.message for packet in tap.of(Envelopes)}
        self.reports = {packet.sender: packet.message.values for packet in tap.of(Report)}
        self.secrets = self._rebuild(tap)

    def flagged(self, worker, packed):
        peers = self.peers[worker]
        return [
            peer for peer, on in zip(peers, unpack_flags(packed, len(peers)), strict=True) if on
        ]

    def _rebuild(self, tap):
        requests = {packet.recipient: packet.message for packet in tap.of(Recovery)}
        points = defaultdict(dict)
        for packet in tap.of(Release):
            guardian, request = packet.sender, requests[packet.sender]
            kinds = dict.fromkeys(self.flagged(guardian, request.seeds), "seed")
            kinds |= dict.fromkeys(self.flagged(guardian, request.keys), "key")
            wards = [peer for peer in self.peers[guardian] if peer in kinds]
            shares = np.frombuffer(packet.message.shares, "<u2").reshape(-1, masks.SECRET_ELEMENTS)
            for ward, share in zip(wards, shares, strict=True):
                x = self.flagged(ward, self.groups[ward].guardians).index(guardian) + 1
                points[ward, kinds[ward]][x] = share.astype(np.int64)
        return {
            secret: shamir.combine(np.array([[*held]]), np.array([[*held.values()]]))
            .astype("<u2")
            .tobytes()
            for secret, held in points.items()
            if len(held) >= self.groups[secret[0]].t
        }

    def best_guess(self, worker):
        groups, values = self.groups[worker], np.frombuffer(self.reports[worker], "<u4").copy()
        context = masks.round_context(groups)
        if seed := self.secrets.get((worker, "seed")):
            values -= masks.self_mask(seed, context, len(values))
        everywhere = np.ones((1, len(values)), bool)
        senders = self.flagged(worker, self.posts[worker].senders)
        for peer in set(self.flagged(worker, groups.links)).intersection(senders):
            for known, other, sign in ((worker, peer, 2**32 - 1), (peer, worker, 1)):
                if secret := self.secrets.get((known, "key")):
                    key = masks.round_key(secret, context)
                    share = masks.pair_masks(key, [self.round_keys[other]], everywhere, context)
                    values += np.uint32(sign) * share
                    break
        return values

    def can_read(self, *workers):
        """Whether it gets these workers' values, or for several, their sum."""
        total = sum(self.best_guess(worker) for worker in workers)
        return total.tolist() == [int(f"worker{n}" in workers) for n in range(WORKERS)]


def record(late=(), lost=()):
    """`late` and `lost` are positions in the ring, whose reports come after recovery or never."""
    tap = Tap()
    rehearsal = stage(TASK, PATHS, tap)
    task_id = rehearsal.submit(TASK)
    ring = []

    def network(packet):
        tap.sent.append(packet)
        if isinstance(packet.message, Report):
            ring[:] = ring or seating(rehearsal, tap)
            if ring.index(packet.sender) in lost:
                tap.sent.pop()
                return []
            if ring.index(packet.sender) in late:
                return [(TASK.timing.grace * 2, packet)]
        return [(LATENCY, packet)]

    rehearsal.network = network
    result = rehearsal.finish(task_id)
    assert result.state == "done"
    return CuriousFog(rehearsal, tap), ring, result.levels[0]


def looks_uniform(values):
    """In every byte, so that neither small values nor low bits can show through."""
    octets = np.ascontiguousarray(values, "<u4").view("u1").reshape(-1, 4)
    fits = [stats.chisquare(np.bincount(column // 64, minlength=4)) for column in octets.T]
    parity = stats.binomtest(int((octets[:, 0] % 2).sum()), len(octets))
    return min(fit.pvalue for fit in (*fits, parity)) > 0.0005


def reports_are_uniform(view):
    fog, _, _ = record()
    seen = np.array([view(fog, f"worker{number}") for number in range(WORKERS)])
    ones, zeros = seen.diagonal(), seen[~np.eye(WORKERS, dtype=bool)]
    return looks_uniform(ones) and looks_uniform(zeros)


def as_received(fog, worker):
    return np.frombuffer(fog.reports[worker], "<u4")


def test_reports_are_uniform_whatever_the_value(monkeypatch):
    assert reports_are_uniform(as_received)
    remove_self_mask(monkeypatch)
    remove_pair_masks(monkeypatch)
    assert not reports_are_uniform(as_received)


def test_reports_stay_uniform_after_recovery(monkeypatch):
    assert reports_are_uniform(CuriousFog.best_guess)
    remove_pair_masks(monkeypatch)
    assert not reports_are_uniform(CuriousFog.best_guess)


def test_the_curious_fog_node_does_get_the_total():
    fog, ring, _ = record(lost=[3])
    assert fog.can_read(*ring[:3], *ring[4:])


def test_a_late_report_cannot_be_unmasked(monkeypatch):
    fog, ring, level = record(late=[5])
    assert level.counted == WORKERS - 1
    assert (ring[5], "key") in fog.secrets
    assert not fog.can_read(ring[5])

    remove_self_mask(monkeypatch)
    fog, ring, _ = record(late=[5])
    assert fog.can_read(ring[5])


@pytest.mark.parametrize("isolated", [[5], [5, 6]])
@pytest.mark.parametrize("removed", ["the self-mask", "the rule on small pieces"])
def test_workers_isolated_by_dropouts_cannot_be_unmasked(monkeypatch, isolated, removed):
    lost = [3, 4, isolated[-1] + 1, isolated[-1] + 2]
    fog, ring, level = record(lost=lost)
    assert level.counted == WORKERS - len(lost) - len(isolated)
    assert not fog.can_read(*(ring[position] for position in isolated))
    assert not any((worker, "seed") in fog.secrets for worker, kind in fog.secrets if kind == "key")

    if removed == "the self-mask":
        remove_self_mask(monkeypatch)
    else:
        monkeypatch.setattr(Rings, "without_isolated", lambda rings, present, least: present)
    fog, ring, _ = record(lost=lost)
    assert fog.can_read(*(ring[position] for position in isolated))
