"""The two ends over MQTT. The secure wrapper goes around them, so the broker is not trusted."""

import asyncio
import contextlib
import itertools
import logging
import secrets
from collections.abc import Callable, Hashable

from hushpath.transports.addresses import split_url
from hushpath.transports.mover import ByteMover, Hub, Pipe
from hushpath.transports.mqtt.link import WHOLE_FROM_CLIENT, WHOLE_FROM_LISTENER, BrokerLink
from hushpath.transports.mqtt.settings import FORM, Settings, prefix_of

_QUEUED_FRAMES = 256
_WARN_AGAIN_SECONDS = 600

_log = logging.getLogger(__package__)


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
    """Its routes end in a mark if their client can join parts."""

    def __init__(self, address: str, frame_bytes: int, warn: Callable[[str], None]) -> None:
        self.address = address
        settings = Settings.of(address)
        self._prefix = settings.prefix
        self._mailbox = _Mailbox()
        self.link = BrokerLink(settings, f"{self._prefix}/up/+/+", frame_bytes, self._take, warn)
        self.link.task.add_done_callback(lambda _: self._mailbox.end(self.link.failure()))

    def _take(self, route: str, mark: str, frame: bytes) -> None:
        self._mailbox.put(route + WHOLE_FROM_LISTENER if mark else route, frame)

    async def receive(self) -> tuple[Hashable, bytes]:
        return await self._mailbox.get()

    async def send(self, route: Hashable, frame: bytes) -> None:
        topic = f"{self._prefix}/down/{route}"
        mark = WHOLE_FROM_LISTENER if topic.endswith(WHOLE_FROM_LISTENER) else ""
        await self.link.send(topic.removesuffix(mark), mark, frame, may_split=bool(mark))

    async def close(self) -> None:
        await self.link.close()


class _Trunk:
    """The one link that a mover's pipes to one address share, however many they are."""

    def __init__(self, address: str, frame_bytes: int, warn: Callable[[str], None]) -> None:
        settings = Settings.of(address)
        self.prefix = settings.prefix
        self.pipes: dict[str, _Pipe] = {}
        name = secrets.token_hex(8)
        self.routes = (f"{name}/{number}" for number in itertools.count())
        topics = f"{self.prefix}/down/{name}/+"
        self.link = BrokerLink(settings, topics, frame_bytes, self._take, warn)
        self.link.task.add_done_callback(self._on_end)

    def _take(self, route: str, mark: str, frame: bytes) -> None:
        if pipe := self.pipes.get(route):
            pipe.may_split = mark != WHOLE_FROM_CLIENT
            pipe.mailbox.put(route, frame)

    def _on_end(self, _task: object) -> None:
        for pipe in self.pipes.values():
            pipe.mailbox.end(self.link.failure())


class _Pipe(Pipe):
    def __init__(self, trunk: _Trunk) -> None:
        self.mailbox = _Mailbox()
        self.may_split = False
        self._trunk = trunk
        self._route = next(trunk.routes)
        trunk.pipes[self._route] = self

    async def receive(self) -> bytes:
        return (await self.mailbox.get())[1]

    async def send(self, frame: bytes) -> None:
        topic = f"{self._trunk.prefix}/up/{self._route}"
        await self._trunk.link.send(topic, WHOLE_FROM_CLIENT, frame, may_split=self.may_split)

    async def close(self) -> None:
        self._trunk.pipes.pop(self._route, None)


class MqttMover(ByteMover):
    """Addresses are `mqtt://host:port/prefix`, with one prefix for each listener."""

    def __init__(self) -> None:
        self._trunks: dict[tuple[str, int], _Trunk] = {}
        self._warned: dict[str, float] = {}

    def check(self, address: str) -> None:
        Settings.of(address).require_files()

    def address_for(self, base: str, name: str) -> str:
        prefix = prefix_of(base)
        return split_url(base, FORM)._replace(path=f"/{prefix}/{name}").geturl()

    def explain_silence(self, address: str) -> str:
        # In MQTT 3.1.1 a broker may drop a forbidden message without a word, as Mosquitto does.
        prefix = prefix_of(address)
        return (
            "the broker is reached, but nothing answers: check that the server runs with this "
            f"prefix, and that the broker's access rules (ACL) let {prefix}/up/+/+ pass to it "
            f"and {prefix}/down/+/+ back"
        )

    async def bind(self, address: str, frame_bytes: int) -> Hub:
        hub = _Hub(address, frame_bytes, self._warn)
        async with contextlib.AsyncExitStack() as on_failure:
            on_failure.push_async_callback(hub.close)
            await hub.link.ready()
            on_failure.pop_all()
        return hub

    async def dial(self, address: str, frame_bytes: int) -> Pipe:
        trunk = self._trunks.get((address, frame_bytes))
        if trunk is None or trunk.link.task.done():
            trunk = self._trunks[address, frame_bytes] = _Trunk(address, frame_bytes, self._warn)
        await trunk.link.ready()
        return _Pipe(trunk)

    async def close(self) -> None:
        while self._trunks:
            await self._trunks.popitem()[1].link.close()

    def _warn(self, trouble: str) -> None:
        """For the ends that report no status, such as a listener that has lost its link."""
        now = asyncio.get_running_loop().time()
        self._warned = {each: until for each, until in self._warned.items() if until > now}
        if trouble not in self._warned:
            self._warned[trouble] = now + _WARN_AGAIN_SECONDS
            _log.warning("%s", trouble)
