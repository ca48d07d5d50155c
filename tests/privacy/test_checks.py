"""What a worker refuses of its fog node and its peers, and whom a fog node blames."""

import numpy as np
import pytest
from msgspec.structs import replace

from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.arrays import pack_flags, unpack_flags
from hushpath.protocol.errors import Fault
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.peer_sum.masking import masks
from hushpath.protocol.peer_sum.masking.envelopes import ENVELOPE_BYTES, Channels
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Envelopes, Groups, Report, Shares

from support.scenes import Tap, forged, notices, own_buckets, play, rewriting, small_task, stage

PLACES, PATHS = own_buckets(24)
TASK = small_task(places=PLACES, length=1, top=24, g=8, timing=Timing(round=5, grace=1))


class Held:
    """A task that is stopped just before worker0 gets a kind of request."""

    def __init__(self, kind, task=TASK):
        def is_it(packet):
            return packet.recipient == "worker0" and isinstance(packet.message, kind)

        self.tap = Tap(lambda packet: [] if is_it(packet) else None)
        self.rehearsal = stage(task, PATHS, self.tap)
        self.rehearsal.submit(task)
        self.rehearsal.run_until(lambda: any(map(is_it, self.tap.sent[-len(PATHS) :])))
        [self._packet] = self.tap.of(kind, recipient="worker0")
        self.request = self._packet.message
        self.groups = self.tap.of(Groups, recipient="worker0")[0].message
        self.peers = codec.unpack_list(self.groups.certificates)
        self.neighbours = np.flatnonzero(unpack_flags(self.groups.links, len(self.peers))).tolist()

    def answer(self, **changes):
        before = len(self.tap.sent)
        self.rehearsal.deliver(forged(self._packet, replace(self.request, **changes)))
        return next((each.message for each in self.tap.sent[before:]), None)

    def flags(self, peers):
        return pack_flags(np.isin(np.arange(len(self.peers)), peers))

    def with_peer(self, position, certificate):
        return codec.pack_list([*self.peers[:position], certificate, *self.peers[position + 1 :]])

    def envelope(self, peer):
        return self.request.envelopes[peer * ENVELOPE_BYTES :][:ENVELOPE_BYTES]


def test_one_peer_that_is_no_certified_worker_is_too_many_but_an_expired_one_is_a_dropout():
    held = Held(Groups)
    enrol, at = held.rehearsal.authority.enrol, held.neighbours[0]
    for junk in (bytes(200), enrol("fog", Role.FOG, 1).certificate.encoded):
        assert held.answer(certificates=held.with_peer(at, junk)) is None
    expired = enrol("late", Role.WORKER, EPOCH).certificate.encoded
    assert isinstance(held.answer(certificates=held.with_peer(at, expired)), Shares)


@pytest.mark.parametrize(("guardians", "t"), [(2, 2), (22, 12), (23, 11), (23, 24)])
def test_a_worker_knows_how_many_guardians_its_crowd_calls_for(guardians, t):
    held = Held(Groups)
    assert (len(held.peers), held.groups.t) == (23, 12)
    assert held.answer(guardians=held.flags(range(guardians)), t=t) is None
    assert isinstance(held.answer(), Shares)


def test_with_noise_a_worker_demands_the_raised_g():
    held = Held(Groups, replace(TASK, noise_epsilon=1))
    assert len(held.neighbours) > 14
    # The largest size that can be stated, and the neighbours that the task's own g would give.
    sizes = (24).to_bytes(4, "little")
    assert held.answer(group_sizes=sizes, links=held.flags(held.neighbours[:14])) is None
    assert isinstance(held.answer(group_sizes=sizes), Shares)


@pytest.mark.parametrize(("neighbours", "reports"), [(1, False), (3, False), (4, True)])
def test_a_worker_sends_no_values_under_too_few_masks(neighbours, reports):
    held = Held(Envelopes)
    senders = held.neighbours[:neighbours]
    envelopes = b"".join(map(held.envelope, senders))
    report = held.answer(senders=held.flags(senders), envelopes=envelopes)
    assert (report.values is not None) == reports


