"""What each server refuses by itself when the other one, or the cloud, lies."""

import numpy as np
import pytest
from msgspec.structs import replace

from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, LevelError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.parties import teller
from hushpath.protocol.poplar import teller_side, uploads, vdaf
from hushpath.protocol.poplar.levels import Level
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    AskKeys,
    AskShare,
    Batch,
    BatchCounted,
    BatchOpened,
    CountShare,
    Failure,
    Intention,
    Keys,
    Offer,
    Sketch,
    SketchEnd,
    SketchReply,
    Tally,
    TallyReceipt,
    TellerKey,
    Upload,
)
from hushpath.protocol.wire.signed_task import read_assignment, sign_offer

from support.scenes import CROWD, Tap, counts, notices, rewriting, truth
from support.uploads import inject, paused, poplar_task, stage_uploads

TASK = poplar_task(expected_workers=len(CROWD))
NOISY = replace(TASK, noise_epsilon=1)


def shifted(elements):
    values = vdaf.decode(elements, len(elements) // 8)
    return vdaf.encode(vdaf.add(values, np.ones_like(values)))


def answers(run, tap, sender, recipient, message, kind):
    before = len(tap.of(kind, sender=recipient))
    inject(run, sender, recipient, message)
    run.run_for(0.1)
    return [packet.message for packet in tap.of(kind, sender=recipient)[before:]]


def enrolled_again(run, name):
    run.start(name)
    run.run_until(lambda: run.identities["fog0"].peer in run.parties[name].membership.members)


@pytest.mark.parametrize("restart", [False, True])
def test_the_teller_answers_one_sketch_of_a_batch_at_a_level(restart):
    run, tap, _, reply = paused(TASK, SketchReply)
    sketch = tap.of(Sketch)[0].message
    if restart:
        enrolled_again(run, "teller")
    other = replace(sketch, first=shifted(sketch.first))
    assert answers(run, tap, "fog0", "teller", other, SketchReply) in ([], [reply])
    assert run.rejections["teller", Fault.UNSAFE] == 1
    assert set(answers(run, tap, "fog0", "teller", sketch, SketchReply)) == {reply}


@pytest.mark.parametrize("restart", [False, True])
def test_a_fog_node_answers_one_sketch_of_a_batch_at_a_level(restart):
    run, tap, _, end = paused(TASK, SketchEnd)
    reply = tap.of(SketchReply)[0].message
    if restart:
        run.start("fog0")
        run.run_until(lambda: len(tap.of(SketchEnd)) > 1)
    inject(run, "teller", "fog0", replace(reply, first=shifted(reply.first)))
    run.run_for(20)
    assert len(tap.of(SketchEnd)) > 2
    assert {packet.message for packet in tap.of(SketchEnd)} == {end}


def test_the_teller_does_not_go_back_to_a_level():
    run, tap, task_id, _ = paused(TASK, Sketch, lambda packet: packet.message.level == 2)
    old = tap.of(Sketch)[0].message
    assert answers(run, tap, "fog0", "teller", old, SketchReply) == []
    assert answers(run, tap, "cloud", "teller", AskShare(task_id, 1, b"\x80"), CountShare) == []
    inject(run, "cloud", "teller", TallyReceipt(task_id, 1, codec.pack_paths(np.array([[2]]))))
    assert run.rejections["teller", Fault.OUT_OF_ROUND] == 3
    tap.rule = None
    assert counts(run.finish(task_id).paths) == truth()


def test_the_teller_counts_nothing_more_once_it_has_given_its_share():
    run, tap, task_id, sketch = paused(TASK, Sketch)
    assert len(answers(run, tap, "cloud", "teller", AskShare(task_id, 1, b"\x80"), CountShare)) == 1
    assert answers(run, tap, "fog0", "teller", sketch, SketchReply) == []


def test_the_teller_takes_no_verdict_on_a_batch_that_it_has_not_sketched():
    run, tap, task_id, _ = paused(TASK, Sketch)
    early = SketchEnd(task_id, 1, 0, bytes(8 * len(CROWD)))
    assert answers(run, tap, "fog0", "teller", early, BatchCounted) == []
    assert run.rejections["teller", Fault.OUT_OF_ROUND] == 1


def test_a_batch_is_added_to_the_total_once():
    run, tap, task_id, _ = paused(TASK, BatchCounted)
    end = tap.of(SketchEnd)[0].message
    for repeat in (end, replace(end, second=shifted(end.second))):
        assert len(answers(run, tap, "fog0", "teller", repeat, BatchCounted)) == 1
    tap.rule = None
    assert counts(run.finish(task_id).levels[0].paths) == truth(length=1)


def test_a_fog_node_cannot_choose_its_own_candidates():
    run, tap, _, sketch = paused(TASK, Sketch)
    assert (
        answers(run, tap, "fog0", "teller", replace(sketch, candidates=bytes(32)), SketchReply)
        == []
    )
    assert run.rejections["teller", Fault.UNSAFE] == 1


@pytest.mark.parametrize("victim", ["fog0", "teller"])
@pytest.mark.parametrize(
    ("prefixes", "cause"), [([[0, 1], [2, 2]], "not in the trie"), ([[0, 1], [0, 1]], "twice")]
)
def test_candidates_off_the_trie_end_the_task(victim, prefixes, cause):
    """Place c does not survive level 1."""

    def change(receipt):
        packed = codec.pack_paths(np.array(prefixes))
        return replace(receipt, prefixes=packed) if receipt.level == 2 else receipt

    tap, task = (
        rewriting(TallyReceipt, change, recipient=victim),
        replace(TASK, length=3, threshold=3),
    )
    run = stage_uploads(task, [(*path, "a") for path in CROWD], tap)
    result = run.finish(run.submit(task))
    assert (result.state, cause in result.missing[victim]) == ("failed", True)
    evaluated = tap.of(Sketch | SketchReply | CountShare, sender=victim)
    assert max(packet.message.level for packet in evaluated) == 2


def test_a_receipt_wider_than_its_level_is_dropped_and_the_task_goes_on():
    task = replace(TASK, top=2, keep=None, levels=(1, 2), level_keeps=(2, 6))
    forgeries = iter([codec.pack_paths(np.array([[0], [1], [2]]))])

    def change(receipt):
        return replace(receipt, prefixes=next(forgeries, receipt.prefixes))

    run = stage_uploads(task, CROWD, rewriting(TallyReceipt, change, recipient="fog0"))
    result = run.finish(run.submit(task))
    assert (result.state, counts(result.paths)) == ("done", {("a", "b"): 9, ("b", "c"): 6})
    assert next(forgeries, None) is None


@pytest.mark.parametrize("server", ["fog0", "teller"])
def test_asking_again_brings_no_fresh_noise(server):
    run, tap, task_id, share = paused(NOISY, CountShare, lambda packet: packet.sender == server)
    for _ in range(3):
        run.start(server)
        run.run_for(12)
        if server == "teller":
            inject(run, "cloud", "teller", AskShare(task_id, 1, b"\x80"))
    assert len(tap.of(CountShare, sender=server)) > 3
    assert {packet.message for packet in tap.of(CountShare, sender=server)} == {share}


def test_the_teller_gives_no_second_share_for_other_fog_nodes():
    run, tap, task_id, _ = paused(NOISY, CountShare, lambda each: each.sender == "teller", fogs=2)
    assert answers(run, tap, "cloud", "teller", AskShare(task_id, 1, b"\x80"), CountShare) == []
    assert run.rejections["teller", Fault.UNSAFE] == 1


@pytest.mark.parametrize("server", ["fog0", "teller"])
def test_a_task_that_has_ended_cannot_run_again(server):
    tap = Tap()
    run = stage_uploads(NOISY, network=tap)
    run.finish(run.submit(NOISY))
    run.start(server)
    run.run_for(1)
    [failure] = answers(run, tap, "cloud", server, tap.of(Offer)[0].message, Failure)
    assert "cannot run twice" in failure.reason
    assert run.parties[server].tasks == {}


@pytest.mark.parametrize("restart", [False, True])
def test_the_teller_opens_no_upload_twice(restart):
    run, tap, _, _ = paused(TASK, Sketch)
    batch = tap.of(Batch)[0].message
    if restart:
        enrolled_again(run, "teller")
    [again] = answers(run, tap, "fog0", "teller", replace(batch, batch=1), BatchOpened)
    assert again.opened == bytes(3)
    assert run.rejections["teller", Fault.REPEATED] == len(CROWD)


def test_an_upload_opens_only_for_its_own_fog_node():
    run, tap, _, batch = paused(TASK, Batch, fogs=2)
    other = "fog1" if tap.of(Batch)[0].sender == "fog0" else "fog0"
    [opened] = answers(run, tap, other, "teller", batch, BatchOpened)
    assert opened.opened == bytes(2)
    assert run.rejections["teller", Fault.BAD_ENVELOPE] == 10


def test_no_upload_joins_once_the_counting_has_begun():
    run, tap, _, _ = paused(TASK, SketchEnd)
    late = replace(tap.of(Batch)[0].message, batch=1)
    assert answers(run, tap, "fog0", "teller", late, BatchOpened) == []
    assert run.rejections["teller", Fault.UNSAFE] == 1


def swap_first_two(joined, parts):
    first, second, *rest = uploads.split(joined, parts)
    return b"".join([second, first, *rest])


@pytest.mark.parametrize("field", ["public_shares", "nonces", "sealed", "certificates"])
def test_a_fog_node_cannot_swap_parts_of_uploads(field):
    paths = CROWD[:10]
    task = replace(TASK, expected_workers=10)
    tap = rewriting(
        Batch, lambda batch: replace(batch, **{field: swap_first_two(getattr(batch, field), 10)})
    )
    run = stage_uploads(task, paths, tap)
    assert run.finish(run.submit(task)).levels[0].rejected == 2
    assert run.rejections["teller", Fault.BAD_ENVELOPE] == 2


def test_a_fog_node_cannot_upload_in_a_workers_name(monkeypatch):
    make = uploads.UploadFormat.make

    def as_the_fog_node_would(format, routes, worker, *rest):
        if worker.name == "worker0":
            worker = type("Forger", (), {"peer": worker.peer, "keys": run.identities["fog0"].keys})
        return make(format, routes, worker, *rest)

    monkeypatch.setattr(uploads.UploadFormat, "make", as_the_fog_node_would)
    run = stage_uploads(TASK)
    assert counts(run.finish(run.submit(TASK)).paths) == truth(CROWD[1:])
    assert run.rejections["teller", Fault.UNCERTIFIED] == 1


def test_the_teller_checks_that_its_own_shares_are_well_formed(monkeypatch):
    shard, calls = vdaf.shard, iter(range(100))

    def spoilt(*report):
        public, own, tellers = shard(*report)
        return public, own, b"\xff" * len(tellers) if next(calls) == 0 else tellers

    monkeypatch.setattr(vdaf, "shard", spoilt)
    run = stage_uploads(TASK)
    assert run.finish(run.submit(TASK)).levels[0].rejected == 1
    assert run.rejections["teller", Fault.MALFORMED] == 1


@pytest.mark.parametrize("how", ["revoked", "not a worker"])
def test_the_teller_checks_each_workers_certificate_itself(how):
    run, tap, _, batch = paused(TASK, Batch)
    worker = run.identities["worker0"].certificate
    if how == "revoked":
        run.parties["teller"].revoke(run.authority.revoke([worker.peer], 1))
    else:
        other = run.authority.issue(worker.name, Role.REQUESTER, worker.keys, worker.expires)
        batch = replace(
            batch, certificates=batch.certificates.replace(worker.encoded, other.encoded)
        )
    [opened] = answers(run, tap, "fog0", "teller", batch, BatchOpened)
    assert np.unpackbits(np.frombuffer(opened.opened, "u1")).sum() == len(CROWD) - 1


def test_only_the_tasks_fog_nodes_get_keys_and_each_its_own():
    run, tap, task_id, _ = paused(TASK, Batch, fogs=2)
    assert len({packet.message.verify_key for packet in tap.of(Keys)}) == 2
    secrets = [packet.message.verify_key for packet in tap.of(Keys)]
    to_workers = [each.payload for each in tap.sent if each.recipient.startswith("worker")]
    assert not any(secret in payload for secret in secrets for payload in to_workers)
    run.add("fog9", Role.FOG)
    run.parties["fog9"].server_link.server = run.identities["teller"].certificate
    run.run_for(10)
    assert answers(run, tap, "fog9", "teller", AskKeys(task_id), Keys) == []
    assert run.rejections["teller", Fault.WRONG_SENDER] == 1


def test_a_fog_node_offers_nothing_before_it_has_stored_the_keys_and_never_changes_them():
    run, tap, task_id, keys = paused(TASK, Keys)
    run.run_for(40)
    assert tap.of(Offer, sender="fog0") == []
    inject(run, "teller", "fog0", replace(keys, signature=bytes(64)))
    assert run.rejections["fog0", Fault.UNCERTIFIED] == 1
    for sent in (keys, replace(keys, verify_key=bytes(32))):
        inject(run, "teller", "fog0", sent)
    run.start("fog0")
    assert counts(run.finish(task_id).paths) == truth()


def test_a_worker_seals_only_to_the_tellers_own_key():
    tap = rewriting(TellerKey, lambda key: replace(key, key=bytes([9]) + bytes(31)))
    run = stage_uploads(TASK, network=tap)
    assert "only 0 workers uploaded" in run.finish(run.submit(TASK)).missing["fog0"]
    assert tap.of(Upload) == []


@pytest.mark.parametrize("impostor", ["fog0", "other", None])
def test_a_worker_refuses_a_task_that_carries_the_wrong_teller(impostor):
    run, _, _, offer = paused(TASK, Offer, lambda packet: packet.sender == "fog0")
    run.install(run.authority.enrol("other", Role.TELLER, 2**33), None)
    teller = impostor and run.identities[impostor].certificate.encoded
    assignment = read_assignment(offer)
    task = replace(assignment.task, teller="fog0") if impostor == "fog0" else assignment.task
    lie = sign_offer(replace(assignment, teller=teller, task=task), run.identities["cloud"])
    inject(run, "fog0", "worker0", lie)
    assert run.rejections["worker0", Fault.UNCERTIFIED] == 1
    assert notices(run, "task_joined") == []


def test_a_tellers_certificate_is_never_read_unchecked():
    run, _, _, offer = paused(TASK, Offer, lambda packet: packet.recipient == "teller")
    task = replace(TASK, method="full", teller=None, expected_workers=None)
    lie = replace(read_assignment(offer), task=task, teller=b"junk")
    inject(run, "cloud", "teller", sign_offer(lie, run.identities["cloud"]))
    assert run.rejections["teller", Fault.MALFORMED] == 1


def test_a_teller_takes_only_its_own_tasks():
    run, _, _, offer = paused(TASK, Offer, lambda packet: packet.recipient == "teller")
    twin = run.authority.enrol("teller", Role.TELLER, 2**33).certificate.encoded
    lie = sign_offer(replace(read_assignment(offer), teller=twin), run.identities["cloud"])
    inject(run, "cloud", "teller", lie)
    assert (run.rejections["teller", Fault.WRONG_SENDER], run.parties["teller"].tasks) == (1, {})


def test_a_teller_that_requires_noise_ends_an_exact_task_before_any_upload():
    tap = Tap()
    run = stage_uploads(TASK, network=tap, teller=Policy(require_noise=True))
    result = run.finish(run.submit(TASK))
    assert (result.state, "require_noise" in result.missing["teller"]) == ("failed", True)
    assert tap.of(Upload) == []


@pytest.mark.parametrize(("trusted", "uploaded"), [(("teller",), 20), (("other",), 0), ((), 0)])
def test_a_worker_uploads_only_for_a_teller_that_it_trusts(trusted, uploaded):
    run = stage_uploads(TASK, policy=Policy(trusted_tellers=trusted))
    assert run.finish(run.submit(TASK)).workers == uploaded


def test_a_worker_gives_its_shares_to_one_fog_node_only():
    run, tap, _, _ = paused(TASK, Upload, lambda packet: packet.sender == "worker0", fogs=2)
    run.fog_of["worker0"] = "fog1"
    run.start("worker0")
    run.run_for(10)
    assert tap.of(Upload, sender="worker0", recipient="fog1") == []
    assert "another fog node" in notices(run, "task_declined")[0][1]["reason"]


@pytest.mark.parametrize("liar", ["fog0", "teller"])
def test_shares_that_add_up_to_nonsense_fail_the_task(liar):
    tap = rewriting(
        CountShare, lambda share: replace(share, values=bytes(len(share.values))), sender=liar
    )
    run = stage_uploads(NOISY, network=tap)
    result = run.finish(run.submit(NOISY))
    assert (result.state, result.levels) == ("failed", ())
    assert "tampering" in result.missing["teller"]


def test_a_server_counts_levels_only_in_their_order():
    run, _, task_id, _ = paused(replace(TASK, length=3), Sketch)
    side = run.parties["teller"].tasks[task_id]
    skipping = Candidates(side._setting.task, np.array([[0, 1]]), np.ones(3, np.bool_))
    with pytest.raises(LevelError, match="out of turn"):
        Level(side._setting, side._format, skipping)


def test_the_teller_moves_on_only_after_it_has_given_its_share():
    run, tap, task_id, _ = paused(TASK, Sketch)
    inject(run, "cloud", "teller", TallyReceipt(task_id, 1, codec.pack_paths(np.array([[2]]))))
    tap.rule = None
    assert counts(run.finish(task_id).paths) == truth()


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda task, batch: Batch(task, 1, b"", b"", b"", b""), Fault.MALFORMED),
        (lambda task, batch: Sketch(task, 1, 7, bytes(32), b""), Fault.OUT_OF_ROUND),
        (lambda task, batch: replace(batch, task=bytes(16)), Fault.OUT_OF_ROUND),
        (lambda task, batch: AskShare(task, 1, b"\x80"), Fault.WRONG_SENDER),
    ],
)
def test_the_teller_drops_what_a_fog_node_has_no_business_sending(make, fault):
    run, tap, task_id, _ = paused(TASK, Sketch)
    inject(run, "fog0", "teller", make(task_id, tap.of(Batch)[0].message))
    assert run.rejections["teller", fault] == 1
    tap.rule = None
    assert counts(run.finish(task_id).paths) == truth()


