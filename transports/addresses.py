"""Reads addresses of the form `scheme://host:port/path`."""

from urllib.parse import SplitResult, urlsplit

from hushpath.protocol.errors import InputError


def without_password(address: str) -> str:
    """The address as it may be shown."""
    scheme, separator, rest = address.partition("://")
    return scheme + separator + rest.rpartition("@")[2] if separator else address.rpartition("@")[2]


def unusable(address: str, form: str) -> InputError:
    return InputError(f"{without_password(address)!r} is not a usable address: write {form}")


def split_address(address: str, form: str, default_port: int | None = None) -> tuple[str, int]:
    """The host and the port. `form` tells the user what was expected."""
    parts = split_url(address, form)
    port = default_port if parts.port is None else parts.port
    if not parts.hostname or port is None:
        raise unusable(address, form)
    return parts.hostname, port


def split_url(address: str, form: str) -> SplitResult:
    try:
        parts = urlsplit(address)
        # Both raise if they are malformed.
        _ = parts.port, (parts.hostname or "").encode("idna")
    except ValueError:
        raise unusable(address, form) from None
    return parts
