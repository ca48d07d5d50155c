"""The authority's records: whom it has invited, certified and revoked, and where servers are."""

import hmac
import os
from collections.abc import Sequence
from hashlib import sha256
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from hushpath.protocol.enrolment.codes import SECRET_BYTES, Code
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import (
    Authority,
    Certificate,
    Identity,
    Revocations,
    Role,
    check_name,
)
from hushpath.protocol.identity.keys import PeerId, PrivateKeys, PublicKeys, label
from hushpath.protocol.machine.party import Store
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.trips import DAY

DEFAULT_LIFETIME = 365 * DAY
SERVER_ROLES = Role.CLOUD, Role.FOG, Role.TELLER
# The authority's own certificate only names its keys, and lasts as long as they do.
_FOR_EVER = 2**35


class Invitation(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    role: Role
    # A hash, so that reading the register does not give the codes.
    secret: bytes
    expires: float
    lifetime: float
    # The name of the server that the party will dial.
    server: str | None
    used_by: PeerId | None = None

    def has_secret(self, secret: bytes) -> bool:
        return hmac.compare_digest(self.secret, _hashed(secret))


class Server(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    role: Role
    address: str


class _Holder(Struct, frozen=True, kw_only=True):
    """The key that was last certified under a name, and how long its certificates last."""

    format: Literal[1] = 1
    peer: PeerId
    lifetime: float


class Register:
    """Its owner commits the store before anything that it gives out leaves the process."""

    def __init__(self, keys: PrivateKeys, store: Store) -> None:
        self._keys, self._store = keys, store
        self._authority = Authority(keys)
        self.public_key = self._authority.public_key
        stored = store.get("revocations", bytes)
        self.revocations = Revocations.verify(stored, self.public_key) if stored else Revocations()

    @property
    def identity(self) -> Identity:
        """What the authority listens as."""
        own = self._authority.issue("authority", Role.AUTHORITY, self._keys.public, _FOR_EVER)
        return Identity(self._keys, own, self.public_key)

    @property
    def address(self) -> str | None:
        """Where parties reach the authority."""
        return self._store.get("address", str)

    def set_address(self, address: str) -> None:
        self._store.put("address", address)

    @property
    def issued(self) -> dict[PeerId, Certificate]:
        """The latest certificate of each key."""
        return {
            bytes.fromhex(peer): Certificate.verify(encoded, self.public_key)
            for peer, encoded in self._store.scan("issued/", bytes)
        }

    @property
    def servers(self) -> dict[str, Server]:
        return dict(self._store.scan("server/", Server))

    @property
    def invitations(self) -> dict[str, Invitation]:
        return dict(self._store.scan("invitation/", Invitation))

    def index_names(self) -> None:
        """The first release kept certificates by key alone."""
        known = {holder.peer for _, holder in self._store.scan("holder/", _Holder)}
        for peer, encoded in list(self._store.scan("issued/", bytes)):
            if bytes.fromhex(peer) in known or bytes.fromhex(peer) in self.revocations.peers:
                continue
            each = Certificate.verify(encoded, self.public_key)
            other = self.named(each.name)
            if other is None or other.expires < each.expires:
                holder = _Holder(peer=each.peer, lifetime=DEFAULT_LIFETIME)
                self._store.put(f"holder/{each.name}", holder)

    def certificate_of(self, peer: PeerId) -> Certificate | None:
        encoded = self._store.get(f"issued/{peer.hex()}", bytes)
        return None if encoded is None else Certificate.verify(encoded, self.public_key)

    def named(self, name: str) -> Certificate | None:
        """The latest certificate under a name, unless it has been revoked."""
        holder = self._store.get(f"holder/{name}", _Holder)
        if holder is None or holder.peer in self.revocations.peers:
            return None
        return self.certificate_of(holder.peer)

    def lifetime_of(self, certificate: Certificate) -> float | None:
        """None if its name has passed to another key."""
        holder = self._store.get(f"holder/{certificate.name}", _Holder)
        return holder.lifetime if holder and holder.peer == certificate.peer else None

    def invitation(self, name: str) -> Invitation | None:
        return self._store.get(f"invitation/{name}", Invitation)

    def issue(
        self, name: str, role: Role, keys: PublicKeys, now: float, lifetime: float
    ) -> Certificate:
        """Issuing again for the same name, role and key is a renewal."""
        earlier, holder = self.certificate_of(keys.transport), self.named(name)
        if keys.transport in self.revocations.peers:
            raise InputError(f"the key of {name} has been revoked: make a new one")
        if earlier and (earlier.name, earlier.role, earlier.keys) != (name, role, keys):
            raise InputError(
                f"the key of {name} is already certified for the {earlier.role} {earlier.name}"
            )
        if holder and holder.keys != keys and holder.expires > now:
            raise InputError(f"another key is certified as {name}: revoke it, or use a new name")
        certificate = self._authority.issue(name, role, keys, now + lifetime)
        self._store.put(f"issued/{certificate.peer.hex()}", certificate.encoded)
        self._store.put(f"holder/{name}", _Holder(peer=certificate.peer, lifetime=lifetime))
        return certificate

    def invite(
        self,
        name: str,
        role: Role,
        expires: float,
        *,
        lifetime: float = DEFAULT_LIFETIME,
        address: str | None = None,
        server: str | None = None,
        entropy: Entropy = os.urandom,
    ) -> Code:
        """`address` is a server's own, and `server` names the one to dial.

        The code replaces any earlier one for that name.
        """
        if self.address is None:
            raise InputError("the authority has no address yet: give --at HOST")
        earlier = self.named(check_party_name(name)) or self.servers.get(name)
        if earlier is not None and earlier.role is not role:
            raise InputError(f"{name} is the name of a {earlier.role}: use another")
        if address is not None:
            self._store.put(f"server/{name}", Server(role=role, address=address))
        elif role in SERVER_ROLES and name not in self.servers:
            raise InputError(f"a {role} needs --address, which is where others will dial it")
        secret = entropy(SECRET_BYTES)
        invitation = Invitation(
            role=role,
            secret=_hashed(secret),
            expires=expires,
            lifetime=lifetime,
            server=None if role is Role.CLOUD else self._server_for(role, server),
        )
        self._store.put(f"invitation/{name}", invitation)
        return Code(role, name, self.address, self._keys.public.transport, secret)

    def redeem(
        self, name: str, invitation: Invitation, keys: PublicKeys, now: float
    ) -> Certificate:
        certificate = self.issue(name, invitation.role, keys, now, invitation.lifetime)
        self._store.put(f"invitation/{name}", replace(invitation, used_by=keys.transport))
        return certificate

    def revoke(self, names: Sequence[str]) -> None:
        """It also ends the codes of those names."""
        wanted, issued, invited = set(names), self.issued.values(), self.invitations
        if unknown := wanted.difference((each.name for each in issued), invited):
            raise InputError(f"nobody is certified as {min(unknown)}")
        for name in wanted & invited.keys():
            self._store.put(f"invitation/{name}", replace(invited[name], expires=0.0))
        peers = {each.peer for each in issued if each.name in wanted}
        serial = self.revocations.serial + 1
        self.revocations = self._authority.revoke(self.revocations.peers | peers, serial)
        self._store.put("revocations", self.revocations.encoded)

    def _server_for(self, role: Role, wanted: str | None) -> str:
        kind = Role.FOG if role is Role.WORKER else Role.CLOUD
        names = sorted(name for name, each in self.servers.items() if each.role is kind)
        if not names:
            raise InputError(f"a {role} dials a {kind}, so invite one first")
        if wanted in names or (wanted is None and len(names) == 1):
            return wanted or names[0]
        raise InputError(f"give --{kind!s} with one of: {', '.join(names)}")


def check_party_name(name: str) -> str:
    if name == "authority":
        raise InputError("the name authority is the authority's own: use another")
    return check_name(name)


def _hashed(secret: bytes) -> bytes:
    return sha256(label("invitation") + secret).digest()
