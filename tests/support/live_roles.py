"""The real actors, all in the test's event loop."""

import asyncio
import time
import urllib.error
import urllib.request
from contextlib import AsyncExitStack

from hushpath import Cloud, FogNode, Policy, Requester, Timing, Worker
from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.transports import transport_for

AT_ONCE = Timing(settle=0, grace=4)
LENIENT = Policy(min_g=3, min_group=3, max_epsilon=20)


async def until(condition, seconds=60):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.01)


class LiveRoles(AsyncExitStack):
    """A cloud, a fog node and a requester. Workers are added one by one."""

    def __init__(self, address="tcp://127.0.0.1:0", **cloud_options):
        super().__init__()
        self.authority = Authority(PrivateKeys.generate())
        self.identities = {}
        self.transport = transport_for(address)
        self.push_async_callback(self.transport.close)
        self._address, self._cloud_options = address, cloud_options

    def enrol(self, name, role):
        self.identities[name] = self.authority.enrol(name, role, time.time() + 3600)
        return self.identities[name]

    async def __aenter__(self):
        start = self.enter_async_context
        self.cloud = await start(
            Cloud(self.enrol("cloud", Role.CLOUD), **self._server("cloud"), **self._cloud_options)
        )
        to_cloud = {
            "cloud": self.cloud.address,
            "cloud_certificate": self.identities["cloud"].certificate,
        }
        self.fog = await start(
            FogNode(self.enrol("fog", Role.FOG), **self._server("fog"), **to_cloud)
        )
        identity = self.enrol("planner", Role.REQUESTER)
        self.requester = await start(
            Requester(identity, transport=self.transport, timeout=60, **to_cloud)
        )
        await self.fog.enrolled()
        return self

    async def worker(self, source, **options):
        name = f"w{len(self.identities) - 3}"
        settings = {
            "fog": self.fog.address,
            "fog_certificate": self.identities["fog"].certificate,
            "state": None,
            "policy": LENIENT,
            "transport": self.transport,
        }
        worker = Worker(self.enrol(name, Role.WORKER), source=source, **settings | options)
        await self.enter_async_context(worker)
        await worker.enrolled()
        return worker

    async def run(self, task):
        async with asyncio.timeout(90):
            return await self.requester.wait((await self.requester.submit(task)).id)

    def _server(self, name):
        listen = self.transport.address_for(self._address, name)
        return {"listen": listen, "state": None, "transport": self.transport}


def fetch(url):
    """The status and the text, never through a proxy."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
