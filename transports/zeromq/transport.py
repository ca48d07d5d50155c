"""ZeroMQ with CURVE, the default transport."""

import asyncio
import errno
import os
import re
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from weakref import WeakValueDictionary

import zmq

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.transports.addresses import split_address, split_url, unusable
from hushpath.transports.failures import cannot_listen, is_mistake
from hushpath.transports.interface import Connection, Limits, LinkStatus, Listener, Transport
from hushpath.transports.zeromq.connection import ZeroMqConnection
from hushpath.transports.zeromq.descriptors import require_descriptors
from hushpath.transports.zeromq.listener import ZeroMqListener
from hushpath.transports.zeromq.names import (
    NamedConnection,
    NamedServer,
    endpoint_of,
    is_name,
    look_up,
)
from hushpath.transports.zeromq.sockets import Context

# The link and the socket's mailbox, which is an eventfd on Linux and a socket pair elsewhere.
# `on_status` adds two more mailboxes. A listener takes one descriptor for each peer.
DESCRIPTORS_PER_CONNECTION = 2 if sys.platform == "linux" else 3

_FORM = "tcp://HOST:PORT or ipc://PATH"
_IPC = "ipc://"


class ZeroMqTransport(Transport):
    """Addresses are `tcp://host:port`, where port 0 picks a free one, and `ipc://path`."""

    def __init__(self) -> None:
        # Made on first use, since a context does not survive a fork.
        self._context: Context | None = None
        self._listeners: list[ZeroMqListener] = []
        self._connections: set[ZeroMqConnection] = set()
        self._names: WeakValueDictionary[tuple[str, bytes], NamedServer] = WeakValueDictionary()

    async def listen(self, address: str, identity: Identity, limits: Limits) -> Listener:
        require_descriptors()
        listener = ZeroMqListener(identity, limits)
        try:
            _bind_first(listener, await _endpoints_to_bind(address))
        except BaseException as error:
            await listener.close()
            if isinstance(error, OSError | zmq.ZMQError):
                raise cannot_listen(address, error, _reason(error)) from None
            raise
        self._listeners = [each for each in self._listeners if not each.closed] + [listener]
        return listener

    async def connect(
        self,
        address: str,
        identity: Identity,
        server: Certificate,
        limits: Limits,
        on_status: Callable[[LinkStatus], None] | None = None,
    ) -> Connection:
        host, port = ("", -1) if _ipc_path(address) else _host_and_port(address)
        if port == 0:
            raise InputError(f"cannot connect to {address}: give the port that the server is on")
        require_descriptors(DESCRIPTORS_PER_CONNECTION * (len(self._connections) + 1))
        if self._context is None:
            self._context = zmq.Context()
            self._context.set(zmq.MAX_SOCKETS, self._context.get(zmq.SOCKET_LIMIT))
        rest = identity, server, limits, on_status, self._connections.discard
        connection: ZeroMqConnection
        if is_name(host):
            name = self._names.setdefault((address, server.peer), NamedServer(host, port))
            connection = NamedConnection(self._context, name, *rest)
        else:
            endpoint = address.rstrip("/") if host else address
            connection = ZeroMqConnection(self._context, endpoint, *rest)
        self._connections.add(connection)
        try:
            connection.dial()
        except zmq.ZMQError as error:
            await connection.close()
            raise InputError(f"cannot connect to {address}: {_reason(error)}") from None
        return connection

    def address_for(self, base: str, name: str) -> str:
        return f"{base}-{name}" if base.startswith(_IPC) else base

    async def close(self) -> None:
        for connection in list(self._connections):
            await connection.close()
        for listener in self._listeners:
            await listener.close()
        context, self._context = self._context, None
        if context:
            await asyncio.to_thread(context.term)


def _reason(error: OSError | zmq.ZMQError) -> str:
    return str(error.strerror or error).partition(" (addr=")[0].lower()


def _ipc_path(address: str) -> str:
    return address.removeprefix(_IPC) if address.startswith(_IPC) else ""


def _host_and_port(address: str) -> tuple[str, int]:
    parts = split_url(address, _FORM)
    if address.rstrip("/") != f"tcp://{parts.netloc}" or "@" in address:
        raise unusable(address, _FORM)
    return split_address(address, _FORM)


async def _endpoints_to_bind(address: str) -> list[str]:
    if path := _ipc_path(address):
        _require_vacant(Path(path))
        return [address]
    host, port = _host_and_port(address)
    if is_name(host):
        return await look_up(host, port)
    if not re.fullmatch(r"\*|[\w.:%-]+", host):
        raise unusable(address, _FORM)
    return [endpoint_of(host, port)]


def _bind_first(listener: ZeroMqListener, endpoints: list[str]) -> None:
    """Skips the addresses that this host lacks. A taken port is no reason to listen elsewhere."""
    for endpoint in endpoints:
        try:
            listener.bind(endpoint)
        except zmq.ZMQError as error:
            if is_mistake(error) or endpoint == endpoints[-1]:
                raise
        else:
            return


def _require_vacant(path: Path) -> None:
    """libzmq deletes whatever is at the path, be it a live socket or somebody's file."""
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            try:
                probe.connect(os.fspath(path))
            except ConnectionRefusedError:
                return
    if os.path.lexists(path):
        raise OSError(errno.EADDRINUSE, "address already in use")
