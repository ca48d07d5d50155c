"""How much one enrolled worker that misbehaves slows a task, and what it costs the fog node.

Usage: python benchmarks/abuse.py [--grace SECONDS] [MODE ...]

The misbehaving worker runs at low priority, since in earnest it would have a machine of its own.
"""

import argparse
import asyncio
import multiprocessing
import os
import time

import psutil
import zmq
from measuring import peak_mb

from hushpath import Task, Timing
from hushpath.protocol.identity.certificates import Role, read_certificate
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Hello, Offer
from hushpath.protocol.wire.signed_task import JOINED, read_assignment
from hushpath.roles.replay.launcher import ChildProcess, Launcher
from hushpath.roles.replay.players import Replay
from hushpath.traces.city import demo_city

MODES = ("none", "flood", "garbage", "large", "multipart", "deaf")
WORKERS = 600
LONGEST = 120
MOST_MESSAGES = 50_000_000


def misbehave(mode: str, address: str, fog_key: bytes, seed: bytes, certificate: bytes) -> None:
    """Joins the task, never reads again, and sends as fast as the fog node will take it."""
    os.nice(19)
    keys, socket = PrivateKeys(seed), zmq.Context().socket(zmq.DEALER)
    socket.curve_secretkey = keys.transport.private_bytes_raw()
    socket.curve_publickey, socket.curve_serverkey = keys.public.transport, fog_key
    socket.sndhwm, socket.rcvhwm, socket.rcvtimeo = 16, 1, LONGEST * 1000
    socket.connect(address)
    socket.send(codec.encode(Hello(certificate, b"")))
    while not isinstance(offer := codec.decode(socket.recv()), Offer):
        pass
    hello = codec.encode(
        Hello(certificate, codec.pack_standings({read_assignment(offer).id: JOINED}))
    )
    large = zmq.Frame(os.urandom(codec.MAX_WORKER_MESSAGE_BYTES))
    socket.send(hello)
    end = time.monotonic() + LONGEST
    for _ in range(MOST_MESSAGES):
        if time.monotonic() > end:
            break
        match mode:
            case "flood":
                socket.send(hello)
            case "garbage":
                socket.send(os.urandom(200))
            case "large":
                socket.send(large, copy=False)
            case "multipart":
                socket.send_multipart([large] * 2000, copy=False)
                socket.send(hello)
            case _:
                time.sleep(1)


class HostsAndOneMore:
    """Local worker hosts. The first to begin also starts the misbehaving worker."""

    slots = 2

    def __init__(self, mode: str, replay: Replay) -> None:
        self.mode, self.replay, self.offender = mode, replay, None

    def __call__(self, name: str) -> "Host":
        return Host(name, self)

    def offend(self, orders) -> None:
        if self.offender is None and self.mode != "none":
            own, fog = self.replay.enrol("x", Role.WORKER), read_certificate(orders.fog_certificate)
            arguments = self.mode, orders.address, fog.peer, own.keys.seed, own.certificate.encoded
            self.offender = multiprocessing.get_context("spawn").Process(
                target=misbehave, args=arguments
            )
            self.offender.start()


class Host:
    def __init__(self, name: str, hosts: HostsAndOneMore) -> None:
        self.name, self.hosts = name, hosts

    async def begin(self, orders) -> str:
        self.child = await ChildProcess.start(self.name)
        self.watch, self.end = self.child.watch, self.child.end
        self.hosts.offend(orders)
        await asyncio.sleep(3)
        return await self.child.begin(orders)


async def one_task(mode: str, grace: float) -> tuple[float, float]:
    city = demo_city(WORKERS)
    task = Task(places=city.places, timing=Timing(round=60, grace=grace, settle=0.5, patience=60))
    replay = Replay.plan(task, city)
    hosts, moments, peaks = HostsAndOneMore(mode, replay), [], []

    def on_status(status) -> None:
        moments.append(time.monotonic())
        ours = [
            each
            for each in psutil.Process().children()
            if "hushpath.roles.replay.child" in each.cmdline()
        ]
        peaks.append(peak_mb(sorted(each.pid for each in ours)[1]))

    try:
        result = await Launcher(replay, remote_hosts=hosts).run(lambda _: None, on_status)
    finally:
        if hosts.offender is not None:
            assert hosts.offender.is_alive()
            hosts.offender.kill()
    assert result.state == "done"
    for level in result.levels:
        # The one dropout allowed is the misbehaving worker, which joined and never answers.
        turnout = level.workers, level.participants - level.counted, level.dropouts
        assert turnout == (WORKERS, 0, int(mode != "none")), turnout
    return moments[-1] - moments[0], max(peaks)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--grace", type=float, default=1)
    parser.add_argument("modes", nargs="*")
    options, calm = parser.parse_args(), None
    for mode in ["none", *options.modes] if options.modes else MODES:
        seconds, peak = asyncio.run(one_task(mode, options.grace))
        calm = calm or seconds
        print(f"{mode:10}{seconds:5.1f} s, {seconds / calm:.2f} times; fog node {peak:.0f} MB")


if __name__ == "__main__":
    main()