def test_a_fog_node_cannot_bury_the_teller_in_open_batches(monkeypatch):
    monkeypatch.setattr(uploads, "_BATCH_REPORTS", 5)
    monkeypatch.setattr(teller_side, "MOST_OPEN_BATCHES", 3)
    run, tap, _, _ = paused(TASK, Sketch, lambda packet: True)
    run.run_for(0.1)
    for packet in tap.of(Sketch):
        run.deliver(packet)
    assert run.rejections["teller", Fault.TOO_FAST] == 1


def test_a_repeated_offer_does_not_start_the_teller_afresh():
    run, tap, task_id, _ = paused(TASK, Sketch)
    before = run.parties["teller"].tasks[task_id]
    run.deliver(tap.of(Offer, recipient="teller")[0])
    assert run.parties["teller"].tasks[task_id] is before


@pytest.mark.parametrize(
    ("sender", "make", "fault"),
    [
        ("teller", lambda share: share, Fault.OUT_OF_ROUND),
        ("fog0", lambda share: replace(share, values=b""), Fault.MALFORMED),
        ("fog0", lambda s: Tally(s.task, 1, b"", b"", 0, s.turnout, None), Fault.WRONG_SENDER),
    ],
)
def test_the_cloud_drops_a_share_that_is_early_or_is_none(sender, make, fault):
    run, tap, task_id, share = paused(TASK, CountShare)
    inject(run, sender, "cloud", make(share))
    assert run.rejections["cloud", fault] == 1
    tap.rule = None
    assert counts(run.finish(task_id).paths) == truth()


