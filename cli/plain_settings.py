"""Reads a service's settings without typer, which would be a sixth of a worker's memory.

Only settings that are plain text are read here. Anything else, and any mistake, is left to typer.
"""

from collections.abc import Mapping, Sequence

_COMMON = ("config", "key", "certificate", "state", "metrics", "log_format", "log_level")
PLAIN = {
    "cloud": (*_COMMON, "listen", "revocations"),
    "fog": (*_COMMON, "listen", "cloud", "cloud_certificate"),
    "worker": (*_COMMON, "fog", "fog_certificate", "trace"),
}
_PREFIX = "HUSHPATH_"


def plain_settings(arguments: Sequence[str], variables: Mapping[str, str]) -> dict[str, str] | None:
    """None unless this is a service's command line and nothing in it needs the full parser."""
    names = PLAIN.get(arguments[0], ())
    flags = {f"--{name.replace('_', '-')}": name for name in names}
    settings = {name: value for name in names if (value := variables.get(_PREFIX + name.upper()))}
    words = iter(arguments[1:])
    for word in words:
        flag, equals, value = word.partition("=")
        value = value if equals else next(words, "")
        if flag not in flags or not value or value.startswith("-"):
            return None
        settings[flags[flag]] = value
    return settings if names and not _sets_policy(variables) else None


def _sets_policy(variables: Mapping[str, str]) -> bool:
    from hushpath.protocol.task.policy import Policy

    return any(_PREFIX + name.upper() in variables for name in Policy.__struct_fields__)
