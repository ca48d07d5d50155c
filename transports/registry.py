"""Finds the transport for an address by its URL scheme, and never hands out an unsecured one."""

from importlib import import_module
from importlib.metadata import entry_points

from hushpath.protocol.errors import InputError
from hushpath.transports.addresses import unusable
from hushpath.transports.interface import Transport
from hushpath.transports.mover import ByteMover

ENTRY_POINT_GROUP = "hushpath.transports"

# Named and not imported: each brings a library of its own, and aiomqtt is an optional extra.
_BUILT_IN = {
    "tcp": ("zeromq.transport", "ZeroMqTransport"),
    "ipc": ("zeromq.transport", "ZeroMqTransport"),
    "memory": ("memory", "MemoryTransport"),
    "mqtt": ("mqtt", "MqttMover"),
    "mqtts": ("mqtt", "MqttMover"),
}


def secured(transport: Transport | ByteMover) -> Transport:
    """A transport as it is, or a byte mover inside the secure wrapper."""
    # The mover comes first, so that a class that claims to be both is still wrapped.
    if isinstance(transport, ByteMover):
        # Imported here, so that only those who use a mover load OpenSSL.
        from hushpath.transports.secure.transport import SecureTransport

        return SecureTransport(transport)
    if isinstance(transport, Transport):
        return transport
    raise InputError(
        f"a transport must be an instance of Transport or ByteMover, not {type(transport).__name__}"
    )


def transport_for(address: str) -> Transport:
    """A new transport for the address's scheme. Parties on `memory://` must share one."""
    scheme, separator, _ = address.partition("://")
    if not scheme or not separator:
        raise unusable(address, "SCHEME://..., such as tcp://127.0.0.1:7000")
    return secured(_built_in(scheme) if scheme in _BUILT_IN else _plugged_in(scheme))


def _built_in(scheme: str) -> Transport | ByteMover:
    module, name = _BUILT_IN[scheme]
    try:
        made: Transport | ByteMover = getattr(import_module(f"{__package__}.{module}"), name)()
    except ModuleNotFoundError as error:
        if error.name != "aiomqtt":
            raise
        raise InputError(f"{scheme}:// needs an extra: pip install 'hushpath[mqtt]'") from None
    return made


def _plugged_in(scheme: str) -> Transport | ByteMover:
    installed = entry_points(group=ENTRY_POINT_GROUP)
    found = {entry.value: entry for entry in installed.select(name=scheme)}
    if not found:
        known = ", ".join(sorted({*_BUILT_IN, *installed.names}))
        raise InputError(f"no transport is installed for {scheme}://; there are {known}")
    if len(found) > 1:
        raise InputError(f"{' and '.join(sorted(found))} both claim {scheme}://; uninstall one")
    [entry] = found.values()
    try:
        made: Transport | ByteMover = entry.load()()
    except Exception as error:
        raise InputError(f"cannot load {entry.value} for {scheme}://: {error!r}") from error
    return made
