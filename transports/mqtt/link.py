"""One connection to a broker, and why it ended."""

import asyncio
import itertools
import logging
import secrets
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import WebsocketConnectionError

from hushpath.transports.failures import LinkError
from hushpath.transports.mqtt.parts import Joiner, split
from hushpath.transports.mqtt.settings import DEFAULT_PACKET_BYTES, Settings
from hushpath.transports.mqtt.tls import explain_tls, tls_context
from hushpath.transports.waiting import FIRST_RETRY_SECONDS, LINGER_SECONDS

# What follows a route in a topic. A released listener takes a mark for part of the route, and
# answers with the same one. So only from the other two does a client learn that it may split.
WHOLE_FROM_CLIENT = ".c"
WHOLE_FROM_LISTENER = ".l"
PART = ".p"

_MAX_ROUTE_CHARACTERS = 64
# MQTT's fixed header at its longest, the topic's length, and a mark.
_PACKET_OVERHEAD = 5 + 2 + 2
_KEEPALIVE_SECONDS = 30
_CONCURRENT_PUBLISHES = 64
_SERVER_UNAVAILABLE = 0x88
# If the link ends this soon after a packet this long, the packet is the suspect.
_SUSPECT_SECONDS = 5
_SUSPECT_BYTES = 4096

# paho calls each broken link an error, which Python prints if a logger has no handler.
_paho_log = logging.getLogger(f"{__package__}.paho")
_paho_log.addHandler(logging.NullHandler())

# A broker ends a connection when another comes with its id, and a fog node has two.
_ids_in_use: set[tuple[str, int, str]] = set()


class _HungUpError(aiomqtt.MqttError):
    pass


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt's own would watch the descriptor of a socket that has closed meanwhile."""

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch)

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        """aiomqtt's own would wait out its timeout for an answer that can no longer come."""
        super()._on_disconnect(*arguments, **options)
        answers: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values()]
        for answer in answers:
            if not answer.done():
                answer.set_exception(_HungUpError())
                # Nobody may be waiting for it.
                answer.exception()


