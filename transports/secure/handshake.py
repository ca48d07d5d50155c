"""TLS 1.3 between two certified keys, ending in a `Session`. No I/O, no clock.

TLS's own records need a reliable stream, so only its handshake and its exporter are used.
pyOpenSSL does the work because the `ssl` module reads keys only from files and has no exporter.
"""

import contextlib
import hmac
from datetime import UTC, datetime

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from OpenSSL import SSL, crypto

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import KEY_BYTES, PeerId, agree, derive, is_signed
from hushpath.transports.secure.frames import HANDSHAKE_FRAME_BYTES, Frame, Kind, Session

_EXPORTER_LABEL = b"EXPERIMENTAL-hushpath-1"
_TLS_FAULTS = (SSL.Error, crypto.Error, ValueError, x509.InvalidVersion, UnsupportedAlgorithm)
_GUARD_BYTES = 32


def tls_context(identity: Identity) -> SSL.Context:
    """The X.509 certificate only carries the key: its names and dates are never read."""
    key = identity.keys.signing
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "hushpath")])
    valid = datetime(2000, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, tzinfo=UTC)
    carrier = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid).sign(key, None)
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_min_proto_version(SSL.TLS1_3_VERSION)
    context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
    context.set_options(SSL.OP_NO_TICKET)
    context.use_certificate(carrier)
    context.use_privatekey(key)
    # OpenSSL still checks that the peer owns the key. `_require_key` checks which key it is.
    context.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT, lambda *_: True)
    return context


class _Guard:
    """Keeps onlookers' frames away from TLS, where one bad byte would end the handshake.

    It serves availability only: no secrecy or authentication rests on it.
    """

    def __init__(self, name: bytes, agreed: bytes) -> None:
        self._name = name
        self._key = derive(agreed, "handshake guard", name)

    def wrap(self, kind: Kind, flight: bytes) -> bytes:
        frame = Frame(kind, self._name, flight).encode()
        return frame + hmac.digest(self._key, frame, "sha256")

    def unwrap(self, frame: Frame) -> bytes:
        flight = frame.body[:-_GUARD_BYTES]
        if not flight or not hmac.compare_digest(
            self.wrap(Kind(frame.kind), flight), frame.encode()
        ):
            raise PeerError(Fault.WRONG_SENDER)
        return flight


class ClientHandshake:
    """`frame` is what to send, and to repeat until it is answered."""

    def __init__(self, identity: Identity, server: Certificate) -> None:
        self._identity = identity
        self._server = server
        guard_key = X25519PrivateKey.generate()
        self.name = guard_key.public_key().public_bytes_raw()
        self._guard = _Guard(self.name, agree(guard_key, server.peer))
        self._tls = SSL.Connection(tls_context(identity))
        self._tls.set_connect_state()
        with contextlib.suppress(SSL.WantReadError):
            self._tls.do_handshake()
        self.frame = self._guard.wrap(Kind.HELLO, self._tls.bio_read(HANDSHAKE_FRAME_BYTES))
        self.session: Session | None = None
        self._retry_request = b""

    def take_welcome(self, frame: Frame) -> None:
        """`PeerError` leaves the handshake as it was. `InputError` means a wrong server."""
        if self.session:
            raise PeerError(Fault.REPEATED)
        flight = self._guard.unwrap(frame)
        if flight == self._retry_request:
            raise PeerError(Fault.REPEATED)
        try:
            self._tls.bio_write(flight)
            try:
                self._tls.do_handshake()
            except SSL.WantReadError:
                # A HelloRetryRequest. After a flight that is only cut short, this read fails.
                self.frame = self._guard.wrap(Kind.HELLO, self._tls.bio_read(HANDSHAKE_FRAME_BYTES))
                self._retry_request = flight
                return
            _require_key(self._tls, self._server)
        except _TLS_FAULTS as error:
            raise InputError(f"the server is not {self._server.name}") from error
        secret = _secret(self._tls, self._identity, self._server.peer)
        self._tls.sendall(derive(secret, "session proof") + self._identity.certificate.encoded)
        self.frame = self._guard.wrap(Kind.FINISH, self._tls.bio_read(HANDSHAKE_FRAME_BYTES))
        self.session = Session(secret, server=False)


class ServerHandshake:
    """Starts from a client's hello. `welcome` answers the latest hello, and any repeat."""

    def __init__(self, identity: Identity, context: SSL.Context, hello: Frame) -> None:
        self._identity = identity
        self._guard = _Guard(hello.name, agree(identity.keys.transport, hello.name))
        self._first_hello = self._guard.unwrap(hello)
        self._tls = SSL.Connection(context)
        self._tls.set_accept_state()
        self._answer(self._first_hello)
        # The server's own Finished is part of every flight but a HelloRetryRequest.
        self._wants_hello = self._tls.get_finished() is None

    def take_hello(self, frame: Frame) -> None:
        """A repeat, or the second hello that a HelloRetryRequest has asked for."""
        if self._wants_hello:
            flight = self._guard.unwrap(frame)
            if flight != self._first_hello:
                # One try only: after an error, TLS would pile up whatever else it is given.
                self._wants_hello = False
                self._answer(flight)

    def _answer(self, flight: bytes) -> None:
        try:
            self._tls.bio_write(flight)
            with contextlib.suppress(SSL.WantReadError):
                self._tls.do_handshake()
            self.welcome = self._guard.wrap(Kind.WELCOME, self._tls.bio_read(HANDSHAKE_FRAME_BYTES))
        except SSL.Error:
            raise PeerError(Fault.MALFORMED) from None

    def take_finish(self, frame: Frame) -> tuple[PeerId, Session]:
        """Roles check a certificate's role, expiry and revocation. This checks whose it is."""
        flight = self._guard.unwrap(frame)
        try:
            self._tls.bio_write(flight)
            self._tls.do_handshake()
            claim = self._tls.recv(HANDSHAKE_FRAME_BYTES)
        except SSL.Error:
            raise PeerError(Fault.MALFORMED) from None
        try:
            client = Certificate.verify(claim[KEY_BYTES:], self._identity.authority)
            _require_key(self._tls, client)
        except _TLS_FAULTS:
            raise PeerError(Fault.UNCERTIFIED) from None
        secret = _secret(self._tls, self._identity, client.peer)
        if not hmac.compare_digest(claim[:KEY_BYTES], derive(secret, "session proof")):
            raise PeerError(Fault.UNCERTIFIED)
        return client.peer, Session(secret, server=True)


def _require_key(tls: SSL.Connection, certificate: Certificate) -> None:
    carrier = tls.get_peer_certificate(as_cryptography=True)
    key = carrier.public_key() if carrier else None
    if not isinstance(key, Ed25519PublicKey) or key.public_bytes_raw() != certificate.keys.signing:
        raise InputError("the peer's key is not the certified one")


def _secret(tls: SSL.Connection, identity: Identity, peer: PeerId) -> bytes:
    """TLS proves the signing keys. Mixing in the transport keys proves those as well.

    Otherwise a party could have another's public transport key certified as its own.
    """
    exported = tls.export_keying_material(_EXPORTER_LABEL, KEY_BYTES)
    return exported + agree(identity.keys.transport, peer)


def reset_frame(identity: Identity, session_name: bytes) -> bytes:
    """A server's word that it has no such session, which needs none of the session's keys."""
    return Frame(Kind.RESET, session_name, identity.keys.sign("reset", session_name)).encode()


def is_reset_by(server: Certificate, frame: Frame) -> bool:
    return is_signed(server.keys.signing, "reset", frame.name, frame.body)
