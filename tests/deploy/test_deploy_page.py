"""Runs the commands of docs/deploy.md, with a folder and a network namespace for each machine."""

import contextlib
import json
import os
import re
import stat
import subprocess
import time
from pathlib import Path

import pytest

from support.namespaces import Namespaces
from support.processes import BIN, Service

PAGE = (Path(__file__).parents[2] / "docs/deploy.md").read_text()
ONLINE, OFFLINE = (
    [
        (machine, block)
        for machines, block in re.findall(r"```sh\n# on (.*?)\n(.*?)```", part, re.S)
        for machine in re.findall(r"(\w+)\.example", machines)
    ]
    for part in PAGE.split("## With the authority offline")
)
MACHINES = list(dict.fromkeys(machine for machine, _ in ONLINE + OFFLINE))
PARTIES = {"admin": "planner", "vans": r"van-\d", "bikes": r"bike-\d"}
PARKED = {"van": "40.85,-73.90", "bike": "40.60,-74.05"}
# Shorter waits, and the least noise that a task can have, so that counts can be checked closely.
HASTE = {"--step 10s": "--step 1s", "--noise-epsilon 4": "--noise-epsilon 20"}
VARIABLES = {"HUSHPATH_MAX_EPSILON": "20"}
# Copies between the machines' folders.
SCP = """#!/bin/bash
files=()
for word in "$@"; do
  [[ $word == *.example:* ]] && word="../${word/.example:/\\/}"
  files+=($word)
done
exec cp "${files[@]}"
"""


class Deployment(contextlib.ExitStack):
    def __init__(self, folder, namespaces):
        super().__init__()
        self.folder, self.namespaces, self.printed = folder, namespaces, ""
        for machine in MACHINES:
            (folder / machine).mkdir()

    def start(self, machine, block):
        address = self.namespaces.addresses
        block = re.sub(r"(--at |//)(\w+)\.example", lambda at: at[1] + address[at[2]], block)
        block = re.sub(
            r"(--\w+ )(\w+)\.example", lambda at: f"{at[0][:-8]}={address[at[2]]}", block
        )
        for slow, fast in HASTE.items():
            block = block.replace(slow, fast)
        codes = re.findall(
            rf"^hushpath1:\w+:{PARTIES.get(machine, machine)}@.*", self.printed, re.M
        )
        block = re.sub(r"CODE\.*", " ".join(codes), block)
        service = r"^hushpath (cloud|fog|teller|worker|authority serve)"
        block = re.sub(service, r"exec \g<0>", block, flags=re.M)
        variables = VARIABLES if machine not in ("admin", "cloud", "north", "south") else {}
        if machine == "cloud":
            variables = {"HUSHPATH_CHECK_IN_EVERY": "1s"}
        service = Service(
            [*self.namespaces.prefix(machine), "bash", "-ec", block],
            self.folder / f"{machine}-{len(list(self.folder.glob('*.log')))}.log",
            cwd=self.folder / machine,
            env=os.environ | variables | {"PATH": f"{self.folder}:{BIN}:{os.environ['PATH']}"},
            stdin=subprocess.DEVNULL,
        )
        self.callback(service.kill)
        return service

    def run(self, machine, block):
        return finished(self.start(machine, block))

    def park_ahead(self):
        """On a busy machine, the page's loops could miss a window of one second."""
        now = int(time.time())
        for kind, place in PARKED.items():
            for file in self.folder.glob(f"{kind}s/*.csv"):
                with file.open("a") as trace:
                    trace.write("".join(f"{now + each}.5,{place}\n" for each in range(120)))


def finished(service):
    assert service.process.wait(120) == 0, service.log
    return service.log


def test_the_online_way_copies_no_file_and_writes_no_toml():
    assert not re.search(r"scp|\bcp\b|>\s*\S*\.toml|<<", "".join(block for _, block in ONLINE))


def test_the_page_counts_the_routes_across_namespaces_with_a_link_cut(tmp_path):
    (_, founding), *roles, submitting, revoking = ONLINE
    with Namespaces(MACHINES) as namespaces, Deployment(tmp_path, namespaces) as deployment:
        authority = deployment.start("admin", founding)
        authority.wait_for(" listening ")
        deployment.printed = authority.log
        # The page promises any order, so the workers go first and the cloud last.
        services = {machine: deployment.start(machine, block) for machine, block in roles[::-1]}
        for machine, count in {"north": 1, "south": 1, "tally": 1, "vans": 10, "bikes": 10}.items():
            services[machine].wait_for(" enrolled ", count)

        deployment.park_ahead()
        requester = deployment.start(*submitting)
        services["north"].wait_for("task_received")
        namespaces.cut("north")
        services["bikes"].wait_for(" uploaded ", 10)
        assert requester.process.poll() is None
        namespaces.restore("north")
        assert "done, 3 of 3 levels" in finished(requester)
        result = json.loads((tmp_path / "admin/trial.json").read_text())
        found = {tuple(hot["path"]): hot["count"] for hot in result["paths"]}
        assert found == pytest.approx({("r3c2",) * 3: 10, ("r1c1",) * 3: 10}, abs=4)
        assert (result["state"], result["workers"]) == ("done", 20)

        assert re.search(r"van-3\tworker\t\S+\trevoked", deployment.run(*revoking))
        services["vans"].wait_for("the certificate of van-3 has been revoked")
        assert authority.terminate() == 0

        (tmp_path / "scp").write_text(SCP)
        (tmp_path / "scp").chmod(0o755)
        said = [deployment.run(*each) for each in OFFLINE]
        assert "boat: no task is open" in said[-1]

        for service in services.values():
            service.process.terminate()
        for service in services.values():
            assert finished(service).endswith(" stopped\n")
            assert not re.search(r"r\dc\d|40\.\d+,|-7[34]\.\d|Traceback|hushpath1:", service.log)
    keys = list(tmp_path.rglob("*.key"))
    assert {stat.S_IMODE(key.stat().st_mode) for key in keys} == {0o600}
    assert len(keys) == len({key.name for key in keys}) == 27
    for host in ("vans", "bikes"):
        assert "require_noise = true" in (tmp_path / host / "worker.toml").read_text()
