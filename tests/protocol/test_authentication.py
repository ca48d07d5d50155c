"""Certificates, envelopes and signed tasks: what is forged or misplaced is refused."""

import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from msgspec.structs import replace

from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import (
    Authority,
    Certificate,
    Identity,
    Revocations,
    Role,
)
from hushpath.protocol.identity.keys import PrivateKeys, agree
from hushpath.protocol.peer_sum.masking import masks
from hushpath.protocol.peer_sum.masking.envelopes import ENVELOPE_BYTES, Channels
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Envelopes, Groups, Hello, Offer, Report, Shares, Submit
from hushpath.protocol.wire.signed_task import Assignment, open_offer, sign_offer

from support.scenes import Tap, counts, forged, own_buckets, seeded, small_task, stage

entropy = seeded(9)
AUTHORITY = Authority(PrivateKeys.generate(entropy))
STRANGER = Authority(PrivateKeys.generate(entropy))
ANN, BOB, EVE = (AUTHORITY.enrol(name, Role.WORKER, 100, entropy) for name in ("ann", "bob", "eve"))
CONTEXT, ROUND_KEY, CONTENT = bytes(21), bytes(range(32)), bytes(range(40))


def channel(owner, peer):
    return Channels(owner).to(peer.certificate.encoded, 0)


def envelope(sender, recipient, context=CONTEXT):
    return ROUND_KEY + channel(sender, recipient).seal(context, ROUND_KEY, CONTENT)


