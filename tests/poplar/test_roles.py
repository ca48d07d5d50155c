"""The teller and visiting workers as actors, on real links and disks."""

import asyncio
import logging
import socket

import pytest

import hushpath
from hushpath import Policy, StorageError, Teller, Timing, Worker
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.poplar import evaluation, uploads
from hushpath.roles import jobs
from hushpath.roles.storage import StateFolder

from support.clusters import local_cluster
from support.live_roles import LiveRoles, until
from support.mosquitto import Mosquitto
from support.scenes import CROWD, counts, truth
from support.uploads import poplar_task

TASK = poplar_task(timing=Timing(), expected_workers=len(CROWD))


async def add_teller(roles, **options):
    settings = roles._server("teller") | {"policy": Policy()} | options
    cloud = roles.identities["cloud"].certificate
    identity = roles.enrol("teller", Role.TELLER)
    teller = Teller(identity, cloud=roles.cloud.address, cloud_certificate=cloud, **settings)
    await roles.enter_async_context(teller)
    await teller.enrolled()
    return teller


def phone(roles, number, fog=None, **options):
    return Worker(
        roles.enrol(f"phone{number}", Role.WORKER),
        fog=(fog or roles.fog).address,
        fog_certificate=(fog or roles.fog)._identity.certificate,
        source=CROWD[number],
        **{"state": None, "transport": roles.transport} | options,
    )


async def submit(roles, task=TASK, fog=None):
    task_id = (await roles.requester.submit(task)).id
    tasks, key = (fog or roles.fog)._machine.tasks, bytes.fromhex(task_id)
    await until(lambda: key in tasks and tasks[key].sum.progress(0)[0] == "uploads")
    return task_id


@pytest.mark.parametrize("scheme", ["memory", "tcp", "mqtt"])
def test_it_works_over_every_transport(scheme, tmp_path):
    def run(address):
        return hushpath.find_hot_paths(CROWD, method="poplar", threshold=1, fogs=2, address=address)

    if scheme == "mqtt":
        with Mosquitto(tmp_path) as broker:
            result = run(broker.address)
    else:
        result = run("memory://test" if scheme == "memory" else "tcp://127.0.0.1:0")
    assert (counts(result.paths), result.precision) == (truth(), 1)


def test_those_who_drop_out_of_a_replay_never_upload():
    result = hushpath.find_hot_paths(CROWD * 4, method="poplar", threshold=1, drop=0.5)
    assert 10 < result.workers == sum(counts(result.paths).values()) < 70


async def test_phones_visit_one_by_one_and_leave_nothing_running(tmp_path):
    async with LiveRoles() as roles:
        await add_teller(roles)
        first = phone(roles, 0, state=tmp_path)
        assert await first.visit() == hushpath.Visit()
        task_id, running = await submit(roles), asyncio.all_tasks()
        assert (await first.visit()).uploaded == (task_id,)
        assert (await first.visit()).uploaded_earlier == (task_id,)
        assert asyncio.all_tasks() == running
        async with phone(roles, 1) as staying:
            done = await staying.visit()
            assert (*done.uploaded, *done.uploaded_earlier) == (task_id,)
        for number in range(2, len(CROWD)):
            await phone(roles, number).visit()
        assert counts((await roles.requester.wait(task_id)).paths) == truth()
        await until(lambda: len(roles.fog._connections) == 1)


async def test_a_visit_to_an_absent_fog_node_says_so():
    async with LiveRoles("memory://test") as roles:
        lost = phone(roles, 0)
        lost._fog_address = "memory://nowhere"
        with pytest.raises(hushpath.TaskError, match="memory://nowhere"):
            await lost.visit(timeout=0.2)


async def test_a_teller_requires_noise_by_default():
    async with LiveRoles("memory://test") as roles:
        await add_teller(roles, policy=None)
        assert "require_noise" in (await roles.run(TASK)).missing["teller"]


async def test_a_tellers_unusable_address_does_not_stop_a_fog_node(caplog):
    async with LiveRoles() as roles:
        await add_teller(roles, advertise="tcp://127.0.0.1:99999")
        task_id = (await roles.requester.submit(TASK)).id
        await until(lambda: "link_down" in caplog.text)
        assert (await roles.requester.status(task_id)).teller.connected
        assert not roles.fog._stopped.is_set()


def test_a_wildcard_host_is_advertised_as_this_machines_name():
    from hushpath.roles.servers import _reachable

    assert _reachable("tcp://0.0.0.0:7402") == f"tcp://{socket.gethostname()}:7402"
    assert _reachable("tcp://127.0.0.1:7402") == "tcp://127.0.0.1:7402"


async def test_a_full_disk_acknowledges_nothing(tmp_path):
    folder, acknowledged = StateFolder(tmp_path), 0
    with pytest.raises(StorageError, match="disk is full"):  # noqa: PT012
        async with LiveRoles("memory://test") as roles:
            await add_teller(roles)
            fog = hushpath.FogNode(
                roles.enrol("full", Role.FOG),
                cloud=roles.cloud.address,
                cloud_certificate=roles.identities["cloud"].certificate,
                **roles._server("full") | {"state": folder},
            )
            await (await roles.enter_async_context(fog)).enrolled()
            task_id = await submit(roles, fog=fog)
            [(pages,)] = folder.execute("PRAGMA page_count")
            folder.execute(f"PRAGMA max_page_count = {pages + 1}")
            for number in range(len(CROWD)):
                visit = asyncio.ensure_future(phone(roles, number, fog).visit())
                await until(lambda visit=visit: visit.done() or fog._stopped.is_set())
                await asyncio.sleep(0.02)
                if not visit.done():
                    visit.cancel()
                    await asyncio.gather(visit, return_exceptions=True)
                    break
                acknowledged += len(visit.result().uploaded)
    folder.close()
    folder = StateFolder(tmp_path)
    stored = folder.execute("SELECT key FROM records WHERE key LIKE ?", f"poplar/{task_id}/inbox/%")
    folder.close()
    assert 0 < acknowledged == len(stored) < len(CROWD)


@pytest.mark.parametrize("cluster_works", [True, False])
async def test_a_cluster_does_the_counting_and_its_failure_costs_only_time(
    monkeypatch, caplog, cluster_works
):
    monkeypatch.setattr(uploads, "_BATCH_REPORTS", 5)
    caplog.set_level(logging.WARNING, "hushpath")
    cluster = await asyncio.to_thread(local_cluster)
    try:
        async with LiveRoles() as roles:
            teller = await add_teller(roles, scheduler=cluster.scheduler_address)
            thread, local = teller._job_runner._thread, []
            submit_here = thread.submit
            monkeypatch.setattr(
                thread, "submit", lambda *job: local.append(job) or submit_here(*job)
            )
            if not cluster_works:
                monkeypatch.setattr(jobs, "CLUSTER_SECONDS", 0.1)
                await asyncio.to_thread(cluster.scale, 0)
                await until(lambda: not cluster.scheduler.workers)
            for path in CROWD:
                await roles.worker(path)
            assert counts((await roles.run(TASK)).paths) == truth()
    finally:
        await asyncio.to_thread(cluster.close)
    assert [job[0] for job in local] == ([] if cluster_works else [evaluation.evaluate] * 8)
    assert ("cluster_failed" in caplog.text) != cluster_works
