"""Who can finish a handshake, and what a session accepts."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given
from hypothesis import strategies as st

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.transports.secure.frames import REPLAY_WINDOW, Content, Frame, Kind, Session
from hushpath.transports.secure.handshake import ClientHandshake, ServerHandshake, tls_context

AUTHORITY = Authority(PrivateKeys.generate())
SERVER = AUTHORITY.enrol("fog", Role.FOG, 2**40)
CLIENT = AUTHORITY.enrol("worker", Role.WORKER, 2**40)


def decoded(frame):
    return Frame.decode(frame, 1000)


def shake(client=CLIENT, server=SERVER):
    dialling = ClientHandshake(client, SERVER.certificate)
    answering = ServerHandshake(server, tls_context(server), decoded(dialling.frame))
    dialling.take_welcome(decoded(answering.welcome))
    return dialling.session, *answering.take_finish(decoded(dialling.frame))


def posing_as(identity, **own_keys):
    """Someone who shows `identity`'s certificate, but has other private keys."""
    keys = SimpleNamespace(**{**vars(identity.keys), **own_keys})
    return SimpleNamespace(
        keys=keys, certificate=identity.certificate, authority=identity.authority
    )


def test_both_ends_get_the_same_fresh_session():
    at_client, peer, at_server = shake()
    assert peer == CLIENT.peer
    assert at_server.open(decoded(at_client.seal(Content.MESSAGE, b"up"))) == (1, b"up")
    assert at_client.open(decoded(at_server.seal(Content.MESSAGE, b"down"))) == (1, b"down")
    assert shake()[0].name != at_client.name


@pytest.mark.parametrize("key", ["signing", "transport"])
def test_a_client_needs_both_private_keys(key):
    with pytest.raises(PeerError) as refusal:
        shake(client=posing_as(CLIENT, **{key: getattr(PrivateKeys.generate(), key)}))
    assert refusal.value.fault is Fault.UNCERTIFIED


@pytest.mark.parametrize(("key", "error"), [("signing", InputError), ("transport", PeerError)])
def test_a_server_needs_both_private_keys(key, error):
    with pytest.raises(error):
        shake(server=posing_as(SERVER, **{key: getattr(PrivateKeys.generate(), key)}))


def test_having_anothers_transport_key_certified_does_not_make_one_that_peer():
    keys = PrivateKeys.generate()
    borrowed = replace(keys.public, transport=CLIENT.peer)
    certificate = AUTHORITY.issue("squatter", Role.WORKER, borrowed, 2**40)
    with pytest.raises(PeerError) as refusal:
        shake(client=SimpleNamespace(keys=keys, certificate=certificate))
    assert refusal.value.fault is Fault.UNCERTIFIED


@given(st.integers(0, 2000), st.binary(min_size=1, max_size=50))
def test_a_client_that_sends_nonsense_to_tls_causes_only_a_peer_error(cut, nonsense):
    dialling = ClientHandshake(CLIENT, SERVER.certificate)
    hello = decoded(dialling.frame)
    answering = ServerHandshake(SERVER, tls_context(SERVER), hello)
    flight = dialling._guard.unwrap(hello)[:cut] + nonsense
    with pytest.raises(PeerError):
        answering.take_finish(decoded(dialling._guard.wrap(Kind.FINISH, flight)))


def asked_to_retry(server=SERVER):
    context = tls_context(server)
    context.set_tmp_ecdh(ec.SECP521R1())
    dialling = ClientHandshake(CLIENT, SERVER.certificate)
    first = decoded(dialling.frame)
    answering = ServerHandshake(server, context, first)
    dialling.take_welcome(decoded(answering.welcome))
    assert dialling.session is None
    return dialling, answering, first


def test_late_and_forged_frames_do_not_disturb_a_retry():
    dialling, answering, first = asked_to_retry()
    with pytest.raises(PeerError):
        dialling.take_welcome(decoded(answering.welcome))
    with pytest.raises(PeerError):
        answering.take_hello(first._replace(body=bytes(100)))
    for hello in (first, decoded(dialling.frame), first, decoded(dialling.frame)):
        answering.take_hello(hello)
    dialling.take_welcome(decoded(answering.welcome))
    assert answering.take_finish(decoded(dialling.frame))[1].name == dialling.session.name


def test_tls_is_given_only_one_second_hello():
    dialling, answering, _ = asked_to_retry()
    nonsense = decoded(dialling._guard.wrap(Kind.HELLO, bytes(100)))
    with pytest.raises(PeerError):
        answering.take_hello(nonsense)
    answering._tls = Mock()
    answering.take_hello(nonsense)
    assert answering._tls.mock_calls == []


def test_a_retry_does_not_spare_the_server_the_check_of_its_key():
    dialling, answering, _ = asked_to_retry(
        posing_as(SERVER, signing=PrivateKeys.generate().signing)
    )
    answering.take_hello(decoded(dialling.frame))
    with pytest.raises(InputError):
        dialling.take_welcome(decoded(answering.welcome))


def test_a_flight_that_is_cut_short_is_no_retry_request():
    dialling = ClientHandshake(CLIENT, SERVER.certificate)
    answering = ServerHandshake(SERVER, tls_context(SERVER), decoded(dialling.frame))
    flight = dialling._guard.unwrap(decoded(answering.welcome))
    with pytest.raises(InputError):
        dialling.take_welcome(decoded(dialling._guard.wrap(Kind.WELCOME, flight[:-10])))


def test_a_frame_cannot_be_reflected():
    session = Session(bytes(64), server=False)
    with pytest.raises(PeerError):
        session.open(decoded(session.seal(Content.MESSAGE, b"mine")))


_SENDER = Session(bytes(64), server=False)
_FRAMES = [decoded(_SENDER.seal(Content.PING)) for _ in range(3 * REPLAY_WINDOW)]
_EDGES = [0, 1, REPLAY_WINDOW - 1, REPLAY_WINDOW, REPLAY_WINDOW + 1, 2 * REPLAY_WINDOW]


@given(st.lists(st.sampled_from(_EDGES) | st.integers(0, len(_FRAMES) - 1)))
def test_a_frame_is_accepted_exactly_if_it_is_new_and_inside_the_window(counters):
    session, seen = Session(bytes(64), server=True), set()
    for counter in counters:
        if counter in seen or counter <= max(seen, default=0) - REPLAY_WINDOW:
            with pytest.raises(PeerError):
                session.open(_FRAMES[counter])
        else:
            assert session.open(_FRAMES[counter]) == (Content.PING, b"")
            seen.add(counter)


def test_sealed_frames_follow_the_documented_format():
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    def key(purpose):
        return HKDF(SHA256(), 32, None, b"hushpath/1/" + purpose + b"\0").derive(bytes(range(64)))

    session = Session(bytes(range(64)), server=False)
    session.seal(Content.PING)
    head = b"\x01\x05" + key(b"session name") + (1).to_bytes(8)
    cipher = ChaCha20Poly1305(key(b"session key to server"))
    expected = head + cipher.encrypt((1).to_bytes(12), b"\x01text", head)
    assert session.seal(Content.MESSAGE, b"text") == expected
