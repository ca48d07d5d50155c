"""The configuration file that a party gets on joining."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec
import tomli_w

from hushpath.protocol.enrolment.codes import Code
from hushpath.protocol.enrolment.messages import Papers
from hushpath.protocol.enrolment.register import SERVER_ROLES
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.task.policy import Policy
from hushpath.roles.enrolment.addresses import bound_address
from hushpath.roles.service.config import FORMAT, NAME_FIELD, TellerPolicy
from hushpath.traces.time.clock import parse_duration

AUTHORITY_CERTIFICATE = "authority.cert"
REVOCATIONS = "revocations.json"
# Always a folder, so that a second worker can join beside the first.
WORKERS_KEYS = "keys"
_SERVICES = *SERVER_ROLES, Role.WORKER
_ROLES_WITH = {
    "listen": SERVER_ROLES,
    "state": _SERVICES,
    "metrics": _SERVICES,
    "trace": (Role.WORKER,),
}


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the party decides for itself. None leaves a setting at its default."""

    settings: Mapping[str, str | None] = field(default_factory=dict)
    policy: Mapping[str, Any] = field(default_factory=dict)

    def for_role(self, role: Role) -> dict[str, Any]:
        chosen: dict[str, Any] = {name: value for name, value in self.settings.items() if value}
        rules = {name: value for name, value in self.policy.items() if value is not None}
        kind = {Role.WORKER: Policy, Role.TELLER: TellerPolicy}.get(role)
        unfit = [name for name in chosen if role not in _ROLES_WITH[name]]
        unfit += [name for name in rules if kind is None or name not in kind.__struct_fields__]
        if unfit:
            raise InputError(f"--{unfit[0].replace('_', '-')} is not a setting of a {role}")
        if kind is None:
            return chosen
        if period := rules.get("budget_period"):
            rules["budget_period"] = parse_duration("budget_period", period)
        try:
            policy = msgspec.convert({"require_noise": True} | rules, kind)
        except msgspec.ValidationError as error:
            raise InputError(str(error)) from None
        if isinstance(policy, TellerPolicy):
            policy.policy()
        # Every value is spelt out, so that a later release's defaults cannot loosen it.
        spelt = msgspec.to_builtins(policy) | {"budget_period": period}
        return chosen | {"policy": {key: each for key, each in spelt.items() if each is not None}}


def configuration(code: Code, papers: Papers, server: str | None, chosen: dict[str, Any]) -> str:
    role, is_worker = code.role, code.role is Role.WORKER
    settings: dict[str, Any] = {"format": FORMAT, "key": key_setting(code)}
    if papers.address is not None:
        settings["listen"] = bound_address(papers.address)
    if role is Role.TELLER:
        settings["advertise"] = papers.address
    if server is not None:
        dialled = "fog" if is_worker else "cloud"
        settings |= {dialled: papers.server_address, f"{dialled}_certificate": f"{server}.cert"}
    if is_worker:
        settings["trace"] = f"{NAME_FIELD}.csv"
    settings |= {
        "authority_address": code.address,
        "authority_certificate": AUTHORITY_CERTIFICATE,
        "revocations": REVOCATIONS,
    }
    head = f"# {start_command(role, f'{role!s}.toml')}\n# Paths are relative to this file.\n"
    return head + tomli_w.dumps(settings | chosen)


def key_setting(code: Code) -> str:
    return WORKERS_KEYS if code.role is Role.WORKER else f"{code.name}.key"


def start_command(role: Role, file: object) -> str:
    return f"hushpath {'submit task.toml' if role is Role.REQUESTER else str(role)} --config {file}"
