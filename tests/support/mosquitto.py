"""A real Mosquitto on loopback, for one test."""

import os
import shutil
import socket
import subprocess
import time

import pytest


class Mosquitto:
    """A context manager. `settings` are more lines for the broker's configuration."""

    def __init__(self, folder, *settings, websockets=False):
        # Debian puts it in /usr/sbin, which is not on an ordinary user's path.
        self._program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not self._program:
            pytest.skip("Mosquitto is not installed")
        anywhere = "127.0.0.1", 0
        with socket.create_server(anywhere) as probe, socket.create_server(anywhere) as spare:
            self.port, spare_port = probe.getsockname()[1], spare.getsockname()[1]
        self.address = f"mqtt://127.0.0.1:{self.port}"
        self._log = folder / "mosquitto.log"
        self._configuration = folder / "mosquitto.conf"
        lines = [
            f"listener {self.port} 127.0.0.1",
            "set_tcp_nodelay true",
            # Started by root, it would become a user who cannot read the test's folder.
            "user root",
            *(settings or ["allow_anonymous true"]),
        ]
        if websockets:
            # It does not start without a plain port too, and without the family it would
            # take websockets on every interface.
            plain = f"listener {spare_port} 127.0.0.1"
            lines = [plain, *lines, "protocol websockets", "socket_domain ipv4"]
        self._configuration.write_text("\n".join(lines) + "\n")
        self._process = None

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        with self._log.open("a") as log:
            command = [self._program, "-c", self._configuration]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + 20
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self.port)).close()
            except ConnectionRefusedError:
                time.sleep(0.01)
            else:
                return
        self.stop()
        raise RuntimeError(f"Mosquitto did not start: {self._log.read_text()}")

    def stop(self):
        """As a crash would: without a word to its clients."""
        self._process.kill()
        self._process.wait()

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
