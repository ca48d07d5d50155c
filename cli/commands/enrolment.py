"""`keygen` and `authority`: keys are made on the device, and only public halves travel."""

import io
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import segno
import typer

from hushpath.cli.console import note, warn
from hushpath.protocol.checks import check_number, check_whole
from hushpath.protocol.enrolment.codes import Code
from hushpath.protocol.enrolment.desk import Desk
from hushpath.protocol.enrolment.register import SERVER_ROLES
from hushpath.protocol.errors import HushpathError, InputError
from hushpath.protocol.identity.certificates import Certificate, Role, check_name
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.task.trips import DAY
from hushpath.roles.authority import AuthorityFolder
from hushpath.roles.credentials import (
    fingerprint,
    read_public_key,
    write_certificate,
    write_private_key,
    write_public_key,
    write_whole,
)
from hushpath.roles.enrolment.addresses import dialled_address

authority = typer.Typer()

Folder = Annotated[
    Path, typer.Option("--dir", envvar="HUSHPATH_AUTHORITY", help="The authority's folder.")
]
Days = Annotated[float, typer.Option(help="How long the certificates last.")]
CodeDays = Annotated[float, typer.Option(help="How long the codes can be used.")]
_DEFAULT_FOLDER = Path("authority")
_MOST_CODES = 1_000_000


class RoleName(StrEnum):
    worker = "worker"
    fog = "fog"
    teller = "teller"
    cloud = "cloud"
    requester = "requester"

    @property
    def certified(self) -> Role:
        return Role[self.upper()]


RoleOption = Annotated[RoleName, typer.Option(help="What these parties may act as.")]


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
    """Make an authority and nothing else. Guard its folder, and back it up."""
    with closing(AuthorityFolder.create(folder)) as register:
        note(f"Made an authority in {folder}, fingerprint {fingerprint(register.public_key)}")


@authority.command()
def issue(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE.pub...", help="Public keys, or folders of them.")
    ],
    role: RoleOption,
    days: Days = 365,
    out: Annotated[
        Path | None, typer.Option(help="Where to write them. By default, beside each .pub.")
    ] = None,
    folder: Folder = _DEFAULT_FOLDER,
) -> None:
    """Offline: write NAME.cert for each public key. Issuing again renews a certificate."""
    check_days(days)
    sources = [file for each in files for file in _public_keys_in(each)]
    issued: list[tuple[Path, Certificate]] = []
    failures: list[HushpathError] = []
    with closing(AuthorityFolder(folder)) as register:
        for source in sources:
            try:
                name, keys = read_public_key(source)
                certificate = register.issue(name, role.certified, keys, time.time(), days * DAY)
            except InputError as error:
                failures.append(error)
            else:
                issued.append(((out or source.parent) / f"{name}.cert", certificate))
        register.commit()
    for path, certificate in issued:
        try:
            write_certificate(path, certificate, register.public_key)
        except InputError as error:
            failures.append(error)
            continue
        note(
            f"Wrote {path}: {role} until {day(certificate.expires)}, "
            f"fingerprint {fingerprint(certificate.keys.to_bytes())}"
        )
    report_failures(failures, len(sources))


@authority.command()
def invite(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="One name for each party.")],
    role: RoleOption,
    count: Annotated[
        int | None, typer.Option(help="Invite NAME-0, NAME-1 and so on: so many.", metavar="N")
    ] = None,
    fog: Annotated[
        str | None,
        typer.Option(help="The workers' fog node, if there are several.", metavar="NAME"),
    ] = None,
    cloud: Annotated[
        str | None, typer.Option(help="The others' cloud, if there are several.", metavar="NAME")
    ] = None,
    address: Annotated[
        str | None, typer.Option(help="Where others dial this server.", metavar="HOST[:PORT]")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(help="Where parties reach the authority. It is kept.", metavar="HOST[:PORT]"),
    ] = None,
    qr: Annotated[bool, typer.Option("--qr", help="Also give each code as a QR code.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(help="Write NAME.code, and with --qr NAME.png, here.", metavar="FOLDER"),
    ] = None,
    valid_days: CodeDays = 7,
    days: Days = 365,
    folder: Folder = _DEFAULT_FOLDER,
) -> None:
    """Print a one-time code for each party, for `hushpath join`. It replaces an earlier code."""
    check_days(days, valid_days)
    kind, expires = role.certified, time.time() + valid_days * DAY
    if count is not None:
        check_whole("--count", count, 1, _MOST_CODES)
        names = [f"{name}-{number}" for name in names for number in range(count)]
    if address is not None and (kind not in SERVER_ROLES or len(names) > 1):
        raise InputError("--address is for one cloud, fog node or teller")
    if (fog and kind is not Role.WORKER) or (cloud and kind in (Role.WORKER, Role.CLOUD)):
        raise InputError(f"a {role} does not dial that server: leave out --fog or --cloud")
    own = None if address is None else dialled_address(address, kind)
    with closing(AuthorityFolder(folder)) as register:
        if at is not None:
            register.set_address(dialled_address(at, Role.AUTHORITY))
        codes = [
            register.invite(
                name, kind, expires, lifetime=days * DAY, address=own, server=fog or cloud
            )
            for name in dict.fromkeys(names)
        ]
        taken = [code.name for code in codes if _is_valid(register.named(code.name))]
        if out is not None:
            # Before the commit, so that a full disk leaves the earlier codes in force.
            for code in codes:
                _write_code(code, out, qr=qr)
        register.commit()
    for code in codes if out is None else ():
        typer.echo(code.text())
        if qr:
            _qr_code(code).terminal(sys.stderr, compact=True)
    if taken:
        warn(
            f"{len(taken)} of them, such as {taken[0]}, are certified. Their codes work only with "
            "the same key, unless you revoke the name and invite it again"
        )
    where = "" if out is None else f" in {out}"
    note(f"Made {len(codes)} code(s){where}. Each works once, until {day(expires)}.")