@pytest.mark.parametrize("whose", ["a peer's", "the worker's own"])
def test_a_copied_round_key_is_refused_by_the_worker(whose):
    held = Held(Envelopes)
    copier, other = held.neighbours[:2]
    own = held.tap.of(Shares, sender="worker0")[0].message.round_key
    key = held.envelope(other)[:32] if whose == "a peer's" else own
    identities = {each.certificate.encoded: each for each in held.rehearsal.identities.values()}
    worker = held.rehearsal.identities["worker0"].certificate.encoded
    channel = Channels(identities[held.peers[copier]]).to(worker, EPOCH)
    envelopes = [held.envelope(peer) for peer in range(len(held.peers))]
    envelopes[copier] = key + channel.seal(masks.round_context(held.request), key, bytes(40))
    refused = held.answer(envelopes=b"".join(envelopes)).refused
    assert refused == held.flags([copier, other] if whose == "a peer's" else [copier])


def counted(result):
    return {int(hot.path[0][1:]) for hot in result.paths}


def test_a_copied_round_key_is_refused_by_the_fog_node():
    def rule(packet):
        if isinstance(packet.message, Shares) and packet.sender == tap.of(Shares)[-1].sender:
            first, *later = tap.of(Shares)
            if later and packet.sender == later[0].sender:
                return [forged(packet, replace(packet.message, round_key=first.message.round_key))]
        return None

    rehearsal = stage(TASK, PATHS, tap := Tap(rule))
    result = rehearsal.finish(rehearsal.submit(TASK))
    assert counted(result) == set(range(24)) - {int(tap.of(Shares)[1].sender[6:])}
    assert rehearsal.rejections["fog0", Fault.UNSAFE]


def test_a_worker_deals_fresh_secrets_in_each_attempt_and_in_at_most_eight():
    held, secrets = Held(Groups), []
    for attempt in range(5, 13):
        assert isinstance(held.answer(attempt=attempt), Shares)
        held.rehearsal.start("worker0")
        [(_, state)] = held.rehearsal.stores["worker0"].scan("level/", object)
        secrets += [state.round.key_secret, state.round.seed]
    assert len(set(secrets)) == 16
    assert held.answer(attempt=13) is None
    assert isinstance(held.answer(attempt=12), Shares)


@pytest.mark.parametrize(("restarts", "state"), [(7, "done"), (8, "failed")])
def test_a_fog_node_counts_its_attempts_through_restarts(restarts, state):
    tap, task = Tap(), small_task(length=1, timing=TASK.timing)
    rehearsal = stage(task, PATHS[:6], tap)
    task_id = rehearsal.submit(task)
    for attempt in range(1, restarts + 1):
        rehearsal.run_until(lambda: len(tap.of(Shares)) >= 6 * attempt)  # noqa: B023
        rehearsal.start("fog0")
    result = rehearsal.finish(task_id)
    assert result.state == state
    if state == "failed":
        assert "at most 8 attempts" in result.missing["fog0"]
    else:
        assert result.privacy.exposure == pytest.approx(8 * play(task, PATHS[:6]).privacy.exposure)


def test_a_false_seed_check_is_blamed_on_the_worker_that_sent_it():
    tap = rewriting(Shares, lambda shares: replace(shares, seed_check=bytes(32)), sender="worker3")
    rehearsal = stage(TASK, PATHS, tap)
    reason = rehearsal.finish(rehearsal.submit(TASK)).missing["fog0"]
    assert "a worker shared one secret and announced another" in reason
    assert "worker3" not in reason
    assert [each["worker"] for _, each in notices(rehearsal, "false_secret")] == ["worker3"]


@pytest.mark.parametrize("accused", [0, -1])
def test_a_false_complaint_ejects_nobody_but_its_maker(accused):
    def rule(packet):
        if packet.sender == "worker0" and isinstance(packet.message, Report):
            groups = tap.of(Groups, recipient="worker0")[0].message
            links = unpack_flags(groups.links, len(codec.unpack_list(groups.certificates)))
            refused = np.arange(len(links)) == np.flatnonzero(links)[accused]
            return [forged(packet, replace(packet.message, refused=pack_flags(refused)))]
        return None

    tap = Tap(rule)
    assert counted(play(TASK, PATHS, tap)) == set(range(1, 24))


def test_sums_that_are_each_possible_but_not_together_are_tampering():
    def rule(packet):
        if packet.sender == "worker0" and isinstance(report := packet.message, Report):
            values = np.frombuffer(report.values, "<u4") + (np.arange(24) == 5).astype("<u4")
            return [forged(packet, replace(report, values=values.tobytes()))]
        return None

    assert "tampering" in play(TASK, PATHS, Tap(rule)).missing["fog0"]
