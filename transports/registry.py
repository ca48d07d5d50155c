"""Finds the transport for an address by its URL scheme."""

from importlib import import_module

from hushpath.protocol.errors import InputError
from hushpath.transports.addresses import unusable
from hushpath.transports.interface import Transport

ENTRY_POINT_GROUP = "hushpath.transports"

_BUILT_IN = {
    "tcp": ("zeromq", "ZeroMqTransport"),
    "ipc": ("zeromq", "ZeroMqTransport"),
    "memory": ("memory", "MemoryTransport"),
}


def transport_for(address: str) -> Transport:
    """A new transport for the address's scheme. Parties on `memory://` must share one."""
    scheme, separator, _ = address.partition("://")
    if not separator:
        raise unusable(address, "SCHEME://..., such as tcp://127.0.0.1:7000")
    if scheme not in _BUILT_IN:
        raise InputError(f"no transport is installed for {scheme}://")
    module, name = _BUILT_IN[scheme]
    transport: Transport = getattr(import_module(f"hushpath.transports.{module}"), name)()
    return transport