@authority.command()
def serve(
    listen: Annotated[
        str | None,
        typer.Option(help="By default, the port that the codes name.", metavar="ADDRESS"),
    ] = None,
    renew_expired: Annotated[
        bool,
        typer.Option("--renew-expired", help="Also renew certificates that have run out."),
    ] = False,
    folder: Folder = _DEFAULT_FOLDER,
) -> None:
    """Be online, until stopped: admit codes, renew certificates and give out revocations."""
    # Imported here, so that `keygen` does not load every role.
    from hushpath.cli.serving import until_signalled
    from hushpath.roles.enrolment.serving import serve_authority

    desk = Desk(renew_expired=renew_expired)
    until_signalled("authority", lambda: serve_authority(folder, listen, desk))


@authority.command()
def revoke(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The parties to cut off.")],
    folder: Folder = _DEFAULT_FOLDER,
) -> None:
    """Add parties to the revocation list, and withdraw their codes."""
    with closing(AuthorityFolder(folder)) as register:
        register.revoke(names)
        register.commit()
    note(
        f"Wrote {register.revocations_file}. `authority serve` gives it out; "
        "or copy it to the cloud's `revocations` path."
    )


@authority.command("list")
def list_parties(folder: Folder = _DEFAULT_FOLDER) -> None:
    """Show every certified party and every open code, with its role and expiry."""
    with closing(AuthorityFolder(folder)) as register:
        rows: list[tuple[Role, str, float, str]] = []
        for each in register.issued.values():
            standing = "valid" if _is_valid(each) else "expired"
            if each.peer in register.revocations.peers:
                standing = "revoked"
            rows.append((each.role, each.name, each.expires, standing))
        for name, code in register.invitations.items():
            if code.used_by is None and code.expires > time.time():
                rows.append((code.role, name, code.expires, "invited"))
    for role, name, expires, standing in sorted(rows, key=lambda row: (-row[0], row[1])):
        typer.echo(f"{name}\t{role!s}\t{day(expires)}\t{standing}")


def check_days(days: float, valid_days: float = 1) -> None:
    check_number("--days", days, 0.00001, 36_500)
    check_number("--valid-days", valid_days, 0.00001, 365)


def report_failures(failures: Sequence[HushpathError], attempts: int) -> None:
    if failures and attempts == 1:
        raise failures[0]
    for failure in failures:
        warn(str(failure))
    if failures:
        done = "the others are done" if len(failures) < attempts else "none is done"
        raise InputError(f"{len(failures)} of {attempts} failed, and {done}")


def _is_valid(certificate: Certificate | None) -> bool:
    return certificate is not None and certificate.expires > time.time()


def _write_code(code: Code, folder: Path, *, qr: bool) -> None:
    write_whole(folder / f"{code.name}.code", f"{code.text()}\n".encode(), 0o600)
    if qr:
        picture = io.BytesIO()
        _qr_code(code).save(picture, kind="png", scale=6)
        write_whole(folder / f"{code.name}.png", picture.getvalue(), 0o600)


def _qr_code(code: Code) -> segno.QRCode:
    return segno.make_qr(code.text(), error="m")


def _public_keys_in(path: Path) -> list[Path]:
    found = sorted(path.glob("*.pub")) if path.is_dir() else [path]
    if not found:
        raise InputError(f"{path} holds no .pub files")
    return found


def day(moment: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(moment))
