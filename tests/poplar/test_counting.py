"""Honest servers count uploads exactly, whatever workers send."""

from fractions import Fraction

import numpy as np
import pytest
from msgspec.structs import replace

from hushpath.analysis.in_memory import Packet
from hushpath.protocol.errors import Fault, InputError
from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.poplar import levels, uploads, vdaf
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import CountShare, Hello, Upload, UploadReceipt

from support.forged_reports import Lie
from support.scenes import CROWD, Tap, counts, notices, rewriting, seeded, truth
from support.uploads import inject, make_liars, paused, poplar_task, stage_uploads

TASK = poplar_task(expected_workers=len(CROWD))


def play(task=TASK, paths=CROWD, **options):
    run = stage_uploads(task, paths, **options)
    return run, run.finish(run.submit(task))


@pytest.mark.parametrize("fogs", [1, 3])
@pytest.mark.parametrize("counted", ["all", (2,)])
def test_every_level_is_exact(monkeypatch, fogs, counted):
    monkeypatch.setattr(uploads, "_BATCH_REPORTS", 3)
    task = replace(TASK, levels=counted)
    _, result = play(task, fogs=fogs)
    assert result.state == "done"
    assert tuple(level.level for level in result.levels) == task.counted_levels
    for level in result.levels:
        assert counts(level.paths) == truth(length=level.level)
        assert (level.workers, level.counted, level.rejected) == (20, 20, 0)


def test_a_trie_that_dies_out_ends_with_no_paths():
    _, result = play(replace(TASK, threshold=100))
    assert (result.state, result.paths, result.levels[1].candidates) == ("done", (), 0)


def test_an_upload_looks_the_same_whatever_the_trace():
    tap, task = Tap(), replace(TASK, routes=3, expected_workers=5)
    run = stage_uploads(task, [("a", "b"), ("a",), (), ("a", "nowhere"), ()], tap)
    run.routes["worker4"] = [("a", "b"), ("a", "c")]
    result = run.finish(run.submit(task))
    assert len({len(packet.payload) for packet in tap.of(Upload)}) == 1
    assert len(tap.of(Upload)) == 5
    assert counts(result.paths) == {("a", "b"): 2, ("a", "c"): 1}


def test_an_upload_of_five_steps_over_sixteen_places_is_under_2_kb():
    tap = Tap()
    task = poplar_task(places=NamedPlaces(tuple("abcdefghijklmnop")), length=5, expected_workers=1)
    play(task, ["abcde"], network=tap)
    sent = [packet for packet in tap.sent if packet.sender == "worker0"]
    assert 1600 < sum(len(packet.payload) for packet in sent[1:]) < 2000


@pytest.mark.parametrize("lies", [[lie] for lie in Lie] + [list(Lie)])
def test_false_votes_are_rejected_and_the_rest_counted_exactly(monkeypatch, lies):
    """With four liars they are a fifth of the crowd. Bit 2 tells place a from place b."""
    liars = {f"worker{number}": lie for number, lie in enumerate(lies)}
    make_liars(monkeypatch, liars, fork=2)
    monkeypatch.setattr(uploads, "_BATCH_REPORTS", 7)
    run, result = play()
    for level in result.levels:
        assert counts(level.paths) == truth(CROWD[len(lies) :], level.level)
        assert (level.rejected, level.counted) == (len(lies), 20 - len(lies))
    assert sorted(each["worker"] for _, each in notices(run, "report_rejected")) == sorted(liars)


def test_a_report_that_fails_later_is_left_out_from_then_on(monkeypatch):
    make_liars(monkeypatch, {"worker0": Lie.TWICE}, fork=4)
    _, result = play(replace(TASK, length=3), [(*path, "a") for path in CROWD])
    assert [level.rejected for level in result.levels] == [0, 1, 1]
    assert counts(result.paths)["a", "b", "a"] == 8


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    "change",
    [
        lambda upload: replace(upload, public_shares=flipped(upload.public_shares, 20)),
        lambda upload: replace(upload, nonces=flipped(upload.nonces, 0)),
        lambda upload: replace(upload, sealed=flipped(upload.sealed, 50)),
        lambda upload: replace(upload, sealed=bytes(len(upload.sealed))),
        lambda upload: replace(upload, input_shares=flipped(upload.input_shares, 0)),
    ],
)
def test_shares_that_do_not_belong_together_are_rejected(change):
    _, result = play(network=rewriting(Upload, change, sender="worker0"))
    assert counts(result.paths) == truth(CROWD[1:])
    assert [level.rejected for level in result.levels] == [1, 1]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda upload: replace(upload, sealed=upload.sealed[1:]), Fault.MALFORMED),
        (lambda upload: replace(upload, nonces=upload.nonces * 2), Fault.MALFORMED),
        (
            lambda upload: replace(upload, input_shares=b"\xff" * len(upload.input_shares)),
            Fault.MALFORMED,
        ),
        (lambda upload: replace(upload, sealed=bytes(2**20)), Fault.OVERSIZED),
        (lambda upload: replace(upload, task=bytes(16)), Fault.OUT_OF_ROUND),
    ],
)
def test_a_bad_upload_is_refused_and_counted_and_the_task_goes_on(change, fault):
    run, result = play(network=rewriting(Upload, change, sender="worker0"))
    assert run.rejections["fog0", fault] >= 1
    assert (result.state, result.workers, counts(result.paths)) == ("done", 19, truth(CROWD[1:]))


