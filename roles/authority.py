"""The offline authority's folder: its key, and a register of whom it has certified."""

from collections.abc import Sequence
from pathlib import Path

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Authority, Certificate, Revocations, Role
from hushpath.protocol.identity.keys import PrivateKeys, PublicKeys
from hushpath.roles.credentials import read_private_key, write_private_key, write_revocations
from hushpath.roles.storage import StateFolder

_KEY = "authority.key"


class Register:
    def __init__(self, folder: Path) -> None:
        if not (folder / _KEY).exists():
            raise InputError(f"{folder} holds no authority: run `hushpath authority init` first")
        self._authority = Authority(read_private_key(folder / _KEY))
        self.public_key = self._authority.public_key
        self.revocations_file = folder / "revocations.json"
        self._state = StateFolder(folder)
        self._store = self._state.store("authority")
        # By transport key: the latest certificate of each party.
        self.issued = {
            bytes.fromhex(peer): Certificate.verify(encoded, self.public_key)
            for peer, encoded in self._store.scan("issued/", bytes)
        }
        stored = self._store.get("revocations", bytes)
        self.revocations = Revocations.verify(stored, self.public_key) if stored else Revocations()

    @classmethod
    def create(cls, folder: Path) -> "Register":
        if (folder / _KEY).exists():
            raise InputError(f"{folder} already holds an authority, and it was left as it is")
        StateFolder(folder).close()
        write_private_key(folder / _KEY, PrivateKeys.generate())
        return cls(folder)

    def close(self) -> None:
        self._state.close()

    def issue(
        self, parties: Sequence[tuple[str, PublicKeys]], role: Role, now: float, lifetime: float
    ) -> list[Certificate]:
        """All or none. Issuing again for the same name, role and key is a renewal."""
        holders = {
            each.name: each.keys
            for each in self.issued.values()
            if each.expires > now and each.peer not in self.revocations.peers
        }
        certificates = []
        for name, keys in parties:
            earlier = self.issued.get(keys.transport)
            if keys.transport in self.revocations.peers:
                raise InputError(f"the key of {name} has been revoked: make a new one with keygen")
            if earlier and (earlier.name, earlier.role, earlier.keys) != (name, role, keys):
                raise InputError(
                    f"the key of {name} is already certified for the {earlier.role} {earlier.name}"
                )
            if holders.setdefault(name, keys) != keys:
                raise InputError(
                    f"another key is certified as {name}: revoke it, or use a new name"
                )
            certificate = self._authority.issue(name, role, keys, now + lifetime)
            self.issued[certificate.peer] = certificate
            certificates.append(certificate)
        for certificate in certificates:
            self._store.put(f"issued/{certificate.peer.hex()}", certificate.encoded)
        self._state.commit()
        return certificates

    def revoke(self, names: Sequence[str]) -> None:
        wanted = set(names)
        if unknown := wanted.difference(each.name for each in self.issued.values()):
            raise InputError(f"nobody is certified as {min(unknown)}")
        peers = {each.peer for each in self.issued.values() if each.name in wanted}
        serial = self.revocations.serial + 1
        self.revocations = self._authority.revoke(self.revocations.peers | peers, serial)
        self._store.put("revocations", self.revocations.encoded)
        self._state.commit()
        write_revocations(self.revocations_file, self.revocations)
