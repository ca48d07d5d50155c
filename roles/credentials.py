"""The files that hold keys, certificates and revocation lists. Each is JSON with a format."""

import codecs
import json
import os
import tempfile
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate, Identity, Revocations, check_name
from hushpath.protocol.identity.keys import PrivateKeys, PublicKeys

FORMAT = 1
_MOST_BYTES = 8 * 2**20


class _File(Struct, tag_field="kind", forbid_unknown_fields=True):
    format: int


class _PrivateKeyFile(_File, tag="private key"):
    seed: bytes


class _PublicKeyFile(_File, tag="public key"):
    name: str
    keys: bytes


class _CertificateFile(_File, tag="certificate"):
    certificate: bytes
    # The holder of the certificate trusts this key, and checks every other party against it.
    authority: bytes


class _RevocationsFile(_File, tag="revocation list"):
    revocations: bytes


_Kind = TypeVar("_Kind", bound=_File)


def fingerprint(public: bytes) -> str:
    """Short enough to compare over the phone."""
    return sha256(public).digest()[:12].hex(":", 2)


def write_private_key(path: Path, keys: PrivateKeys) -> None:
    _write(path, _PrivateKeyFile(FORMAT, keys.seed), 0o600, replace=False)


def read_private_key(path: Path) -> PrivateKeys:
    seed = _read(path, _PrivateKeyFile).seed
    if path.stat().st_mode & 0o077:
        raise InputError(f"others can read the private key {path}: run chmod 600 on it")
    return PrivateKeys(seed)


def write_public_key(path: Path, name: str, keys: PublicKeys) -> None:
    _write(path, _PublicKeyFile(FORMAT, name, keys.to_bytes()))


def read_public_key(path: Path) -> tuple[str, PublicKeys]:
    stored = _read(path, _PublicKeyFile)
    return check_name(stored.name), PublicKeys.from_bytes(stored.keys)


def write_certificate(path: Path, certificate: Certificate, authority: bytes) -> None:
    _write(path, _CertificateFile(FORMAT, certificate.encoded, authority))


def load_certificate(path: str | Path) -> Certificate:
    """Another party's certificate. The role that uses it checks it against its own authority."""
    return _read_certificate(Path(path))[0]


def load_identity(key: str | Path, certificate: str | Path | None = None) -> Identity:
    """A party's own keys and certificate. By default NAME.cert lies beside NAME.key."""
    keys = read_private_key(Path(key))
    return Identity(keys, *_read_certificate(Path(certificate or Path(key).with_suffix(".cert"))))


def write_revocations(path: Path, revocations: Revocations) -> None:
    _write(path, _RevocationsFile(FORMAT, revocations.encoded))


def read_revocations(path: Path, authority: bytes) -> Revocations:
    return Revocations.verify(_read(path, _RevocationsFile).revocations, authority)


def read_text(path: Path, what: str) -> str:
    """In UTF-8, or in the UTF-16 that Windows tools write."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
        if len(raw) > _MOST_BYTES:
            raise InputError(f"the {what} {path} is over {_MOST_BYTES >> 20} MiB")
        is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if is_wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text: save it as UTF-8") from None


class WatchedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._seen: tuple[int, ...] | None = None

    def has_changed(self) -> bool:
        """Since the last call. A file that is not there has not."""
        version: tuple[int, ...]
        try:
            status = self.path.stat()
            version = status.st_ino, status.st_mtime_ns, status.st_size
        except FileNotFoundError:
            return False
        except OSError:
            version = ()
        seen, self._seen = self._seen, version
        return version != seen


def _read_certificate(path: Path) -> tuple[Certificate, bytes]:
    stored = _read(path, _CertificateFile)
    try:
        return Certificate.verify(stored.certificate, stored.authority), stored.authority
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, kind: type[_Kind]) -> _Kind:
    wanted = kind.__struct_config__.tag
    try:
        with path.open("rb") as file:
            # json detects the byte-order marks and UTF-16 that Windows tools write.
            fields = json.loads(file.read(_MOST_BYTES))
        if isinstance(fields, dict) and isinstance(fields.get("kind"), str):
            if fields["kind"] != wanted:
                raise InputError(f"{path} holds a {fields['kind'][:20]}, not a {wanted}")
            if fields.get("format") != FORMAT:
                raise InputError(f"{path} is not in format {FORMAT}: upgrade Hushpath to read it")
        return msgspec.convert(fields, kind)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read the {wanted} {path}: {error.strerror}") from None
    except (ValueError, msgspec.ValidationError, RecursionError):
        raise InputError(f"{path} is not a Hushpath {wanted}") from None


def _write(path: Path, content: _File, mode: int = 0o644, *, replace: bool = True) -> None:
    encoded = msgspec.json.format(msgspec.json.encode(content)) + b"\n"
    write_whole(path, encoded, mode, replace=replace)


def write_whole(path: Path, content: bytes, mode: int = 0o644, *, replace: bool = True) -> None:
    """Whole or not at all, and a private key is never open to others or overwritten."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".draft-")
        try:
            with open(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fchmod(descriptor, mode)
                os.fsync(descriptor)
            (os.replace if replace else os.link)(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
