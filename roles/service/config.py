"""The settings of a role's process: a TOML file, with flags and environment laid over it."""

import difflib
import os
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct, field

from hushpath.protocol.enrolment.renewal import CHECK_IN_EVERY
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.policy import Policy
from hushpath.roles.credentials import read_text
from hushpath.roles.servers import (
    DEFAULT_CLOUD_ADDRESS,
    DEFAULT_FOG_ADDRESS,
    DEFAULT_TELLER_ADDRESS,
)
from hushpath.traces.options import ReadOptions
from hushpath.traces.time.clock import parse_duration

FORMAT = 1
NAME_FIELD = "{name}"
_PATHS = (
    "key",
    "certificate",
    "state",
    "revocations",
    "trace",
    "cloud_certificate",
    "fog_certificate",
    "authority_certificate",
)


class PartyConfig(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    key: str
    certificate: str | None = None
    revocations: str | None = None
    authority_address: str | None = None
    authority_certificate: str | None = None
    # Servers are few, and the others learn of a revocation through them.
    check_in_every: str | float = 60.0

    @property
    def server_certificate(self) -> str | None:
        """The file of the server that this party dials."""
        return getattr(self, "fog_certificate", None) or getattr(self, "cloud_certificate", None)


class ServiceConfig(PartyConfig, frozen=True, kw_only=True):
    state: str | None = None
    metrics: str | None = None
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning"] = "info"

    @property
    def state_folder(self) -> Path:
        """There always is one, so that a forgotten setting cannot reset a privacy budget."""
        key = Path(self.key)
        return Path(self.state or (key / "state" if key.is_dir() else key.with_suffix(".state")))


class CloudConfig(ServiceConfig, frozen=True, kw_only=True):
    listen: str = DEFAULT_CLOUD_ADDRESS
    retention: str | float | None = None


class FogConfig(ServiceConfig, frozen=True, kw_only=True):
    listen: str = DEFAULT_FOG_ADDRESS
    cloud: str = DEFAULT_CLOUD_ADDRESS
    cloud_certificate: str
    scheduler: str | None = None


class TellerPolicy(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The settings of a `Policy` that bear on a teller."""

    max_epsilon: float = Policy().max_epsilon
    require_noise: bool = True

    def policy(self) -> Policy:
        most = self.max_epsilon
        return Policy(max_epsilon=most, total_epsilon=most, require_noise=self.require_noise)


class TellerConfig(FogConfig, frozen=True, kw_only=True):
    listen: str = DEFAULT_TELLER_ADDRESS
    advertise: str | None = None
    policy: TellerPolicy = field(default_factory=TellerPolicy)


class WorkerConfig(ServiceConfig, frozen=True, kw_only=True):
    fog: str = DEFAULT_FOG_ADDRESS
    fog_certificate: str
    trace: str
    check_in_every: str | float = CHECK_IN_EVERY
    policy: Policy = field(default_factory=Policy)
    columns: ReadOptions = field(default_factory=ReadOptions)

    def key_files(self) -> list[Path]:
        key = Path(self.key)
        if not (keys := sorted(key.glob("*.key")) if key.is_dir() else [key]):
            raise InputError(f"{key} holds no .key files")
        return keys


class RequesterConfig(PartyConfig, frozen=True, kw_only=True):
    cloud: str = DEFAULT_CLOUD_ADDRESS
    cloud_certificate: str
    timeout: float = 15.0


Config = TypeVar("Config", bound=PartyConfig)


def load_config(kind: type[Config], file: Path | None, flags: Mapping[str, Any]) -> Config:
    """A flag of None is not set. Paths in the file are relative to the file."""
    settings = {} if file is None else read_settings(file)
    _check_names(file, settings, kind)
    for name, value in flags.items():
        if isinstance(value, dict) and isinstance(settings.setdefault(name, {}), dict):
            settings[name] |= {key: each for key, each in value.items() if each is not None}
        elif value is not None and not isinstance(value, dict):
            settings[name] = str(value) if isinstance(value, Path) else value
    for each in msgspec.structs.fields(kind):
        if each.required and each.name not in settings:
            raise InputError(
                f"{each.name} is not set: give --{each.name.replace('_', '-')}, "
                f"HUSHPATH_{each.name.upper()}, or a configuration file that has it"
            )
    if isinstance(policy := settings.get("policy"), dict) and "budget_period" in policy:
        policy["budget_period"] = parse_duration("budget_period", policy["budget_period"])
    try:
        return msgspec.convert(settings, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{file or 'settings'}: {str(error).replace('$.', '')}") from None


def read_settings(file: Path) -> dict[str, Any]:
    text = read_text(file, "configuration")
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid TOML: {error}") from None
    if settings.pop("format", FORMAT) != FORMAT:
        raise InputError(f"{file}: format must be the number {FORMAT}; for more, upgrade Hushpath")
    for name in _PATHS:
        if isinstance(value := settings.get(name), str):
            if "\0" in value or not value:
                raise InputError(f"{file}: {name} is not a path")
            settings[name] = str(file.parent / os.path.expanduser(value))
    return settings


def _check_names(file: Path | None, settings: dict[str, Any], kind: Any) -> None:
    """A mistyped policy setting that was ignored would silently leave its default in force."""
    known = typing.get_type_hints(kind)
    for name, value in settings.items():
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"
            raise InputError(f"{file}: unknown setting {name[:40]!r}; {hint}")
        if isinstance(value, dict) and known[name] in (Policy, TellerPolicy, ReadOptions):
            _check_names(file, value, known[name])
