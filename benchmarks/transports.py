"""Many peers on one listener: time to connect, round trips a second, CPU and memory.

python benchmarks/transports.py [--address ADDRESS] [--peers N] [--hosts N] [--rounds N]
"""

import argparse
import asyncio
import multiprocessing
import resource
import time

import psutil

from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.transports import Limits, transport_for

DEADLINE_SECONDS = 300
MESSAGE = bytes(500)


def authority():
    return Authority(PrivateKeys(bytes(32)))


class Meter:
    def __init__(self, party, peers):
        self.party, self.peers = party, peers
        self.memory = psutil.Process().memory_info().rss
        self.clock, self.cpu = time.perf_counter(), time.process_time()

    def report(self, step, count):
        seconds, cpu = time.perf_counter() - self.clock, time.process_time() - self.cpu
        memory = (psutil.Process().memory_info().rss - self.memory) / self.peers / 1024
        print(
            f"{self.party:8} {count:7} {step:11} in {seconds:5.1f} s, "
            f"{cpu / count * 1e6:5.0f} µs of CPU each, {memory:3.0f} KiB a peer",
            flush=True,
        )
        self.clock, self.cpu = time.perf_counter(), time.process_time()


async def echo(connection, rounds):
    for _ in range(rounds):
        await connection.receive()
        connection.send(MESSAGE)


async def host(address, server, peers, rounds):
    transport, issuer = transport_for(address), authority()
    identities = [issuer.enrol("worker", Role.WORKER, 2**40) for _ in range(peers)]
    meter = Meter("host", peers)
    connections = []
    for identity in identities:
        connections.append(await transport.connect(address, identity, server, Limits()))
        connections[-1].send(b"hello")
    await asyncio.gather(*(echo(connection, 1) for connection in connections))
    meter.report("connections", peers)
    await asyncio.gather(*(echo(connection, rounds) for connection in connections))
    meter.report("round trips", peers * rounds)
    await asyncio.gather(*(connection.receive() for connection in connections))
    await transport.close()


def run(main, *arguments):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65536), hard))
    asyncio.run(asyncio.wait_for(main(*arguments), DEADLINE_SECONDS))


async def serve(options):
    identity = authority().enrol("fog", Role.FOG, 2**40)
    transport = transport_for(options.address)
    listener = await transport.listen(options.address, identity, Limits(message_bytes=2**20))
    each = options.peers // options.hosts
    work = host, listener.address, identity.certificate, each, options.rounds
    spawner = multiprocessing.get_context("spawn")
    hosts = [spawner.Process(target=run, args=work, daemon=True) for _ in range(options.hosts)]
    for process in hosts:
        process.start()
    meter = Meter("listener", each * options.hosts)
    peers = set()
    while len(peers) < meter.peers:
        peer, _ = await listener.receive()
        listener.confirm(peer)
        peers.add(peer)
    for number in range(1 + options.rounds):
        for peer in peers:
            listener.send(peer, MESSAGE)
        for _ in peers:
            await listener.receive()
        if number == 0:
            meter.report("connections", len(peers))
    meter.report("round trips", len(peers) * options.rounds)
    for peer in peers:
        listener.send(peer, b"done")
    for process in hosts:
        await asyncio.to_thread(process.join)
    await transport.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--address", default="tcp://127.0.0.1:0", help="on loopback")
    parser.add_argument("--peers", type=int, default=10_000)
    parser.add_argument("--hosts", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5)
    run(serve, parser.parse_args())
