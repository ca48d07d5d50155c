"""Runs the commands of docs/deploy.md, with a folder for each machine."""

import contextlib
import json
import os
import re
import stat
import subprocess
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from support.namespaces import Namespaces
from support.processes import BIN, Service, free_ports

PAGE = (Path(__file__).parents[2] / "docs/deploy.md").read_text()
BLOCKS = re.findall(r"```sh\n# on (\w+)\S*\n(.*?)```", PAGE, re.S)
MACHINES = list(dict.fromkeys(machine for machine, _ in BLOCKS))
SERVERS = {"cloud": 7400, "north": 7401, "south": 7401, "tally": 7402}
STEP = 2
# Copies between the machines' folders.
SCP = """#!/bin/bash
files=()
for word in "$@"; do
  [[ $word == *.example:* ]] && word="../${word/.example:/\\/}"
  files+=($word)
done
exec cp "${files[@]}"
"""
CELLS = {"r0c0": "40.5,-74.2", "r1c1": "40.6,-74.05", "r2c1": "40.75,-74", "r3c2": "40.85,-73.9"}
ROUTES = {
    "van": [("r2c1", "r3c2", "r2c1")] * 10,
    "bike": [("r0c0", "r1c1", "r1c1")] * 10,
}


class Deployment(contextlib.ExitStack):
    def __init__(self, folder, namespaces=None):
        super().__init__()
        self.folder, self.namespaces = folder, namespaces
        self.ports = dict(zip(SERVERS, free_ports(4), strict=True))
        self.services = {}
        self.blocks = iter(BLOCKS)
        for machine in MACHINES:
            (folder / machine).mkdir()
        (folder / "scp").write_text(SCP)
        (folder / "scp").chmod(0o755)

    def start(self, machine, block):
        for server, port in SERVERS.items():
            real = f"127.0.0.1:{self.ports[server]}"
            if self.namespaces:
                real = f"{self.namespaces.addresses[server]}:{port}"
            elif server == machine:
                block = block.replace(f"0.0.0.0:{port}", real)
            block = block.replace(f"{server}.example:{port}", real)
        assert self.namespaces or "0.0.0.0" not in block
        block = re.sub(r"^hushpath (cloud|fog|teller|worker)", r"exec \g<0>", block, flags=re.M)
        prefix = self.namespaces.prefix(machine) if self.namespaces else []
        service = Service(
            [*prefix, "bash", "-ec", block],
            self.folder / f"{machine}.log",
            cwd=self.folder / machine,
            env=os.environ
            | {"HUSHPATH_MAX_EPSILON": "20"}
            | {"PATH": f"{self.folder}:{BIN}:{os.environ['PATH']}"},
            stdin=subprocess.DEVNULL,
        )
        self.callback(service.kill)
        return service

    def finish(self, service):
        assert service.process.wait(120) == 0, service.log

    def enrol_and_start(self):
        for keygen in [self.start(*next(self.blocks)) for _ in range(6)]:
            self.finish(keygen)
        self.finish(self.start(*next(self.blocks)))
        # The page promises any order, so the workers go first and the cloud last.
        for machine, block in reversed([next(self.blocks) for _ in range(6)]):
            self.services[machine] = self.start(machine, block)
        for machine, count in (("north", 1), ("south", 1), ("vans", 10), ("bikes", 10)):
            self.services[machine].wait_for(" enrolled ", count)

    def submit(self):
        """Each window's last point is the test's, so that every step differs from the page's."""
        start = int(time.time()) + 1
        for kind, routes in ROUTES.items():
            for number, route in enumerate(routes):
                with (self.folder / f"{kind}s/{kind}-{number}.csv").open("a") as trace:
                    for step, cell in enumerate(route, 1):
                        trace.write(f"{start + step * STEP - 0.5},{CELLS[cell]}\n")
        machine, block = next(self.blocks)
        # The least noise that a task can have, so that the counts can be checked closely.
        block = block.replace("noise_epsilon = 4", "noise_epsilon = 20")
        block = block.replace('"10s"', f'"{STEP}s"').replace(
            '"now"', f"{datetime.fromtimestamp(start, UTC).isoformat()}\n[timing]\nsettle = 0"
        )
        return self.start(machine, block)

    def check_result(self, requester):
        self.finish(requester)
        result = json.loads((self.folder / "admin/trial.json").read_text())
        found = {tuple(hot["path"]): hot["count"] for hot in result["paths"]}
        routes = ROUTES["van"] + ROUTES["bike"]
        assert found == pytest.approx({route: routes.count(route) for route in routes}, abs=4)
        assert (result["state"], result["workers"]) == ("done", 20)
        assert "done, 3 of 3 levels" in requester.log


def test_the_page_counts_the_routes_on_loopback(tmp_path):
    with Deployment(tmp_path) as deployment:
        deployment.enrol_and_start()
        deployment.check_result(deployment.submit())

        revocation = deployment.start(*next(deployment.blocks))
        deployment.finish(revocation)
        assert re.search(r"van-3\tworker\t\S+\trevoked", revocation.log)
        deployment.services["vans"].wait_for("the certificate of van-3 has been revoked")
        assert next(deployment.blocks, None) is None

        for service in deployment.services.values():
            assert service.terminate() == 0
            assert service.log.endswith(" stopped\n")
            assert not re.search(r"r\dc\d|40\.\d+,|-7[34]\.\d|Traceback", service.log)
    keys = list(tmp_path.rglob("*.key"))
    assert {stat.S_IMODE(key.stat().st_mode) for key in keys} == {0o600}
    assert len(keys) == len({key.name for key in keys}) == 26


def test_the_page_counts_the_routes_across_namespaces_with_a_link_cut(tmp_path):
    victim = "north"
    with Namespaces(MACHINES) as namespaces, Deployment(tmp_path, namespaces) as deployment:
        deployment.enrol_and_start()
        requester, fog = deployment.submit(), deployment.services[victim]
        fog.wait_for("task_received")
        namespaces.cut(victim)
        deployment.services["bikes"].wait_for(" uploaded ", 10)
        assert " uploaded " not in deployment.services["vans"].log
        assert requester.process.poll() is None
        namespaces.restore(victim)
        deployment.check_result(requester)
