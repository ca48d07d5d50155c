"""Options that can also come from the environment or from a configuration file."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from hushpath.cli.options.groups import option
from hushpath.roles.service.config import Config, load_config


def setting(name: str, text: str, metavar: str | None, panel: str = "Settings") -> Any:
    """A flag with its HUSHPATH_ variable. Without `metavar`, it is a switch."""
    flag = f"--{name.replace('_', '-')}"
    flags = flag if metavar else f"{flag}/--no-{flag[2:]}"
    return option(
        panel, text, metavar, flags, envvar=f"HUSHPATH_{name.upper()}", show_default=False
    )


CloudAddress = Annotated[
    str | None, setting("cloud", "The cloud's address (tcp://127.0.0.1:7400).", "ADDRESS")
]
CloudCertificate = Annotated[
    Path | None, setting("cloud_certificate", "The cloud's certificate.", "FILE")
]


@dataclasses.dataclass(frozen=True, kw_only=True)
class PartyOptions:
    config: Annotated[
        Path | None, setting("config", "A TOML file. Flags and variables override it.", "FILE")
    ] = None
    key: Annotated[Path | None, setting("key", "This party's private key.", "FILE")] = None
    certificate: Annotated[
        Path | None, setting("certificate", "Its certificate (NAME.cert beside the key).", "FILE")
    ] = None

    revocations: Annotated[
        Path | None, setting("revocations", "The authority's list, read when it changes.", "FILE")
    ] = None
    authority_address: Annotated[
        str | None, setting("authority_address", "Where to renew and get the list.", "ADDRESS")
    ] = None
    authority_certificate: Annotated[
        Path | None, setting("authority_certificate", "Who must answer there.", "FILE")
    ] = None
    check_in_every: Annotated[
        str | None, setting("check_in_every", "How often to ask (1m; a worker 1h).", "DURATION")
    ] = None

    def load(self, kind: type[Config], **more_flags: object) -> Config:
        """The flags and variables over the configuration file."""
        flags = {name: value for name, value in vars(self).items() if name != "config"}
        return load_config(kind, self.config, flags | more_flags)
