"""A deployment on loopback, made with `init`, whose authority serves from a thread."""

import asyncio
import contextlib
import socket
import threading

from hushpath.protocol.enrolment.desk import Desk
from hushpath.roles.enrolment.serving import serve_authority

from support.commands import in_process
from support.processes import free_ports, wait_for


class LocalDeployment:
    """Its folder must be the current one."""

    def __init__(self, folder, capsys, *flags):
        self.folder, self._capsys = folder, capsys
        self.ports = dict(zip(("at", "cloud", "fog", "teller"), free_ports(4), strict=True))
        hosts = [f"--{role}=127.0.0.1:{port}" for role, port in self.ports.items()]
        self.run("init", *hosts, *flags)

    def run(self, *words, status=0):
        """Standard output, and standard error."""
        got, out, err = in_process(self._capsys, *words)
        assert got == status, err
        return out, err

    def invite(self, *words, role="worker"):
        return self.run("authority", "invite", "--role", role, *words)[0].split()

    @contextlib.contextmanager
    def serving(self, folder=None, **options):
        loop = asyncio.new_event_loop()
        address = f"tcp://127.0.0.1:{self.ports['at']}"
        folder = (folder or self.folder) / "authority"
        serving = loop.create_task(serve_authority(folder, address, Desk(**options)))
        thread = threading.Thread(target=loop.run_until_complete, args=[asyncio.wait([serving])])
        thread.start()
        try:
            wait_for(lambda: serving.result() if serving.done() else self._listens(), "its port")
            yield
        finally:
            loop.call_soon_threadsafe(serving.cancel)
            thread.join()
            loop.close()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.ports["at"])) == 0