def test_a_worker_and_a_nonce_count_once():
    from_worker1 = lambda packet: packet.sender == "worker1"  # noqa: E731
    run, tap, task_id, others = paused(TASK, Upload, from_worker1)
    run.run_for(1)
    own = tap.of(Upload, sender="worker0")[0].message
    tap.rule = None
    for sender, upload in (("worker0", own), ("worker0", others), ("worker1", own)):
        inject(run, sender, "fog0", upload)
    refusals = [packet.message.refusal for packet in tap.of(UploadReceipt)[-3:]]
    assert refusals[0] is None
    assert "already uploaded" in refusals[1]
    assert "nonce" in refusals[2]
    assert run.rejections["fog0", Fault.REPEATED] == 3
    assert counts(run.finish(task_id).paths) == truth([CROWD[0], *CROWD[2:]])


def test_a_late_upload_is_refused_also_after_a_restart():
    task = replace(TASK, expected_workers=19)
    late = lambda packet: isinstance(packet.message, CountShare) or packet.sender == "worker0"  # noqa: E731
    run, tap, task_id, upload = paused(task, Upload | CountShare, late)
    run.run_until(lambda: tap.of(CountShare))
    run.start("fog0")
    inject(run, "worker0", "fog0", Hello(run.identities["worker0"].certificate.encoded, b""))
    inject(run, "worker0", "fog0", upload)
    assert "no more uploads" in tap.of(UploadReceipt)[-1].message.refusal
    tap.rule = None
    assert counts(run.finish(task_id).paths) == truth(CROWD[1:])


def test_an_uncertified_worker_cannot_upload():
    run, tap, task_id, upload = paused(TASK, Upload, lambda packet: packet.sender == "worker0")
    stranger = Authority(PrivateKeys.generate(seeded(9))).enrol("stranger", Role.WORKER, 2**33)
    run.install(stranger, None)
    for message in (Hello(stranger.certificate.encoded, b""), upload):
        run.deliver(Packet("stranger", "fog0", codec.encode(message)))
    assert run.rejections["fog0", Fault.UNCERTIFIED] == 2
    tap.rule = None
    assert counts(run.finish(task_id).paths) == truth()


def test_the_end_erases_every_report_and_key():
    run, _ = play(replace(TASK, noise_epsilon=1))
    run.run_for(10)
    for name, kept in (
        ("fog0", {"ended"}),
        ("teller", {"ended"}),
        ("worker0", {"spent", "charge"}),
    ):
        assert {key.partition("/")[0] for key in run.stores[name].records} == kept


@pytest.mark.parametrize("routes", [1, 4])
def test_each_server_adds_a_whole_discrete_laplace(routes):
    """Nobody has a route, so the shares add up to noise alone."""
    tap, places = Tap(), NamedPlaces(tuple(f"p{number}" for number in range(4000)))
    task = poplar_task(places=places, length=1, noise_epsilon=1, routes=routes, expected_workers=2)
    play(task, [(), ()], network=tap, fogs=2)
    shares = {packet.sender: packet.message.values for packet in tap.of(CountShare)}
    total = np.zeros(4000, np.uint64)
    for share in shares.values():
        total = vdaf.add(total, vdaf.decode(share, 4000))
    ratio = np.exp(-1 / routes)
    assert sorted(shares) == ["fog0", "fog1", "teller"]
    assert vdaf.to_signed(total).var() == pytest.approx(3 * 2 * ratio / (1 - ratio) ** 2, rel=0.1)


@pytest.mark.parametrize("epsilon", [0.01, 0.1, 0.7, 1, 20])
@pytest.mark.parametrize("length", [1, 3, 5, 32])
def test_the_levels_budgets_never_add_up_to_more(epsilon, length):
    budgets = levels.exact_budgets(poplar_task(length=length, noise_epsilon=epsilon))
    assert len(budgets) == length
    assert Fraction(epsilon) - Fraction(1, 10**9) < sum(budgets.values()) <= Fraction(epsilon)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"teller": None}, "needs a teller"),
        ({"teller": "fog0"}, "must be another party"),
        ({"method": "full"}, "has no teller"),
    ],
)
def test_the_cloud_refuses_a_task_whose_teller_makes_no_sense(changes, cause):
    with pytest.raises(InputError, match=cause):
        stage_uploads(TASK).submit(poplar_task(**changes))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"levels": (1,)}, "end with the length"),
        ({"levels": (2, 1)}, "must rise"),
        ({"levels": (0, 2)}, "each of levels"),
        ({"levels": "some"}, "levels must be"),
        ({"levels": (2,), "method": "esr"}, "counts every level"),
        ({"routes": 2, "method": "esr"}, "takes one route"),
        ({"routes": 64, "length": 32, "places": NamedPlaces(tuple(map(str, range(300))))}, "1 MB"),
    ],
)
def test_bad_parameters_get_a_clear_error(changes, cause):
    with pytest.raises(InputError, match=cause):
        poplar_task(**changes)
