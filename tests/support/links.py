"""What the tests of transports share."""

import asyncio
import contextlib
import runpy
import socket
from pathlib import Path

from hushpath.transports import ByteMover, Hub, Pipe
from hushpath.transports.conformance_bench import LIMITS, Bench, Client

STREAMS_EXAMPLE = Path(__file__).parents[2] / "examples" / "streams_transport.py"


def streams_mover():
    return runpy.run_path(str(STREAMS_EXAMPLE))["StreamsMover"]()


@contextlib.asynccontextmanager
async def bench_for(transport, address):
    bench = Bench((transport, address), patience=30)
    async with bench.running():
        yield bench


async def dial(bench, address):
    """A client of `address`, whether or not the bench listens there."""
    identity, states = bench.enrol(), []
    end = await bench.transport.connect(
        address, identity, bench.server.certificate, LIMITS, states.append
    )
    return Client(identity, end, states)


async def exchange(bench, client, message):
    client.end.send(message)
    await bench.expect(client, message)
    bench.listener.send(client.peer, message)
    await bench.expect_reply(client, message)


async def drain(end, seconds=0.02):
    """What arrives until there is a pause."""
    arrived = []
    with contextlib.suppress(TimeoutError):
        while True:
            async with asyncio.timeout(seconds):
                arrived.append(await end.receive())
    return arrived


async def stays_silent(end, seconds=0.1):
    return not await drain(end, seconds)


class Names(dict):
    """Stands in for the name server: a name's value is its list of loopback addresses."""

    def __init__(self, monkeypatch):
        self.asked = []
        real = socket.getaddrinfo

        def look_up(host, port, family=0, type=0, proto=0, flags=0):
            self.asked.append(host)
            found = []
            for each in self.get(host, [host]):
                with contextlib.suppress(socket.gaierror):
                    found += real(each, port, family, type, proto, socket.AI_NUMERICHOST)
            if not found:
                raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
            return found

        monkeypatch.setattr(socket, "getaddrinfo", look_up)


class Network(ByteMover):
    """A byte mover in memory. `meddle(frame)` gives the frames that arrive in a frame's place."""

    def __init__(self):
        self.meddle = lambda frame: [frame]
        self.hub = None
        self.pipes = []
        self.sent_up, self.sent_down = [], []

    def check(self, address):
        pass

    async def bind(self, address, frame_bytes):
        self.hub = _NetworkHub(self, address)
        return self.hub

    async def dial(self, address, frame_bytes):
        self.pipes.append(_NetworkPipe(self))
        return self.pipes[-1]


class _NetworkEnd:
    def __init__(self, network, address=None):
        self.network = network
        self.address = address
        self.arrivals = asyncio.Queue()

    async def receive(self):
        arrival = await self.arrivals.get()
        if isinstance(arrival, Exception):
            raise arrival
        return arrival

    async def close(self):
        pass


class _NetworkHub(_NetworkEnd, Hub):
    async def send(self, route, frame):
        self.network.sent_down.append(frame)
        if route in self.network.pipes:
            for each in self.network.meddle(frame):
                route.arrivals.put_nowait(each)


class _NetworkPipe(_NetworkEnd, Pipe):
    async def send(self, frame):
        self.network.sent_up.append(frame)
        for each in self.network.meddle(frame):
            self.network.hub.arrivals.put_nowait((self, each))
