"""Codes, the authority's records and its messages in format 1 must open for ever.

The keys are for this test alone. `van` has used its code, `bus` has not, and `gone` lost its own.
"""

import json
from contextlib import closing
from pathlib import Path

import pytest

import hushpath
from hushpath.protocol.enrolment.codes import Code
from hushpath.protocol.enrolment.desk import Desk
from hushpath.protocol.enrolment.messages import CheckIn, Papers, encode, read_answer
from hushpath.protocol.enrolment.renewal import Renewal
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.machine.party import MemoryStore
from hushpath.protocol.parties.worker import WorkerMachine
from hushpath.protocol.wire import codec
from hushpath.roles.authority import AuthorityFolder
from hushpath.roles.enrolment.configuration import Choices
from hushpath.roles.enrolment.joining import Applicant
from hushpath.roles.service import config
from hushpath.roles.service.keeper import Keeper

from support.releases import copy_of

SAID = json.loads(Path(__file__).with_name("enrolment1").joinpath("messages.json").read_text())
THEN = SAID["time"]


@pytest.fixture
def old(tmp_path):
    return copy_of("enrolment1", tmp_path)


def test_an_open_code_still_admits_its_party(old):
    bus = Applicant(Code.parse((old / "codes/bus.code").read_text()), old / "bus", Choices())
    with closing(AuthorityFolder(old / "authority")) as register:
        assert (register.address, register.invitation("gone").expires) == (bus.code.address, 0)
        papers = read_answer(Desk().answer(register, bus.keys.public.transport, bus.request, THEN))
    assert (bus.settle(papers).name, papers.server_address) == ("bus", "tcp://127.0.0.1:7401")


def test_old_requests_are_answered_and_old_answers_are_taken(old):
    van = hushpath.load_identity(old / "van/keys/van.key")
    with closing(AuthorityFolder(old / "authority")) as register:
        for kind in ("join", "check in"):
            papers = read_answer(Desk().answer(register, van.peer, SAID[kind].encode(), THEN))
            assert papers.certificate == van.certificate.encoded
    again = Applicant(Code.parse((old / "codes/van.code").read_text()), old / "van", Choices())
    assert again.settle(read_answer(SAID["joined"].encode())) == van.certificate
    assert Renewal(van, None).take(SAID["papers"].encode()).serial == 1
    assert "has not certified" in read_answer(SAID["refusal"].encode()).reason


def test_a_worker_asks_for_the_list_and_takes_it_in_the_same_bytes(old):
    van = hushpath.load_identity(old / "van/keys/van.key")
    fog = hushpath.load_certificate(old / "van/fog.cert")
    worker = WorkerMachine(van, fog, hushpath.Policy(), MemoryStore())
    for kind in ("TimedWelcome", "Credentials"):
        assert type(codec.decode(bytes.fromhex(SAID[kind]))).__name__ == kind
        worker.receive(fog.peer, bytes.fromhex(SAID[kind]), THEN)
    assert worker.outbox == [(fog.peer, bytes.fromhex(SAID["AskCredentials"]))]
    assert worker.revocations.serial == 1


def test_generated_configurations_and_the_task_load(old):
    homes = {"Cloud": "cloud", "Fog": "fog", "Teller": "teller", "Worker": "van", "Requester": "."}
    for role, home in homes.items():
        file = old / home / f"{role.lower()}.toml"
        assert not Keeper(config.load_config(getattr(config, f"{role}Config"), file, {})).set_aside
    assert hushpath.load_task(old / "task.toml").teller == "teller"


def test_a_register_of_the_first_release_guards_its_names_and_renews(tmp_path):
    folder, keys = copy_of("format1", tmp_path) / "authority", PrivateKeys(bytes(32))
    with closing(AuthorityFolder(folder)) as register:
        held = register.issue("van", Role.WORKER, keys.public, THEN, 100)
        # That release kept nothing but the certificate.
        register._store.delete("holder/")
        register.commit()
    with closing(AuthorityFolder(folder)) as register:
        with pytest.raises(hushpath.InputError, match="another key is certified as van"):
            register.issue("van", Role.WORKER, PrivateKeys(bytes(31) + b"1").public, THEN, 100)
        papers = read_answer(Desk().answer(register, held.peer, encode(CheckIn(None, 0)), THEN))
        assert isinstance(papers, Papers)
        assert register.named("van").expires > held.expires
