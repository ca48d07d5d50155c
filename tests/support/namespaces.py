"""Hosts in network namespaces of their own, joined by a bridge in one more."""

import contextlib
import os
import shutil
import subprocess

import pytest

IP = shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")


class Namespaces(contextlib.ExitStack):
    def __init__(self, hosts):
        super().__init__()
        self.addresses = {host: f"10.77.0.{number}" for number, host in enumerate(hosts, 1)}
        self._switch = self._name("switch")

    def __enter__(self):
        if IP is None:
            pytest.skip("iproute2 is not installed")
        try:
            self._build()
        except subprocess.CalledProcessError as error:
            self.close()
            pytest.skip(f"network namespaces cannot be made here: {error.stderr.strip()}")
        return self

    def prefix(self, host):
        return [IP, "netns", "exec", self._name(host)]

    def cut(self, host):
        """Packets vanish, and neither end is told."""
        self._ip("-n", self._switch, "link", "set", self._port(host), "nomaster")

    def restore(self, host):
        self._ip("-n", self._switch, "link", "set", self._port(host), "master", "bridge0")

    def _build(self):
        self._add(self._switch)
        self._ip("-n", self._switch, "link", "add", "bridge0", "up", "type", "bridge")
        for host, address in self.addresses.items():
            name, port = self._name(host), self._port(host)
            self._add(name)
            self._ip(
                "-n", self._switch, *f"link add {port} up type veth peer eth0 netns {name}".split()
            )
            self.restore(host)
            self._ip("-n", name, "address", "add", f"{address}/24", "dev", "eth0")
            for link in ("lo", "eth0"):
                self._ip("-n", name, "link", "set", link, "up")

    def _add(self, name):
        self._ip("netns", "add", name)
        self.callback(self._ip, "netns", "delete", name)

    def _port(self, host):
        return f"port{list(self.addresses).index(host)}"

    @staticmethod
    def _name(host):
        return f"hushpath-{os.getpid()}-{host}"

    @staticmethod
    def _ip(*words):
        subprocess.run([IP, *words], check=True, capture_output=True, text=True)
