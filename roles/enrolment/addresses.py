"""From a host as an operator writes it to what others dial, and to what its server binds."""

import ipaddress

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.transports.addresses import split_address, split_url, unusable

PORTS = {Role.AUTHORITY: 7399, Role.CLOUD: 7400, Role.FOG: 7401, Role.TELLER: 7402}
_FORM = "HOST, HOST:PORT, [IPV6]:PORT or a whole address such as tcp://north.example:7401"
_LONGEST = 300


def dialled_address(host: str, role: Role) -> str:
    address = host if "://" in host else f"tcp://{host}"
    if len(address) > _LONGEST or not address.isprintable() or " " in address:
        raise unusable(host[:80], _FORM)
    if not address.startswith("tcp://"):
        if role is Role.AUTHORITY:
            # The secure wrapper of the other transports admits only those who are certified.
            raise InputError("the authority is reached over tcp:// only")
        if "@" in address:
            raise InputError("an address that is handed to others must not hold a password")
        return address
    name, port = split_address(address, _FORM, PORTS[role])
    if address.rstrip("/") != f"tcp://{split_url(address, _FORM).netloc}" or "@" in address:
        raise unusable(host, _FORM)
    if port == 0 or name in ("*", "0.0.0.0", "::"):
        raise InputError(f"others cannot dial {host}: give this machine's name and a fixed port")
    return f"tcp://[{name}]:{port}" if ":" in name else f"tcp://{name}:{port}"


def bound_address(dialled: str) -> str:
    """Every interface, since the dialled host may be a gateway's. Loopback stays loopback."""
    if not dialled.startswith("tcp://") or is_local(dialled):
        return dialled
    host, port = split_address(dialled, _FORM)
    return f"tcp://[::]:{port}" if ":" in host else f"tcp://0.0.0.0:{port}"


def is_local(address: str) -> bool:
    if not address.startswith("tcp://"):
        return False
    number = _number(address)
    return number.is_loopback if number else split_address(address, _FORM)[0] == "localhost"


def name_in(address: str) -> str | None:
    """The first part of the host's name, if it has a name of its own."""
    if not address.startswith("tcp://") or is_local(address) or _number(address):
        return None
    return split_address(address, _FORM)[0].partition(".")[0]


def _number(address: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(split_address(address, _FORM)[0])
    except ValueError:
        return None
