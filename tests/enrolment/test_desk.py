"""Codes, and whom the authority admits with them."""

import pytest

from hushpath.protocol.enrolment import desk as rules
from hushpath.protocol.enrolment.codes import Code
from hushpath.protocol.enrolment.messages import CheckIn, Join, Papers, encode, read_answer
from hushpath.protocol.enrolment.register import Register
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.machine.party import MemoryStore

from support.scenes import seeded

NOW = 1_800_000_000


class Office:
    def __init__(self):
        self.entropy, self.store, self.desk = seeded(), MemoryStore(), rules.Desk()
        self.register = Register(self.keys(), self.store)
        self.register.set_address("tcp://[::1]:7399")

    def keys(self):
        return PrivateKeys.generate(self.entropy)

    def invite(self, name, role=Role.CLOUD, **options):
        if role in (Role.CLOUD, Role.FOG):
            options["address"] = f"tcp://{name}:1"
        return self.register.invite(name, role, NOW + 100, entropy=self.entropy, **options)

    def ask(self, keys, payload, now=NOW):
        return read_answer(self.desk.answer(self.register, keys.public.transport, payload, now))

    def join(self, code, keys=None, now=NOW, secret=None, sender=None):
        keys = keys or self.keys()
        request = Join(code.name, secret or code.secret, keys.public.to_bytes())
        return self.ask(sender or keys, encode(request), now)


@pytest.fixture
def office():
    return Office()


def test_no_slip_of_one_character_gives_another_code(office):
    code = office.invite("cloud")
    text = code.text()
    assert Code.parse(f" {text}\r\n") == code
    for at in range(len(text)):
        for slip in ("", "7" if text[at] != "7" else "6"):
            with pytest.raises(InputError) as refusal:
                Code.parse(text[:at] + slip + text[at + 1 :])
            assert text[-30:-20] not in str(refusal.value)
    with pytest.raises(InputError, match="format 2: upgrade"):
        Code.parse(text.replace("hushpath1", "hushpath2"))
    assert repr(code.secret) not in repr(code) + repr(office.store.records)


def test_a_code_serves_one_key_which_may_ask_again(office):
    code, keys = office.invite("cloud", lifetime=500), office.keys()
    first = office.join(code, keys)
    granted = Certificate.verify(first.certificate, office.register.public_key)
    assert (granted.name, granted.role, granted.expires) == ("cloud", Role.CLOUD, NOW + 500)
    assert office.join(code, keys, NOW + 400) == first
    assert "has expired" in office.join(code, keys, NOW + 500).reason
    assert "has been used" in office.join(code).reason
    office.register.revoke(["cloud"])
    assert "has been revoked" in office.join(code, keys).reason


def test_an_expired_withdrawn_replaced_or_guessed_code_is_refused(office):
    earlier, code = office.invite("cloud"), office.invite("cloud")
    assert "later one has replaced it" in office.join(earlier).reason
    assert "made no such code" in office.join(code, secret=bytes(16)).reason
    assert "does not hold" in office.join(code, sender=office.keys()).reason
    assert "has expired" in office.join(code, now=NOW + 100).reason
    office.register.revoke(["cloud"])
    assert "was withdrawn" in office.join(code).reason
    assert office.register.issued == {}


def test_a_code_cannot_take_the_name_of_a_certified_party(office):
    keys = office.keys()
    office.join(office.invite("cloud"), keys)
    again = office.invite("cloud")
    assert "another key is certified as cloud" in office.join(again).reason
    assert isinstance(office.join(again, keys), Papers)
    with pytest.raises(InputError, match="is the name of a cloud"):
        office.invite("cloud", Role.FOG)


def test_guesses_are_limited_over_all_keys_and_members_still_check_in(office):
    member = office.keys()
    office.join(office.invite("cloud"), member)
    code = office.invite("north", Role.FOG)
    answers = [office.join(code, secret=bytes(16)) for _ in range(30)]
    assert [each.try_again for each in answers] == [False] * 10 + [True] * 20
    # Or a guesser would still be told when it is right.
    assert "too many attempts" in office.join(code).reason
    assert isinstance(office.ask(member, encode(CheckIn(None, 0))), Papers)
    assert isinstance(office.join(code, now=NOW + 1), Papers)


def test_check_ins_are_for_members_and_are_limited(office):
    member, request = office.keys(), encode(CheckIn("cloud", 0))
    assert "has not certified" in office.ask(member, request).reason
    office.join(office.invite("cloud"), member)
    answers = [office.ask(member, request) for _ in range(rules.CHECK_INS_PER_MINUTE + 1)]
    assert [isinstance(each, Papers) for each in answers[-2:]] == [True, False]
    assert isinstance(office.ask(member, request, NOW + 60), Papers)


def test_a_revoked_or_superseded_key_is_never_renewed(office):
    office.desk, request = rules.Desk(renew_expired=True), encode(CheckIn(None, 0))
    old, new = office.keys(), office.keys()
    office.register.issue("van", Role.WORKER, old.public, NOW - 200, 100)
    held = office.register.issue("van", Role.WORKER, new.public, NOW - 90, 100)
    assert "another key has been certified" in office.ask(old, request).objection
    office.register.revoke(["van"])
    answer = office.ask(new, request)
    assert "revoked" in answer.objection
    assert (answer.certificate, bool(answer.revocations)) == (held.encoded, True)


def test_a_party_waits_for_its_server_and_keeps_its_code(office):
    cloud, north = office.invite("cloud"), office.invite("north", Role.FOG)
    early = office.join(north)
    assert (early.reason, early.try_again) == ("cloud must join before north", True)
    server = office.join(cloud).certificate
    papers = office.join(north)
    assert (papers.server, papers.server_address) == (server, "tcp://cloud:1")


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"", "could not be read"),
        (b"\xff[", "could not be read"),
        (b"[" * 4000, "could not be read"),
        (b'{"kind": "papers"}', "could not be read"),
        (b'{"kind": "join", "name": "a", "secret": "", "keys": ""}', "wrong length"),
        (b'{"format": 2, "kind": "new"}', "upgrade the older side"),
    ],
)
def test_a_bad_request_gets_a_refusal(office, payload, words):
    assert words in office.ask(office.keys(), payload).reason