def flip(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def test_a_certificate_survives_no_change_at_all():
    encoded = ANN.certificate.encoded
    assert Certificate.verify(encoded, AUTHORITY.public_key) == ANN.certificate
    changed = [flip(encoded, at) for at in range(len(encoded))]
    for bad in (*changed, encoded[:-1], encoded + b"x", b""):
        with pytest.raises(InputError):
            Certificate.verify(bad, AUTHORITY.public_key)


def test_a_certificate_binds_authority_role_time_and_key():
    with pytest.raises(InputError, match="not signed by this deployment"):
        Certificate.verify(ANN.certificate.encoded, STRANGER.public_key)
    with pytest.raises(InputError, match="certified as a worker, not as a fog"):
        ANN.certificate.require(0, Role.FOG)
    with pytest.raises(InputError, match="expired"):
        ANN.certificate.require(100, Role.WORKER)
    with pytest.raises(InputError, match="different key"):
        Identity(BOB.keys, ANN.certificate, AUTHORITY.public_key)
    with pytest.raises(InputError, match="not signed"):
        Revocations.verify(ANN.certificate.encoded, AUTHORITY.public_key)


def test_an_envelope_opens_for_its_recipient_and_shows_nothing_on_the_way():
    assert channel(BOB, ANN).open(CONTEXT, envelope(ANN, BOB)) == (ROUND_KEY, CONTENT)
    assert CONTENT[:8] not in envelope(ANN, BOB)[32:]


@pytest.mark.parametrize(
    "bad",
    [
        pytest.param(envelope(EVE, BOB), id="forged by another worker"),
        pytest.param(flip(envelope(ANN, BOB), 31), id="with another round key"),
        pytest.param(flip(envelope(ANN, BOB), 40), id="with other shares"),
        pytest.param(envelope(ANN, EVE), id="swapped with another recipient's"),
        pytest.param(envelope(BOB, ANN), id="reflected"),
        pytest.param(envelope(ANN, BOB, flip(CONTEXT, 0)), id="replayed from another task"),
        pytest.param(envelope(ANN, BOB, flip(CONTEXT, 16)), id="replayed from another level"),
        pytest.param(envelope(ANN, BOB, flip(CONTEXT, 20)), id="replayed from another attempt"),
    ],
)
def test_a_wrong_envelope_is_refused(bad):
    with pytest.raises(PeerError) as refusal:
        channel(BOB, ANN).open(CONTEXT, bad)
    assert refusal.value.fault is Fault.BAD_ENVELOPE


def test_a_worker_opens_no_channel_to_a_stranger_a_fog_node_or_an_expired_peer():
    channels = Channels(ANN)
    channels.to(BOB.certificate.encoded, 0)
    stranger, fog = STRANGER.enrol("bob", Role.WORKER, 100), AUTHORITY.enrol("fog", Role.FOG, 100)
    for peer, now in ((stranger, 0), (fog, 0), (BOB, 100)):
        with pytest.raises(PeerError) as refusal:
            channels.to(peer.certificate.encoded, now)
        assert refusal.value.fault is Fault.UNCERTIFIED


def test_the_fog_node_refuses_just_the_round_keys_that_x25519_refuses():
    private = X25519PrivateKey.generate()
    for u in masks._SMALL_ORDER:
        for spelling in {u, u + 2**255, u + (2**255 - 19) * (u < 19)}:
            for check in (masks.check_round_key, lambda key: agree(private, key)):
                with pytest.raises(PeerError):
                    check(spelling.to_bytes(32, "little"))
    masks.check_round_key(private.public_key().public_bytes_raw())


def test_only_the_clouds_unaltered_task_opens():
    cloud, fog = AUTHORITY.enrol("cloud", Role.CLOUD, 100), AUTHORITY.enrol("north", Role.FOG, 100)
    assignment = Assignment(bytes(16), ("north",), 50.0, small_task(method="esr"))
    offer = sign_offer(assignment, cloud)
    assert open_offer(offer, AUTHORITY.public_key, "north", 0) == assignment
    weakened = replace(offer, assignment=offer.assignment.replace(b'"esr"', b'"sr"'))
    foreign = sign_offer(assignment, STRANGER.enrol("cloud", Role.CLOUD, 100))
    cases = [(each, "north", 0) for each in (weakened, foreign, sign_offer(assignment, fog))]
    for bad, name, now in (*cases, (offer, "south", 0), (offer, "north", 50)):
        with pytest.raises(PeerError):
            open_offer(bad, AUTHORITY.public_key, name, now)


PLACES, PATHS = own_buckets(16)
TASK = small_task(places=PLACES, length=1, top=16, g=8)


def counted(rehearsal, task=TASK):
    level = rehearsal.finish(rehearsal.submit(task)).levels[-1]
    scale = level.participants / level.counted
    assert list(counts(level.paths).values()) == pytest.approx([scale] * level.counted, abs=0.001)
    return {int(hot.path[0][1:]) for hot in level.paths}


@pytest.mark.parametrize("attack", ["forged", "swapped", "replayed"])
def test_a_worker_given_bad_envelopes_refuses_them_and_the_sum_stays_right(attack):
    earlier = []

    def rule(packet):
        if packet.recipient != "worker0" or not isinstance(post := packet.message, Envelopes):
            return None
        earlier.append(post.envelopes)
        first, second = post.envelopes[:ENVELOPE_BYTES], post.envelopes[ENVELOPE_BYTES:]
        bad = {
            "forged": flip(flip(post.envelopes, 0), -40),
            "swapped": second + first,
            "replayed": earlier[0],
        }[attack]
        return [forged(packet, replace(post, envelopes=bad))]

    rehearsal = stage(TASK, PATHS, Tap(rule))
    if attack == "replayed":
        assert counted(rehearsal) == set(range(16))
    assert counted(rehearsal) == set(range(1, 16))
    assert rehearsal.rejections["worker0", Fault.BAD_ENVELOPE] >= 2


def test_a_worker_that_seals_garbage_is_left_out_alone():
    def rule(packet):
        if packet.sender == "worker3" and isinstance(shares := packet.message, Shares):
            return [forged(packet, replace(shares, envelopes=bytes(len(shares.envelopes))))]
        return None

    assert counted(stage(TASK, PATHS, Tap(rule))) == set(range(16)) - {3}


def test_a_fog_node_cannot_pose_as_a_workers_neighbours():
    fakes = [STRANGER.enrol(f"fake{n}", Role.WORKER, 2 * EPOCH).certificate for n in range(15)]

    def rule(packet):
        if packet.recipient == "worker0" and isinstance(groups := packet.message, Groups):
            certificates = codec.pack_list(fake.encoded for fake in fakes)
            return [forged(packet, replace(groups, certificates=certificates))]
        return None

    tap = Tap(rule)
    rehearsal = stage(TASK, PATHS, tap)
    assert counted(rehearsal) == set(range(1, 16))
    assert not tap.of((Shares, Report), sender="worker0")
    assert rehearsal.rejections["worker0", Fault.UNCERTIFIED]


@pytest.mark.parametrize("flaw", ["uncertified", "expired", "another's", "a fog node's"])
def test_a_worker_without_a_good_certificate_gets_no_task(flaw):
    def rule(packet):
        if packet.sender == "worker0" and isinstance(packet.message, Hello):
            keys, issue = rehearsal.identities["worker0"].keys.public, rehearsal.authority.issue
            certificate = {
                "uncertified": STRANGER.issue("worker0", Role.WORKER, keys, 2 * EPOCH),
                "expired": issue("worker0", Role.WORKER, keys, EPOCH - 1),
                "another's": rehearsal.identities["worker1"].certificate,
                "a fog node's": issue("worker0", Role.FOG, keys, 2 * EPOCH),
            }[flaw]
            return [forged(packet, Hello(certificate.encoded, b""))]
        return None

    tap = Tap(rule)
    rehearsal = stage(TASK, PATHS, tap)
    assert counted(rehearsal) == set(range(1, 16))
    assert not tap.of(Offer, recipient="worker0")
    assert "certifi" in rehearsal.parties["worker0"].server_link.refusal


def test_a_worker_is_no_fog_node_or_requester_to_the_cloud():
    rehearsal = stage(TASK, PATHS)
    cloud, worker = rehearsal.parties["cloud"], rehearsal.identities["worker0"]
    for message in (Hello(worker.certificate.encoded, b""), Submit(bytes(16), b"{}")):
        cloud.receive(worker.peer, codec.encode(message), EPOCH)
    rehearsal.flush("cloud")
    assert rehearsal.rejections["cloud", Fault.UNCERTIFIED] == 2
    assert worker.peer not in cloud.membership.members


def test_a_revoked_worker_is_cut_off_in_the_middle_of_a_level_and_after_restarts():
    tap = Tap()
    rehearsal = stage(TASK, PATHS, tap)
    task_id = rehearsal.submit(TASK)
    rehearsal.run_until(lambda: tap.of(Groups))
    revoked = rehearsal.authority.revoke([rehearsal.identities["worker0"].peer], serial=2)
    rehearsal.parties["cloud"].revoke(revoked)
    rehearsal.parties["cloud"].revoke(rehearsal.authority.revoke([], serial=1))
    rehearsal.flush("cloud")
    assert rehearsal.finish(task_id).levels[0].counted == 15
    rehearsal.stop("cloud")
    for name in ("fog0", "worker0"):
        rehearsal.start(name)
    rehearsal.run_for(5)
    assert "revoked" in rehearsal.parties["worker0"].server_link.refusal
