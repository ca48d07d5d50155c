"""Role processes on loopback: starting, watching and ending them."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

BIN = str(Path(sys.executable).parent)


def wait_for(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, (
            f"gave up waiting for {what() if callable(what) else what}"
        )
        time.sleep(0.02)
    return outcome


def free_ports(count):
    """Below the ephemeral range, so that no outgoing connection takes one during a restart."""
    ports = []
    for port in range(20_000 + os.getpid() % 500 * 20, 32_000):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports.append(port)
        if len(ports) == count:
            return ports
    raise OSError("no free ports")


class Service:
    """A process in a group of its own, with its output in a file."""

    def __init__(self, command, log, **options):
        self._command, self._log, self._options = list(map(str, command)), log, options
        self.start()

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, stdout=log, stderr=log, start_new_session=True, **self._options
            )

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, text, count=1):
        wait_for(lambda: self.log.count(text) >= count, lambda: f"{text!r} in:\n{self.log}")

    def terminate(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
