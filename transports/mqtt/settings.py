"""How to reach a broker, as its address and the environment say."""

import hashlib
import ipaddress
import os
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from hushpath.protocol.errors import InputError
from hushpath.transports.addresses import split_address, split_url, unusable

FORM = "mqtt://[USER@]HOST[:PORT][/PREFIX][?SETTING=VALUE&...], without + or #"
# AWS IoT takes 128 kB.
DEFAULT_PACKET_BYTES = 128_000

_VARIABLE = "HUSHPATH_MQTT_"
_PASSWORD_VARIABLE = f"{_VARIABLE}PASSWORD"
_FILES = ("ca", "cert", "key")
_IN_ADDRESS = (*_FILES, "client_id", "max_packet", "websocket")
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_WEBSOCKET_PORTS = {"mqtt": 80, "mqtts": 443}
_DEFAULT_PREFIX = "hushpath"
_MAX_TEXT_BYTES = 1024
# The least has room for the longest topic, and the most is MQTT's own limit.
_PACKET_BYTES = range(2048, 2**28)

# The host that each general password has gone to. A fog node's two links have separate movers.
_password_hosts: dict[bytes, str] = {}


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    host: str
    port: int
    tls: bool
    prefix: str
    user: str | None
    password: str | None = field(repr=False)
    ca: str | None
    cert: str | None
    key: str | None
    client_id: str | None
    max_packet: int | None
    websocket: str | None

    @classmethod
    def of(cls, address: str) -> "Settings":
        prefix = prefix_of(address)
        parts = split_url(address, FORM)
        tls = parts.scheme == "mqtts"
        given = _read_query(parts.query)
        if not tls and given.keys() & _FILES:
            raise InputError("ca, cert and key are settings of TLS: write mqtts://")
        host, port = split_address(address, FORM, _PORTS[parts.scheme])

        def setting(name: str) -> str | None:
            return given.get(name) or _variable(name, host, parts.port)

        websocket, client_id = setting("websocket"), setting("client_id")
        if websocket and not re.fullmatch(r"/[!-~]*", websocket):
            raise InputError("websocket must be the broker's HTTP path, such as /mqtt")
        if websocket and parts.port is None:
            port = _WEBSOCKET_PORTS[parts.scheme]
        if client_id and not _is_plain(client_id):
            raise InputError(f"client_id must be printable, and at most {_MAX_TEXT_BYTES} bytes")
        ca, cert, key = (setting(name) if tls else None for name in _FILES)
        if key and not cert:
            raise InputError("key needs cert, the client certificate that it belongs to")
        user = unquote(parts.username) if parts.username else None
        return cls(
            host=host,
            port=port,
            tls=tls,
            prefix=prefix,
            user=user,
            password=_password(host, parts.port, tls) if user else None,
            ca=ca,
            cert=cert,
            key=key,
            client_id=client_id,
            max_packet=_packet_bytes(setting("max_packet")),
            websocket=websocket,
        )

    def require_files(self) -> None:
        for name, path in zip(_FILES, (self.ca, self.cert, self.key), strict=True):
            if path and not (os.path.isfile(path) and os.access(path, os.R_OK)):
                raise InputError(f"cannot read {path!r}, the MQTT setting {name}")


def prefix_of(address: str) -> str:
    if re.search(r"[?&]password=", address, re.IGNORECASE) or (
        split_url(address, FORM).password is not None
    ):
        raise InputError(
            f"an address is shown and logged: put the password in {_PASSWORD_VARIABLE}"
        )
    parts = split_url(address, FORM)
    prefix = parts.path.strip("/") or _DEFAULT_PREFIX
    wild = "#" in address or "+" in address.partition("?")[0]
    if parts.scheme not in _PORTS or parts.port == 0 or wild or not _is_plain(prefix):
        raise unusable(address, FORM)
    return prefix


def _is_plain(text: str) -> bool:
    return text.isprintable() and len(text.encode()) <= _MAX_TEXT_BYTES


def _read_query(query: str) -> dict[str, str]:
    given: dict[str, str] = {}
    for pair in query.split("&") if query else ():
        name, _, value = pair.partition("=")
        if name not in _IN_ADDRESS or name in given or not value:
            raise InputError(
                "after its ?, an MQTT address takes SETTING=VALUE, joined by &, "
                f"at most once for each of {', '.join(_IN_ADDRESS)}"
            )
        given[name] = unquote(value)
    return given


def _packet_bytes(text: str | None) -> int | None:
    if text and not (re.fullmatch(r"[0-9]{1,9}", text) and int(text) in _PACKET_BYTES):
        raise InputError(
            f"max_packet must be a number of bytes from {_PACKET_BYTES[0]} to {_PACKET_BYTES[-1]}"
        )
    return int(text) if text else None


def _variable_for(name: str, host: str) -> str:
    # A hyphen differs from a dot, or mqtt-example.org would get mqtt.example.org's password.
    ascii_host = host.encode("idna").decode().rstrip(".").replace("_", "___").replace("-", "__")
    return f"{_VARIABLE}{name}_{re.sub(r'[^A-Za-z0-9]', '_', ascii_host)}".upper()


def _own_variable(name: str, host: str, port: int | None) -> str | None:
    own = _variable_for(name, host)
    return (port and os.environ.get(f"{own}_{port}")) or os.environ.get(own) or None


def _variable(name: str, host: str, port: int | None) -> str | None:
    return _own_variable(name, host, port) or os.environ.get(_VARIABLE + name.upper()) or None


def _password(host: str, port: int | None, tls: bool) -> str | None:
    own = _own_variable("password", host, port)
    password = own or os.environ.get(_PASSWORD_VARIABLE)
    if not password:
        return password
    local = _is_loopback(host)
    if not (tls or local or _variable("allow_clear", host, port) == "1"):
        raise InputError(
            f"the password would go to {host} in the clear: write mqtts://, "
            f"or accept that with {_variable_for('allow_clear', host)}=1"
        )
    if not own:
        broker = "localhost" if local else host
        first = _password_hosts.setdefault(hashlib.sha256(os.fsencode(password)).digest(), broker)
        if first != broker:
            raise InputError(
                f"{_PASSWORD_VARIABLE} is for one broker, and {first} has it: "
                f"put the password for {host} in {_variable_for('password', host)}"
            )
    return password


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
