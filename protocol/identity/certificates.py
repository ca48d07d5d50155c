"""What the authority signs: certificates and revocation lists."""

import os
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.authority_key import AuthorityKey, is_certified
from hushpath.protocol.identity.keys import (
    KEY_BYTES,
    SIGNATURE_BYTES,
    PeerId,
    PrivateKeys,
    PublicKeys,
)
from hushpath.protocol.randomness import Entropy

FORMAT = 1
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
# Format, role, expiry in Unix seconds, public keys. The name and the signature follow.
_CERTIFICATE_HEAD = struct.Struct(f">BBQ{3 * KEY_BYTES}s")
# Format, serial number. The revoked transport keys and the signature follow.
_REVOCATIONS_HEAD = struct.Struct(">BQ")


class Role(IntEnum):
    WORKER = 1
    FOG = 2
    CLOUD = 3
    REQUESTER = 4
    TELLER = 5
    AUTHORITY = 6

    def __str__(self) -> str:
        return self.name.lower()


# Made once, since a worker reads dozens of certificates in a level.
_ROLES = frozenset(Role)


def check_name(name: str) -> str:
    """Names reach logs and file names, so they are kept plain."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:70]!r} is not a usable name: use up to 64 letters, digits, '.', '_' and '-'"
        )
    return name


@dataclass(frozen=True, slots=True)
class Certificate:
    name: str
    role: Role
    expires: int
    keys: PublicKeys
    encoded: bytes = field(repr=False)

    @property
    def peer(self) -> PeerId:
        return self.keys.transport

    @classmethod
    def verify(cls, encoded: bytes, authority: bytes) -> "Certificate":
        """Parse a certificate that `authority` signed. `require` checks role and expiry."""
        _signed_body(encoded, authority, "certificate", _CERTIFICATE_HEAD.size)
        return read_certificate(encoded)

    def is_for_same_party(self, other: "Certificate") -> bool:
        return (self.name, self.role, self.keys) == (other.name, other.role, other.keys)

    def require(self, now: float, *roles: Role) -> "Certificate":
        if self.role not in roles:
            wanted = " or ".join(map(str, roles))
            raise InputError(f"{self.name} is certified as a {self.role}, not as a {wanted}")
        if now >= self.expires:
            raise InputError(f"the certificate of {self.name} has expired; have it issued again")
        return self


def read_certificate(encoded: bytes) -> Certificate:
    """Only for one whose signature this party has checked, or that its own launcher issued."""
    _, role, expires, keys = _CERTIFICATE_HEAD.unpack_from(encoded)
    if role not in _ROLES:
        raise InputError("the certificate has an unknown role")
    name = check_name(encoded[_CERTIFICATE_HEAD.size : -SIGNATURE_BYTES].decode("latin-1"))
    return Certificate(name, Role(role), expires, PublicKeys.from_bytes(keys), encoded)


@dataclass(frozen=True, slots=True)
class Revocations:
    """Every revoked party. A list replaces one with a lower serial number."""

    serial: int = 0
    peers: frozenset[PeerId] = frozenset()
    encoded: bytes = field(default=b"", repr=False)

    @classmethod
    def verify(cls, encoded: bytes, authority: bytes) -> "Revocations":
        body = _signed_body(encoded, authority, "revocation list", _REVOCATIONS_HEAD.size)
        _, serial = _REVOCATIONS_HEAD.unpack_from(body)
        starts = range(_REVOCATIONS_HEAD.size, len(body), KEY_BYTES)
        return cls(serial, frozenset(body[start : start + KEY_BYTES] for start in starts), encoded)


def _signed_body(encoded: bytes, authority: bytes, what: str, head_size: int) -> bytes:
    body, signature = encoded[:-SIGNATURE_BYTES], encoded[-SIGNATURE_BYTES:]
    if len(body) < head_size:
        raise InputError(f"the {what} is cut short")
    if body[0] != FORMAT:
        raise InputError(f"the {what} has format {body[0]}, and this version reads {FORMAT}")
    if not is_certified(authority, what, body, signature):
        raise InputError(f"the {what} was not signed by this deployment's authority")
    return body


@dataclass(frozen=True, slots=True)
class Identity:
    """All that one party needs to prove who it is and to check who others are."""

    keys: PrivateKeys = field(repr=False)
    certificate: Certificate
    authority: bytes

    def __post_init__(self) -> None:
        if self.keys.public != self.certificate.keys:
            raise InputError(f"the certificate of {self.name} was issued for a different key")

    @property
    def name(self) -> str:
        return self.certificate.name

    @property
    def peer(self) -> PeerId:
        return self.certificate.peer


class Authority:
    def __init__(self, keys: PrivateKeys) -> None:
        self._key = AuthorityKey(keys.seed)
        self.public_key = self._key.public

    def issue(self, name: str, role: Role, keys: PublicKeys, expires: float) -> Certificate:
        body = _CERTIFICATE_HEAD.pack(FORMAT, role, int(expires), keys.to_bytes())
        body += check_name(name).encode()
        encoded = body + self._key.sign("certificate", body)
        return Certificate(name, role, int(expires), keys, encoded)

    def revoke(self, peers: Iterable[PeerId], serial: int) -> Revocations:
        revoked = frozenset(peers)
        body = _REVOCATIONS_HEAD.pack(FORMAT, serial) + b"".join(sorted(revoked))
        return Revocations(serial, revoked, body + self._key.sign("revocation list", body))

    def enrol(
        self, name: str, role: Role, expires: float, entropy: Entropy = os.urandom
    ) -> Identity:
        """Keys and certificate in one step, for parties that live beside the authority."""
        keys = PrivateKeys.generate(entropy)
        return Identity(keys, self.issue(name, role, keys.public, expires), self.public_key)
