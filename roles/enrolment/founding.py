"""Makes a new deployment: its authority, a code or a configuration for each party, and a task."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from hushpath.protocol.enrolment.codes import Code
from hushpath.protocol.enrolment.desk import Desk
from hushpath.protocol.enrolment.messages import Papers, read_answer
from hushpath.protocol.enrolment.register import check_party_name
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.roles.authority import AuthorityFolder
from hushpath.roles.credentials import write_whole
from hushpath.roles.enrolment.addresses import dialled_address, is_local, name_in
from hushpath.roles.enrolment.configuration import Choices
from hushpath.roles.enrolment.joining import Applicant
from hushpath.traces.task_file import parse_task

REQUESTER = "planner"
_TASK_HEAD = "# Submit it with `hushpath submit task.toml`. docs/tasks.md explains each key.\n"


@dataclass(frozen=True, slots=True)
class Server:
    name: str
    role: Role
    address: str

    @classmethod
    def parse(cls, text: str, role: Role) -> "Server":
        """From [NAME=]HOST. A server is otherwise named after its host, or else its role."""
        name, _, host = text.partition("=") if "=" in text.partition("://")[0] else ("", "", text)
        address = dialled_address(host, role)
        return cls(check_party_name(name or name_in(address) or str(role)), role, address)


def found(
    folder: Path,
    at: str,
    servers: Sequence[Server],
    task: dict[str, Any],
    codes_expire: float,
    lifetime: float,
) -> dict[str, tuple[Role, Code | Path]]:
    """By name: each party's code, or its configuration if it is on this machine and has joined.

    The cloud comes first in `servers`. Nothing is written unless all of it is valid.
    """
    address = dialled_address(at, Role.AUTHORITY)
    _check_servers(address, servers)
    text = _task_text(task)
    if (task_file := folder / "task.toml").exists():
        raise InputError(f"{task_file} exists, and it was left as it is: give --dir a new folder")
    parties: dict[str, tuple[Role, Code | Path]] = {}
    with closing(AuthorityFolder.create(folder / "authority")) as register:
        register.set_address(address)
        invited = [(each.name, each.role, each.address) for each in servers]
        codes = [
            register.invite(name, role, codes_expire, lifetime=lifetime, address=own)
            for name, role, own in [*invited, (REQUESTER, Role.REQUESTER, None)]
        ]
        register.commit()
        for code, server in zip(codes, [*servers, servers[0]], strict=True):
            # Every other party needs the cloud's certificate, and so must join after it.
            if is_local(server.address) and is_local(servers[0].address):
                home = folder if code.role is Role.REQUESTER else folder / code.name
                parties[code.name] = code.role, _join_here(register, code, home)
            else:
                parties[code.name] = code.role, code
    write_whole(task_file, text.encode(), replace=False)
    return parties


def _check_servers(authority: str, servers: Sequence[Server]) -> None:
    names, addresses = {REQUESTER}, {authority}
    for each in servers:
        if each.name in names:
            raise InputError(f"two parties are called {each.name}: write NAME=HOST for one")
        if each.address in addresses:
            raise InputError(f"two parties are at {each.address}: write HOST:PORT for one")
        if is_local(authority) and each.address.startswith("tcp://") and not is_local(each.address):
            raise InputError(f"{each.name} cannot reach an authority on loopback: give --at HOST")
        if is_local(servers[0].address) and not is_local(each.address):
            raise InputError(f"{each.name} cannot reach a cloud on loopback: give --cloud HOST")
        names.add(each.name)
        addresses.add(each.address)


def _task_text(task: dict[str, Any]) -> str:
    text = _TASK_HEAD + tomli_w.dumps(task)
    parse_task(text.encode(), time.time(), Path("the task"))
    return text


def _join_here(register: AuthorityFolder, code: Code, home: Path) -> Path:
    applicant = Applicant(code, home, Choices())
    sender = applicant.keys.public.transport
    answer = read_answer(Desk().answer(register, sender, applicant.request, time.time()))
    if not isinstance(answer, Papers):
        raise InputError(answer.reason)
    register.commit()
    applicant.settle(answer)
    return applicant.config_file
