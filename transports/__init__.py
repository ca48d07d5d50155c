"""Authenticated bytes between peers. docs/transports.md tells how to plug in your own."""

from hushpath.transports.addresses import split_address
from hushpath.transports.failures import LinkError
from hushpath.transports.interface import Connection, Limits, LinkStatus, Listener, Transport
from hushpath.transports.memory import MemoryTransport
from hushpath.transports.mover import ByteMover, Hub, Pipe
from hushpath.transports.registry import secured, transport_for

__all__ = [
    "ByteMover",
    "Connection",
    "Hub",
    "Limits",
    "LinkError",
    "LinkStatus",
    "Listener",
    "MemoryTransport",
    "Pipe",
    "Transport",
    "secured",
    "split_address",
    "transport_for",
]
