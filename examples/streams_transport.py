"""A custom transport, streams://HOST:PORT. It only moves bytes: Hushpath adds the security."""

import asyncio
import contextlib
from collections.abc import Hashable

from hushpath.transports import ByteMover, Hub, Pipe, split_address

FORM = "streams://HOST:PORT"


class Stream(Pipe):
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, limit: int):
        self.reader, self.writer, self.limit = reader, writer, limit

    async def receive(self) -> bytes:
        async with asyncio.timeout(60):  # Hushpath pings, so silence means a dead link.
            size = int.from_bytes(await self.reader.readexactly(4))
            if size > self.limit:
                raise ConnectionError("the frame is too long")
            return await self.reader.readexactly(size)

    async def send(self, frame: bytes) -> None:
        self.writer.write(len(frame).to_bytes(4) + frame)
        await self.writer.drain()

    async def close(self) -> None:
        self.writer.close()


class StreamHub(Hub):
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.server: asyncio.Server
        self.readers: dict[Stream, asyncio.Task[None]] = {}
        self.frames: asyncio.Queue[tuple[Stream, bytes]] = asyncio.Queue(16)

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        stream = Stream(reader, writer, self.limit)
        self.readers[stream] = asyncio.create_task(self.read(stream))
        self.readers[stream].add_done_callback(lambda _: self.forget(stream))

    async def read(self, stream: Stream) -> None:
        with contextlib.suppress(OSError, EOFError):
            while True:
                await self.frames.put((stream, await stream.receive()))

    def forget(self, stream: Stream) -> None:
        del self.readers[stream]
        stream.writer.transport.abort()

    async def receive(self) -> tuple[Hashable, bytes]:
        return await self.frames.get()  # The stream itself is the route.

    async def send(self, route: Hashable, frame: bytes) -> None:
        if isinstance(route, Stream) and route in self.readers:
            await route.send(frame)

    async def close(self) -> None:
        self.server.close()
        for task in self.readers.values():
            task.cancel()


class StreamsMover(ByteMover):
    def check(self, address: str) -> None:
        split_address(address, FORM)

    async def bind(self, address: str, frame_bytes: int) -> Hub:
        host, port = split_address(address, FORM)
        hub = StreamHub(frame_bytes)
        hub.server = await asyncio.start_server(hub.accept, host, port, backlog=4096)
        hub.address = f"{address.rpartition(':')[0]}:{hub.server.sockets[0].getsockname()[1]}"
        return hub

    async def dial(self, address: str, frame_bytes: int) -> Pipe:
        return Stream(*await asyncio.open_connection(*split_address(address, FORM)), frame_bytes)
