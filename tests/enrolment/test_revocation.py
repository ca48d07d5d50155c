"""A revoked server is shut out by the others, whether it owns up or withholds the list."""

import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.wire.messages import (
    Credentials,
    Hello,
    Offer,
    Refused,
    TellerKey,
    Upload,
    Welcome,
)

from support.scenes import Tap, notices
from support.uploads import inject, paused, poplar_task, stage_uploads

PATHS = [("a", "b")] * 3
TASK = poplar_task()


def revoke(run, name, *told):
    revocations = run.authority.revoke([run.identities[name].peer], 1)
    for each in told:
        run.parties[each].revoke(revocations)
        run.flush(each)


def withhold(run, *names):
    for name in names:
        run.parties[name].revoke = lambda revocations: None


@pytest.mark.parametrize("revoked", ["cloud", "fog0", "teller"])
def test_the_list_travels_from_the_cloud_to_every_worker(revoked):
    run, tap, _, _ = paused(TASK, TellerKey, paths=PATHS)
    revoke(run, revoked, "cloud")
    run.run_for(35)
    tap.rule = None
    run.run_for(60)
    assert not tap.of(Upload)
    for name in ("fog0", "teller", *run.paths):
        assert run.parties[name].revocations.serial == 1
    assert not run.parties["fog0"].tasks
    assert not run.parties["cloud"].tasks


@pytest.mark.parametrize("is_online", [True, False])
@pytest.mark.parametrize("revoked", ["cloud", "fog0", "teller"])
def test_workers_learn_from_the_authority_what_every_server_withholds(revoked, is_online):
    tap = Tap(lambda packet: [] if isinstance(packet.message, TellerKey) else None)
    run = stage_uploads(TASK, PATHS, tap)
    run.open_authority(every=10)
    withhold(run, "cloud", "fog0", "teller", "requester")
    run.submit(TASK)
    run.run_until(lambda: len(notices(run, "task_joined")) == len(PATHS), 60)
    run.register.revoke([revoked])
    if not is_online:
        run.desk = None
    run.run_for(11)
    tap.rule = None
    # It is remembered, and the task is offered again.
    run.start("worker0")
    run.run_for(60)
    # With no channel left, nothing can tell them: docs/operations.md says so.
    assert bool(tap.of(Upload)) is not is_online


def test_a_fog_node_takes_no_task_from_a_revoked_cloud_that_withholds_the_list():
    run = stage_uploads(TASK, PATHS, tap := Tap())
    run.run_for(2)
    revoke(run, "cloud", "fog0", "teller")
    run.submit(TASK)
    run.run_for(60)
    assert tap.of(Offer, sender="cloud")
    assert not notices(run, "task_received")
    assert run.parties["fog0"].server_link.refusal == "its own certificate has been revoked"


def test_a_fog_node_leaves_a_revoked_teller_that_the_cloud_covers_for():
    run, tap, task_id, _ = paused(TASK, TellerKey, paths=PATHS)
    revoke(run, "teller", "fog0")
    assert not run.parties["fog0"].tasks
    assert run.finish(task_id, 60).state == "failed"
    result = run.finish(run.submit(TASK), 60)
    assert "teller, teller, has been revoked" in result.to_json().decode()
    assert not tap.of(Upload)


def test_a_cloud_that_knows_itself_revoked_signs_nothing():
    run = stage_uploads(TASK, PATHS)
    run.run_for(2)
    revoke(run, "cloud", "cloud")
    # As a released requester, which takes no list.
    withhold(run, "requester")
    with pytest.raises(InputError, match="has been revoked, so it cannot sign"):
        run.submit(TASK)


def test_a_worker_takes_no_list_that_another_authority_signed():
    run, other = stage_uploads(TASK, PATHS), stage_uploads(TASK, PATHS, seed=1)
    forged = other.authority.revoke([run.identities["teller"].peer], 9)
    own = run.identities["fog0"].certificate.encoded
    inject(run, "fog0", "worker0", Credentials(own, forged.encoded))
    assert run.parties["worker0"].revocations.serial == 0
    assert sum(run.rejections.values()) == 1


def test_a_party_of_the_first_release_is_sent_nothing_new():
    run = stage_uploads(TASK, PATHS, tap := Tap())
    run.stop("worker0")
    hello = Hello(run.identities["worker0"].certificate.encoded, b"")
    inject(run, "worker0", "fog0", hello)
    revoke(run, "worker0", "fog0")
    inject(run, "worker0", "fog0", hello)
    sent = [type(each.message) for each in tap.sent if each.recipient == "worker0"]
    assert sent == [Welcome, Refused, Refused]
