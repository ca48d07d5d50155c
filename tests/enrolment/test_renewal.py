"""Certificates that run out and are renewed, with the real machines on a fake clock."""

from dataclasses import replace

import pytest

from hushpath.protocol.enrolment.desk import Desk
from hushpath.protocol.enrolment.messages import Papers, encode
from hushpath.protocol.enrolment.renewal import Renewal
from hushpath.protocol.errors import Fault, InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.task.trips import DAY
from hushpath.protocol.wire.messages import AskCredentials, Credentials, Hello, Upload

from support.scenes import Tap, counts, notices, small_task, stage, truth
from support.uploads import inject, poplar_task, stage_uploads

PATHS = [("a", "b")] * 4 + [("b", "c")] * 2
LIFETIME = 400


@pytest.mark.parametrize("task", [small_task(), poplar_task(expected_workers=len(PATHS))])
def test_every_role_outlives_several_certificates_with_no_restart(task):
    run = stage_uploads(task, PATHS)
    run.open_authority(LIFETIME)
    parties, first = dict(run.parties), run.identities["fog0"].certificate
    run.run_for(3 * LIFETIME)
    assert counts(run.finish(run.submit(task), 100).paths) == truth(PATHS)
    assert run.parties == parties
    assert run.parties["worker0"].server_link.server.expires > run.now > first.expires
    assert not notices(run, "refused")
    assert not [fault for _, fault in run.rejections if fault is Fault.UNCERTIFIED]


def test_a_certificate_is_renewed_at_half_its_life_and_not_before():
    run = stage(small_task(), PATHS[:1])
    run.open_authority(LIFETIME)
    first = run.identities["worker0"].certificate
    run.run_for(0.49 * LIFETIME)
    assert run.identities["worker0"].certificate == first
    run.run_for(0.1 * LIFETIME)
    assert run.identities["worker0"].certificate.expires > first.expires + 0.49 * LIFETIME


def test_an_expired_certificate_is_renewed_only_if_the_authority_is_told_to():
    run = stage(small_task(), PATHS[:1])
    run.open_authority(LIFETIME)
    run.desk = None
    run.run_for(LIFETIME + 60)
    run.desk = Desk()
    run.run_for(120)
    link = run.parties["worker0"].server_link
    assert "expired" in link.refusal
    run.desk = Desk(renew_expired=True)
    run.run_for(120)
    assert link.enrolled


def outlived(task, tap):
    """The fog node's certificate has run out, as far as its workers know."""
    run = stage_uploads(task, PATHS, tap)
    fog = run.identities["fog0"]
    short = run.authority.issue("fog0", Role.FOG, fog.keys.public, run.now - 1)
    run.identities["fog0"] = replace(fog, certificate=short)
    for worker in run.paths:
        run.start(worker)
    return run


def test_a_worker_with_an_outdated_copy_gets_the_servers_certificate_from_the_server():
    task, tap = poplar_task(expected_workers=len(PATHS)), Tap()
    run = outlived(task, tap)
    assert counts(run.finish(run.submit(task), 100).paths) == truth(PATHS)
    assert len(tap.of(AskCredentials)) == len(PATHS)


def test_a_server_that_shows_no_valid_certificate_gets_nothing():
    task = poplar_task()
    tap = Tap(lambda packet: [] if isinstance(packet.message, Credentials) else None)
    run = outlived(task, tap)
    run.run_for(5)
    # Another fog node's certificate is as good, and must not do.
    other = run.authority.enrol("fog0", Role.FOG, run.now + DAY).certificate
    inject(run, "fog0", "worker0", Credentials(other.encoded, b""))
    assert run.rejections["worker0", Fault.UNCERTIFIED] == 1
    workers = {name: run.parties.pop(name) for name in run.paths}
    run.submit(task)
    run.parties |= workers
    for name in workers:
        run.start(name)
    run.run_for(60)
    assert not tap.of(Upload)
    assert not notices(run, "task_joined")
    assert {type(each.message) for each in tap.sent if each.sender in workers} == {
        Hello,
        AskCredentials,
    }


def test_a_worker_stops_in_mid_task_when_its_server_runs_out():
    task = poplar_task()
    tap = Tap(lambda packet: [] if isinstance(packet.message, Upload) else None)
    run = stage_uploads(task, PATHS[:1], tap)
    fog, expires = run.identities["fog0"], int(run.now) + 20
    short = run.authority.issue("fog0", Role.FOG, fog.keys.public, expires)
    run.identities["fog0"] = replace(fog, certificate=short)
    for name in ("fog0", "worker0"):
        run.start(name)
    run.submit(task)
    run.run_until(lambda: run.now >= expires)
    repeated = len(tap.of(Upload))
    run.run_for(60)
    assert len(tap.of(Upload)) == repeated > 1
    assert run.parties["worker0"].server_link.refusal == "its own certificate has expired"


def test_the_warning_comes_once_a_day_while_nobody_sees_to_it():
    run = stage(small_task(), PATHS[:1])
    run.open_authority(20 * DAY)
    identity, now = run.identities["worker0"], run.now
    renewal = Renewal(identity, None)
    assert renewal.warning(now - 11 * DAY) is None
    renewal.take(run.desk.answer(run.register, identity.peer, renewal.request(0, now), now))
    assert renewal.warning(now) is None
    renewal.request(0, now + DAY)
    warnings = [renewal.warning(now + days * DAY) for days in (1, 1.5, 2)]
    assert warnings == [pytest.approx(19), None, pytest.approx(18)]


def test_a_party_takes_no_certificate_but_a_later_one_of_its_own():
    run = stage(small_task(), PATHS[:2])
    own = run.identities["worker0"]
    renewal = Renewal(own, None)
    earlier = run.authority.issue("worker0", Role.WORKER, own.keys.public, run.now)
    renewal.take(encode(Papers(own.authority, earlier.encoded)))
    assert renewal.identity == own
    promoted = run.authority.issue("worker0", Role.FOG, own.keys.public, 2 * run.now)
    with pytest.raises(InputError, match="not for the worker worker0"):
        renewal.take(encode(Papers(own.authority, promoted.encoded)))
