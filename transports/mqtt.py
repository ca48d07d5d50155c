"""MQTT as a byte mover. The secure wrapper goes around it, so the broker is not trusted."""

import asyncio
import contextlib
import itertools
import logging
import os
import secrets
import socket
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import aiomqtt

from hushpath.protocol.errors import InputError
from hushpath.transports.addresses import split_address, split_url, unusable
from hushpath.transports.mover import ByteMover, Hub, Pipe
from hushpath.transports.waiting import FIRST_RETRY_SECONDS, LINGER_SECONDS

PASSWORD_VARIABLE = "HUSHPATH_MQTT_PASSWORD"

_FORM = "mqtt://[USER@]HOST[:PORT][/PREFIX], without + or #"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_DEFAULT_PREFIX = "hushpath"
_MAX_PREFIX_BYTES = 1024
_MAX_ROUTE_CHARACTERS = 64
_KEEPALIVE_SECONDS = 30
_CONCURRENT_PUBLISHES = 64
_QUEUED_FRAMES = 256

_log = logging.getLogger(__name__)
# paho calls each broken link an error, which Python prints if a logger has no handler.
_paho_log = _log.getChild("paho")
_paho_log.addHandler(logging.NullHandler())


@dataclass(frozen=True, slots=True)
class _Place:
    host: str
    port: int
    tls: bool
    user: str | None
    prefix: str

    @classmethod
    def parse(cls, address: str) -> "_Place":
        parts = split_url(address, _FORM)
        if parts.password is not None:
            raise InputError(
                f"an address is shown and logged: put the password in {PASSWORD_VARIABLE}"
            )
        prefix = parts.path.strip("/") or _DEFAULT_PREFIX
        plain = prefix.isprintable() and len(prefix.encode()) <= _MAX_PREFIX_BYTES
        if parts.scheme not in _PORTS or not plain or set("+#?") & set(address):
            raise unusable(address, _FORM)
        host, port = split_address(address, _FORM, _PORTS[parts.scheme])
        if port == 0:
            raise unusable(address, _FORM)
        user = unquote(parts.username) if parts.username else None
        return cls(host, port, parts.scheme == "mqtts", user, prefix)


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt's own would watch the descriptor of a socket that has closed meanwhile."""

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch)


