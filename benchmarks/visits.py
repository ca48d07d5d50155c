"""The method poplar at scale: the demo's city visits one fog node and one teller, over ZeroMQ.

Usage: python benchmarks/visits.py [WORKERS ...]

The servers are the real commands, with their state on disk. Each worker makes one visit, on a
connection of its own. Keys and certificates are made beforehand, and are not in the figures.
"""

import asyncio
import gc
import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import psutil
from measuring import HUSHPATH, peak_mb

import hushpath
from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.task.result import precision
from hushpath.roles.credentials import write_certificate, write_private_key
from hushpath.traces.city import demo_city
from hushpath.transports import transport_for

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.processes import Service, free_ports

HOSTS = 2
AT_ONCE = 48
LONGEST = 1800
SERVERS = {"cloud": Role.CLOUD, "fog": Role.FOG, "teller": Role.TELLER}


def host(seed: bytes, paths: list, first: int, address: str, fog, start, spent) -> None:
    authority, expires = Authority(PrivateKeys(seed)), time.time() + 86_400
    phones = [
        (authority.enrol(f"w{first + number}", Role.WORKER, expires), path)
        for number, path in enumerate(paths)
    ]

    async def visit_in_turn(transport) -> None:
        while phones:
            identity, path = phones.pop()
            worker = hushpath.Worker(
                identity,
                fog=address,
                fog_certificate=fog,
                source=path,
                state=None,
                transport=transport,
            )
            assert (await worker.visit()).uploaded

    async def visit_all() -> None:
        transport = transport_for(address)
        await asyncio.gather(*(visit_in_turn(transport) for _ in range(AT_ONCE)))
        await transport.close()

    # A real phone holds only itself, and has no crowd to search for garbage.
    gc.freeze()
    start.wait(LONGEST)
    start.wait(LONGEST)
    before = time.process_time()
    asyncio.run(visit_all())
    spent.put(time.process_time() - before)


async def request(identities, cloud: str, task, start) -> tuple[hushpath.Result, float, float]:
    certificate = identities["cloud"].certificate
    async with (
        hushpath.Requester(
            identities["planner"], cloud=cloud, cloud_certificate=certificate, timeout=120
        ) as requester,
        asyncio.timeout(LONGEST),
    ):
        began, task_id = time.monotonic(), (await requester.submit(task)).id
        stage = None
        while stage != "uploads":
            await asyncio.sleep(0.05)
            stage = (await requester.status(task_id)).fogs[0].stage
        await asyncio.to_thread(start.wait, LONGEST)
        uploading = []

        def watch(status) -> None:
            if status.fogs[0].stage == "uploads":
                uploading.append(time.monotonic())

        result = await requester.wait(task_id, watch)
    return result, max(uploading, default=began) - began, time.monotonic() - began


def measure(workers: int, folder: Path, running: ExitStack) -> None:
    keys = PrivateKeys.generate()
    roles = SERVERS | {"planner": Role.REQUESTER}
    identities = {
        name: Authority(keys).enrol(name, role, time.time() + 86_400)
        for name, role in roles.items()
    }
    addresses = {
        name: f"tcp://127.0.0.1:{port}" for name, port in zip(SERVERS, free_ports(3), strict=True)
    }
    services = {}
    for name in SERVERS:
        write_private_key(folder / f"{name}.key", identities[name].keys)
        write_certificate(
            folder / f"{name}.cert", identities[name].certificate, identities[name].authority
        )
        words = [name, "--key", folder / f"{name}.key", "--listen", addresses[name]]
        if name != "cloud":
            words += ["--cloud", addresses["cloud"], "--cloud-certificate", folder / "cloud.cert"]
        services[name] = Service([*HUSHPATH, *words], folder / f"{name}.log")
        running.callback(services[name].kill)
        services[name].wait_for("listening" if name == "cloud" else " enrolled ")

    city, context = demo_city(workers), multiprocessing.get_context("spawn")
    paths, start, spent = city.named_paths(), context.Barrier(HOSTS + 1), context.Queue()
    for index in range(HOSTS):
        fog = addresses["fog"], identities["fog"].certificate
        arguments = keys.seed, paths[index::HOSTS], index * workers, *fog, start, spent
        process = context.Process(target=host, args=arguments)
        process.start()
        running.callback(process.kill)
    start.wait(LONGEST)

    def cpu() -> dict[str, float]:
        return {
            name: sum(psutil.Process(each.process.pid).cpu_times()[:2])
            for name, each in services.items()
        }

    task = hushpath.Task(
        places=city.places,
        method="poplar",
        teller="teller",
        levels="all",
        keep=40,
        noise_epsilon=1,
        expected_workers=workers,
    )
    before = cpu()
    result, uploading, seconds = asyncio.run(request(identities, addresses["cloud"], task, start))
    used = {name: total - before[name] for name, total in cpu().items()}
    used["workers"] = sum(spent.get(timeout=60) for _ in range(HOSTS))
    assert (result.state, result.levels[-1].counted) == ("done", workers), result.missing
    found = precision((hot.path for hot in result.paths), Counter(paths), task.top)
    print(
        f"{workers:,} workers: {seconds:.0f} s, of which uploads {uploading:.0f} s; "
        f"precision {found:.1f}; candidates {[level.candidates for level in result.levels]}\n"
        f"  CPU {sum(used.values()):.1f} s: "
        + ", ".join(f"{name} {each:.1f}" for name, each in used.items())
        + "\n"
        "  memory: "
        + ", ".join(f"{name} {peak_mb(each.process.pid):.0f} MB" for name, each in services.items())
    )


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for workers in map(int, sys.argv[1:] or (10_000, 100_000)):
        with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
            measure(workers, Path(folder), running)


if __name__ == "__main__":
    main()