class BrokerLink:
    """Passes on each frame with its route, the last two levels of its topic, and its mark."""

    def __init__(
        self,
        settings: Settings,
        topics: str,
        frame_bytes: int,
        on_frame: Callable[[str, str, bytes], None],
        warn: Callable[[str], None],
    ) -> None:
        self._settings = settings
        self._topics = topics
        self._frame_bytes = frame_bytes
        self._on_frame = on_frame
        self._warn = warn
        self._joiner = Joiner(frame_bytes)
        # One frame's parts at a time, so that the other end holds few unfinished ones.
        self._splitting = asyncio.Lock()
        self._tls_failures: list[ssl.SSLError] = []
        # The longest packet of the last few seconds, and when it stops being a suspect.
        self._suspect = 0, 0.0
        self._settled = asyncio.Event()
        self._accepted = False
        self._up = False
        self._closing = False
        self._failure = LinkError("the link to the broker is closed")
        self.task = asyncio.create_task(self._run())

    def failure(self) -> LinkError:
        return LinkError(str(self._failure), mistake=self._failure.mistake)

    async def ready(self) -> None:
        await self._settled.wait()
        if not self._up:
            raise self.failure()

    async def send(self, topic: str, mark: str, frame: bytes, *, may_split: bool) -> None:
        limit = self._settings.max_packet
        room = (limit or DEFAULT_PACKET_BYTES) - len(topic.encode()) - _PACKET_OVERHEAD
        if len(frame) <= room or not (may_split or limit):
            await self._publish(topic + mark, frame)
        elif may_split:
            async with self._splitting:
                for part in split(frame, room):
                    await self._publish(topic + PART, part)
        else:
            self._warn(
                "a frame over max_packet was dropped, as its receiver cannot join parts: "
                "upgrade that party"
            )

    async def close(self) -> None:
        self._closing = True
        # aiomqtt leaks its socket if it is cancelled while it connects.
        if not self._up:
            await asyncio.wait([self.task], timeout=LINGER_SECONDS)
        self.task.cancel()
        await asyncio.wait([self.task], timeout=LINGER_SECONDS)

    async def _publish(self, topic: str, payload: bytes) -> None:
        if not self._up:
            raise self.failure()
        if len(payload) >= _SUSPECT_BYTES and len(payload) >= self._suspect_bytes():
            self._suspect = len(payload), time.monotonic() + _SUSPECT_SECONDS
        try:
            await self._client.publish(topic, payload)
        except aiomqtt.MqttError as error:
            raise self._explain(error) from None

    def _take(self, message: aiomqtt.Message) -> None:
        route = "/".join(message.topic.value.split("/")[-2:])
        payload, now = message.payload, time.monotonic()
        if message.retain or len(payload) > self._frame_bytes or len(route) > _MAX_ROUTE_CHARACTERS:
            return
        self._joiner.forget_stale(now)
        if route.endswith((WHOLE_FROM_CLIENT, WHOLE_FROM_LISTENER)):
            self._on_frame(route[:-2], route[-2:], payload)
        elif not route.endswith(PART):
            self._on_frame(route, "", payload)
        elif frame := self._joiner.take(route, payload, now):
            self._on_frame(route[:-2], PART, frame)

    async def _run(self) -> None:
        claim = self._claim_id()
        try:
            self._client = await self._make_client(claim[2])
            async with self._client:
                self._accepted = True
                [granted] = await self._client.subscribe(self._topics)
                if getattr(granted, "is_failure", False):
                    raise LinkError(
                        f"the broker refused a subscription to {self._shown_topics()}: "
                        "check its access rules (ACL)",
                        mistake=True,
                    )
                self._up = not self._closing
                self._settled.set()
                if self._up:
                    # The dispatcher leaves nothing to receive, so this ends with the link.
                    await anext(self._client.messages)
        except (aiomqtt.MqttError, OSError) as error:
            self._failure = self._explain(error)
            if self._failure.mistake or self._suspect_bytes():
                self._warn(str(self._failure))
            if not self._up:
                # Those who share the link also share this failure, and do not each try again.
                await asyncio.sleep(FIRST_RETRY_SECONDS)
        finally:
            _ids_in_use.discard(claim)
            self._up = False
            self._settled.set()

    def _claim_id(self) -> tuple[str, int, str]:
        host, port = self._settings.host, self._settings.port
        first = self._settings.client_id or f"hushpath{secrets.token_hex(7)}"
        ids = itertools.chain([first], (f"{first}-{number}" for number in itertools.count(2)))
        claim = host, port, next(each for each in ids if (host, port, each) not in _ids_in_use)
        _ids_in_use.add(claim)
        return claim

    async def _make_client(self, identifier: str) -> _Client:
        settings, take = self._settings, self._take

        # aiomqtt's iterator makes a task for each message, and its queue has no limit in bytes.
        class Dispatcher(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, message: aiomqtt.Message) -> None:
                take(message)

        tls = None
        if settings.tls:
            tls = await asyncio.to_thread(tls_context, settings, self._tls_failures)
        client = _Client(
            settings.host,
            settings.port,
            username=settings.user,
            password=settings.password,
            identifier=identifier,
            logger=_paho_log,
            queue_type=Dispatcher,
            keepalive=_KEEPALIVE_SECONDS,
            max_concurrent_outgoing_calls=_CONCURRENT_PUBLISHES,
            tls_context=tls,
            transport="websockets" if settings.websocket else "tcp",
            websocket_path=settings.websocket,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = _CONCURRENT_PUBLISHES + 1
        return client

    def _shown_topics(self) -> str:
        """Without the link's random name, which would make each failure look new."""
        return self._topics.rsplit("/", 2)[0] + "/+/+"

    def _suspect_bytes(self) -> int:
        size, until = self._suspect
        return size if time.monotonic() < until else 0

    def _explain(self, error: Exception) -> LinkError:
        if isinstance(error, LinkError):
            return error
        if isinstance(error, MqttConnectError):
            if error.rc == _SERVER_UNAVAILABLE:
                return LinkError("no link to the broker: it says that it is unavailable")
            return LinkError(
                f"the broker refused the connection ({error.rc}): "
                "check the user, the password and the client id",
                mistake=True,
            )
        if self._up:
            return LinkError(f"the link to the broker ended: {self._suspects()}")
        # aiomqtt keeps only the text of what went wrong while it connected.
        cause = next(iter(self._tls_failures), error.__context__)
        if isinstance(cause, ssl.SSLError) and (failure := explain_tls(cause)):
            return failure
        if isinstance(cause, WebsocketConnectionError):
            return LinkError("the broker opened no websocket: check the port, the path and TLS")
        if self._accepted:
            return LinkError(
                f"the broker did not take a subscription to {self._shown_topics()}: "
                "check its access rules (ACL)"
            )
        if isinstance(error, _HungUpError) or isinstance(
            cause, ssl.SSLError | ConnectionResetError | BrokenPipeError
        ):
            return LinkError(
                "the broker hung up at once: check whether this port takes TLS or websockets, "
                "and whether it needs a client certificate or a certain client id"
            )
        return LinkError(f"no link to the broker: {error}")

    def _suspects(self) -> str:
        if size := self._suspect_bytes():
            return (
                f"a packet of over {size // 1000} kB had just left. If the broker's limit is "
                "lower, give it as max_packet"
            )
        twin = ", or another client has this client id" if self._settings.client_id else ""
        return f"it has stopped, or its access rules (ACL) forbid a topic{twin}"
