"""`keygen` and `authority`: keys are made on the device, and only public halves travel."""

import time
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hushpath.cli.console import note
from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role, check_name
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.task.parameters import DAY
from hushpath.roles.authority import Register
from hushpath.roles.credentials import (
    fingerprint,
    read_public_key,
    write_certificate,
    write_private_key,
    write_public_key,
)

authority = typer.Typer()

Folder = Annotated[
    Path, typer.Option("--dir", envvar="HUSHPATH_AUTHORITY", help="The authority's folder.")
]
_DEFAULT_FOLDER = Path("authority")


class RoleName(StrEnum):
    worker = "worker"
    fog = "fog"
    teller = "teller"
    cloud = "cloud"
    requester = "requester"


def keygen(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="One name for each party.")],
    folder: Annotated[Path, typer.Option("--dir", help="Where to write the files.")] = Path(),
) -> None:
    for name in names:
        if (folder / f"{check_name(name)}.key").exists():
            raise InputError(f"{folder / name}.key exists, and a key is never overwritten")
    for name in dict.fromkeys(names):
        keys = PrivateKeys.generate()
        write_private_key(folder / f"{name}.key", keys)
        write_public_key(folder / f"{name}.pub", name, keys.public)
        note(
            f"Wrote {folder / name}.key and .pub, fingerprint {fingerprint(keys.public.to_bytes())}"
        )


@authority.command()
def init(folder: Folder = _DEFAULT_FOLDER) -> None:
    """Make a new authority. Keep its folder offline, and back it up."""
    with closing(Register.create(folder)) as register:
        note(f"Made an authority in {folder}, fingerprint {fingerprint(register.public_key)}")


@authority.command()
def issue(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE.pub...", help="Public keys, or folders of them.")
    ],
    role: Annotated[RoleName, typer.Option(help="What these parties may act as.")],
    days: Annotated[float, typer.Option(help="How long the certificates last.")] = 365,
    out: Annotated[
        Path | None, typer.Option(help="Where to write them. By default, beside each .pub.")
    ] = None,
    folder: Folder = _DEFAULT_FOLDER,
) -> None:
    """Write NAME.cert for each public key. Issuing again renews a certificate."""
    check_number("--days", days, 0.00001, 36_500)
    sources = [file for each in files for file in _public_keys_in(each)]
    parties = [read_public_key(source) for source in sources]
    with closing(Register(folder)) as register:
        certificates = register.issue(parties, Role[role.upper()], time.time(), days * DAY)
    for source, certificate in zip(sources, certificates, strict=True):
        path = (out or source.parent) / f"{certificate.name}.cert"
        write_certificate(path, certificate, register.public_key)
        note(
            f"Wrote {path}: {role} until {_day(certificate.expires)}, "
            f"fingerprint {fingerprint(certificate.keys.to_bytes())}"
        )


@authority.command()
def revoke(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The parties to cut off.")],
    folder: Folder = _DEFAULT_FOLDER,
) -> None:
    """Add parties to the revocation list, which then goes to the cloud."""
    with closing(Register(folder)) as register:
        register.revoke(names)
    note(f"Wrote {register.revocations_file}. Copy it to the cloud's `revocations` path.")


@authority.command("list")
def list_parties(folder: Folder = _DEFAULT_FOLDER) -> None:
    """Show every certified party, with its role and expiry."""
    with closing(Register(folder)) as register:
        for each in sorted(register.issued.values(), key=lambda each: (-each.role, each.name)):
            standing = "valid" if each.expires > time.time() else "expired"
            if each.peer in register.revocations.peers:
                standing = "revoked"
            typer.echo(f"{each.name}\t{each.role!s}\t{_day(each.expires)}\t{standing}")


def _public_keys_in(path: Path) -> list[Path]:
    found = sorted(path.glob("*.pub")) if path.is_dir() else [path]
    if not found:
        raise InputError(f"{path} holds no .pub files")
    return found


def _day(moment: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(moment))