class _BrokerLink:
    """One connection to the broker. The last two levels of a topic are the route."""

    def __init__(
        self, place: _Place, topics: str, frame_bytes: int, on_frame: Callable[[str, bytes], None]
    ) -> None:
        # aiomqtt's iterator makes a task for each message, and its queue has no limit in bytes.
        class Dispatcher(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, message: aiomqtt.Message) -> None:
                route = "/".join(message.topic.value.split("/")[-2:])
                fits = len(message.payload) <= frame_bytes and len(route) <= _MAX_ROUTE_CHARACTERS
                if fits and not message.retain:
                    on_frame(route, message.payload)

        self._client = _Client(
            place.host,
            place.port,
            username=place.user,
            password=os.environ.get(PASSWORD_VARIABLE) if place.user else None,
            identifier=f"hushpath{secrets.token_hex(7)}",
            logger=_paho_log,
            queue_type=Dispatcher,
            keepalive=_KEEPALIVE_SECONDS,
            max_concurrent_outgoing_calls=_CONCURRENT_PUBLISHES,
            tls_params=aiomqtt.TLSParameters() if place.tls else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.pending_calls_threshold = _CONCURRENT_PUBLISHES + 1
        self._settled = asyncio.Event()
        self._up = False
        self._closing = False
        self._reason = "the link to the broker is closed"
        self.task = asyncio.create_task(self._run(topics))

    async def _run(self, topics: str) -> None:
        try:
            async with self._client:
                [granted] = await self._client.subscribe(topics)
                if getattr(granted, "is_failure", False):
                    raise aiomqtt.MqttError(f"it refused a subscription to {topics}")
                self._up = not self._closing
                self._settled.set()
                if self._up:
                    # The dispatcher leaves nothing to receive, so this ends with the link.
                    await anext(self._client.messages)
        except (aiomqtt.MqttError, OSError) as error:
            self._reason = f"no link to the broker: {error}"
            if not self._up:
                if isinstance(error, aiomqtt.MqttCodeError):
                    _log.warning("the broker refused the connection: %s", error)
                # Those who share the link also share this failure, and do not each try again.
                await asyncio.sleep(FIRST_RETRY_SECONDS)
        finally:
            self._up = False
            self._settled.set()

    def failure(self) -> ConnectionError:
        return ConnectionError(self._reason)

    async def ready(self) -> None:
        await self._settled.wait()
        if not self._up:
            raise self.failure()

    async def publish(self, topic: str, frame: bytes) -> None:
        if not self._up:
            raise self.failure()
        try:
            await self._client.publish(topic, frame)
        except aiomqtt.MqttError as error:
            raise ConnectionError(str(error)) from None

    async def close(self) -> None:
        self._closing = True
        # aiomqtt leaks its socket if it is cancelled while it connects.
        if not self._up:
            await asyncio.wait([self.task], timeout=LINGER_SECONDS)
        self.task.cancel()
        await asyncio.wait([self.task], timeout=LINGER_SECONDS)


class _Mailbox:
    """Frames for one end, and the news that its link has ended."""

    def __init__(self) -> None:
        self._queue: asyncio.Queue[tuple[str, bytes] | ConnectionError] = asyncio.Queue()

    def put(self, route: str, frame: bytes) -> None:
        if self._queue.qsize() < _QUEUED_FRAMES:
            self._queue.put_nowait((route, frame))

    def end(self, error: ConnectionError) -> None:
        self._queue.put_nowait(error)

    async def get(self) -> tuple[str, bytes]:
        item = await self._queue.get()
        if isinstance(item, ConnectionError):
            raise item
        return item


class _Hub(Hub):
    def __init__(self, address: str, frame_bytes: int) -> None:
        self.address = address
        place = _Place.parse(address)
        self._prefix = place.prefix
        self._mailbox = _Mailbox()
        self.link = _BrokerLink(place, f"{place.prefix}/up/+/+", frame_bytes, self._mailbox.put)
        self.link.task.add_done_callback(lambda _: self._mailbox.end(self.link.failure()))

    async def receive(self) -> tuple[Hashable, bytes]:
        return await self._mailbox.get()

    async def send(self, route: Hashable, frame: bytes) -> None:
        await self.link.publish(f"{self._prefix}/down/{route}", frame)

    async def close(self) -> None:
        await self.link.close()


class _Trunk:
    """The one link that a mover's pipes to one address share, however many they are."""

    def __init__(self, place: _Place, frame_bytes: int) -> None:
        self.prefix = place.prefix
        self.mailboxes: dict[str, _Mailbox] = {}
        name = secrets.token_hex(8)
        self.routes = (f"{name}/{number}" for number in itertools.count())
        self.link = _BrokerLink(place, f"{place.prefix}/down/{name}/+", frame_bytes, self._on_frame)
        self.link.task.add_done_callback(self._on_end)

    def _on_frame(self, route: str, frame: bytes) -> None:
        if mailbox := self.mailboxes.get(route):
            mailbox.put(route, frame)

    def _on_end(self, _task: object) -> None:
        for mailbox in self.mailboxes.values():
            mailbox.end(self.link.failure())


class _Pipe(Pipe):
    def __init__(self, trunk: _Trunk) -> None:
        self._trunk = trunk
        self._route = next(trunk.routes)
        self._mailbox = trunk.mailboxes[self._route] = _Mailbox()

    async def receive(self) -> bytes:
        return (await self._mailbox.get())[1]

    async def send(self, frame: bytes) -> None:
        await self._trunk.link.publish(f"{self._trunk.prefix}/up/{self._route}", frame)

    async def close(self) -> None:
        self._trunk.mailboxes.pop(self._route, None)


class MqttMover(ByteMover):
    """Addresses are `mqtt://host:port/prefix`, with one prefix for each listener."""

    def __init__(self) -> None:
        self._trunks: dict[tuple[str, int], _Trunk] = {}

    def check(self, address: str) -> None:
        _Place.parse(address)

    def address_for(self, base: str, name: str) -> str:
        prefix = _Place.parse(base).prefix
        return split_url(base, _FORM)._replace(path=f"/{prefix}/{name}").geturl()

    async def bind(self, address: str, frame_bytes: int) -> Hub:
        hub = _Hub(address, frame_bytes)
        async with contextlib.AsyncExitStack() as on_failure:
            on_failure.push_async_callback(hub.close)
            await hub.link.ready()
            on_failure.pop_all()
        return hub

    async def dial(self, address: str, frame_bytes: int) -> Pipe:
        trunk = self._trunks.get((address, frame_bytes))
        if trunk is None or trunk.link.task.done():
            trunk = self._trunks[address, frame_bytes] = _Trunk(_Place.parse(address), frame_bytes)
        await trunk.link.ready()
        return _Pipe(trunk)

    async def close(self) -> None:
        while self._trunks:
            await self._trunks.popitem()[1].link.close()