def test_a_fog_node_cannot_run_ahead_of_the_cloud():
    run, tap, task_id, share = paused(TASK, AskShare)
    inject(run, "fog0", "cloud", replace(tap.of(CountShare)[0].message, level=2))
    assert (share.level, run.rejections["cloud", Fault.OUT_OF_ROUND]) == (1, 1)
    tap.rule = None
    assert counts(run.finish(task_id).paths) == truth()


def test_a_task_fails_with_the_reason_if_the_tellers_key_never_comes():
    run, _, task_id, _ = paused(replace(TASK, timing=Timing(collect=5)), Keys)
    assert "no key came from the teller" in run.finish(task_id).missing["fog0"]


def test_a_teller_erases_the_tasks_of_a_revoked_cloud():
    run, _, _, _ = paused(TASK, Sketch)
    run.parties["teller"].revoke(run.authority.revoke([run.identities["cloud"].peer], 1))
    assert not [key for key in run.stores["teller"].records if key.startswith("poplar/")]


def test_a_teller_takes_only_so_many_tasks(monkeypatch):
    monkeypatch.setattr(teller, "MAX_RUNNING_TASKS", 1)
    run = stage_uploads(TASK, [])
    for _ in range(3):
        run.submit(TASK)
    run.run_for(1)
    assert len(run.parties["teller"].tasks) == 2


def test_a_message_of_the_other_sum_is_dropped():
    run, _, task_id, _ = paused(TASK, Upload)
    inject(run, "worker0", "fog0", Intention(task_id, 1, 1, None))
    assert run.rejections["fog0", Fault.OUT_OF_ROUND] == 1
