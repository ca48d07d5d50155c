"""The actors over real sockets: live sources, revocation, explanations, logs and metrics."""

import asyncio
import errno
import json
import logging
import re
import signal
import time
from unittest import mock

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hushpath import InputError, Point, Requester, Steps, StorageError, TaskError, Worker
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.task.places import NamedPlaces
from hushpath.roles.credentials import write_revocations
from hushpath.roles.logs import JsonFormatter, TextFormatter
from hushpath.roles.service.metrics import serving_metrics
from hushpath.roles.storage import StateFolder
from hushpath.transports import Limits

from support.live_roles import AT_ONCE, LiveRoles, fetch, until
from support.processes import free_ports
from support.scenes import CROWD, counts, small_task, truth

TASK = small_task(timing=AT_ONCE)


async def test_a_live_task_reads_growing_files_and_app_sources(tmp_path):
    start = time.time() - 100
    windows = (start, start + 10, start + 20, start + 30)
    routes = [("a", "b", "c")] * 4 + [("b", "b", "a")] * 3
    trace = tmp_path / "trace.csv"
    trace.write_text(f"time,place\n{start - 5},c\n{start + 1},b\n{start + 9},a\n")
    asked, more_may_come = [], asyncio.Event()

    def points(route):
        return [Point(edge + 5, place=place) for edge, place in zip(windows, route, strict=False)]

    async def from_an_app():
        asked.append(None)
        if len(asked) == 2:
            await more_may_come.wait()
        return points(routes[1])

    async with LiveRoles() as roles:
        await roles.worker(from_an_app)
        await roles.worker(trace)
        for route in routes[2:]:
            await roles.worker(lambda route=route: points(route))
        task = small_task(length=3, steps=Steps(windows=windows), timing=AT_ONCE, min_workers=7)
        task_id = (await roles.requester.submit(task)).id
        await until(lambda: len(asked) == 2)
        await until(lambda: roles.cloud._machine.tasks[bytes.fromhex(task_id)].ledger.levels)
        so_far = await roles.requester.result(task_id)
        assert (so_far.state, counts(so_far.levels[0].paths)) == ("running", truth(routes, 1))
        at_fog = roles.fog._machine.tasks[bytes.fromhex(task_id)].sum
        await until(lambda: len(at_fog.state.timer.waiting) == 1)
        with trace.open("a") as file:
            file.write(f"{start + 15},b\n{start + 25},c\n")
        more_may_come.set()
        result = await roles.requester.wait(task_id)
    # The file had no point in window 2 when level 2 ran, and has by level 3.
    assert counts(result.levels[1].paths) == truth(routes[1:], 2)
    assert counts(result.paths) == truth(routes)


async def test_a_failing_source_answers_as_holding_nothing_and_logs_no_location(caplog):
    def broken():
        raise RuntimeError("no fix near 48.8566")

    async with LiveRoles("memory://test") as roles:
        await roles.worker(broken)
        for path in CROWD[:4]:
            await roles.worker(path)
        result = await roles.run(TASK)
    assert (result.workers, counts(result.paths)) == (5, truth(CROWD[:4]))
    assert "source_failed level=1 reason=RuntimeError" in caplog.text
    assert "48.8566" not in caplog.text


async def test_revocation_cuts_an_open_connection_and_a_new_worker_needs_no_restart(
    tmp_path, caplog
):
    async with LiveRoles(revocations=tmp_path / "revoked.json") as roles:
        for path in CROWD[:4]:
            await roles.worker(path)
        assert (await roles.run(TASK)).workers == 4
        (tmp_path / "revoked.json").write_text("{")
        await until(lambda: "revocations_ignored" in caplog.text)
        revoked = roles.authority.revoke([roles.identities["w0"].peer], 1)
        write_revocations(tmp_path / "revoked.json", revoked)
        await until(lambda: "the certificate of w0 has been revoked" in caplog.text)
        await roles.worker(("c", "c"))
        assert counts((await roles.run(TASK)).paths) == {("a", "b"): 3, ("c", "c"): 1}


async def test_a_wrong_server_key_or_address_is_explained():
    async with LiveRoles() as roles:
        planner, real = roles.identities["planner"], roles.identities["cloud"].certificate
        other = roles.enrol("other-cloud", Role.CLOUD).certificate
        nowhere = f"tcp://127.0.0.1:{free_ports(1)[0]}"
        for address, certificate, words in (
            (roles.cloud.address, other, "no handshake with other-cloud's key"),
            (nowhere, real, f"cannot reach cloud at {nowhere}"),
        ):
            async with Requester(
                planner, cloud=address, cloud_certificate=certificate, timeout=0.1
            ) as asking:
                await until(lambda asking=asking: asking._link_problem)
                with pytest.raises(TaskError, match=words):
                    await asking.tasks()


async def test_a_role_cannot_start_with_another_roles_certificate():
    async with LiveRoles("memory://test") as roles:
        worker, cloud = roles.enrol("w", Role.WORKER), roles.identities["cloud"].certificate
        with pytest.raises(InputError, match="w is certified as a worker, not as a requester"):
            Requester(worker, cloud_certificate=cloud)
        with pytest.raises(InputError, match="cloud is certified as a cloud, not as a fog"):
            Worker(worker, fog_certificate=cloud, source=[], state=None)
        with pytest.raises(InputError, match="must be an instance of Transport or ByteMover"):
            await roles.worker([], transport=object())


async def test_a_full_disk_stops_the_worker_before_it_answers(tmp_path):
    folder = StateFolder(tmp_path)
    folder.execute("PRAGMA max_page_count = 3")
    wide = NamedPlaces(tuple(f"place {number}" for number in range(900)))
    with pytest.raises(StorageError, match=r"disk is full\. Free some disk space"):  # noqa: PT012
        async with LiveRoles("memory://test") as roles:
            worker = await roles.worker(["place 1"], state=folder)
            sent = worker._counters.bytes_out
            await roles.requester.submit(small_task(places=wide, length=1))
            await worker.serve_forever()
    assert worker._counters.bytes_out == sent
    folder.close()


async def test_roles_leave_no_task_handler_or_output_behind(capfd):
    before = asyncio.all_tasks(), signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)
    async with LiveRoles() as roles:
        for path in CROWD[:3]:
            await roles.worker(path)
        await roles.run(TASK)
        assert (signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)) == before[1:]
    assert asyncio.all_tasks() == before[0]
    assert tuple(capfd.readouterr()) == ("", "")
    with pytest.raises(InputError, match="not running"):
        await roles.requester.tasks()


async def test_logs_hold_no_place_key_or_share(caplog):
    caplog.set_level(logging.DEBUG, "hushpath")
    places = NamedPlaces(("Clinic", "Chapel"))
    async with LiveRoles("memory://test") as roles:
        for _ in range(8):
            await roles.worker(places.names)
        result = await roles.run(
            small_task(places=places, method="esr", epsilon=20, timing=AT_ONCE)
        )
    lines = [json.loads(JsonFormatter().format(record)) for record in caplog.records]
    assert {"task_joined", "level_finished", "task_ended"} <= {line["event"] for line in lines}
    text = "\n".join(map(TextFormatter().format, caplog.records))
    assert result.state == "done"
    assert not re.search(r"Clinic|Chapel|\\x|[0-9A-Za-z+/]{22}", re.sub(r"task=\w{32}", "", text))


@pytest.mark.parametrize(
    ("cause", "may_pass"), [(errno.EADDRNOTAVAIL, True), (errno.EADDRINUSE, False)]
)
async def test_metrics_tell_an_address_that_may_come_from_a_mistake(monkeypatch, cause, may_pass):
    monkeypatch.setattr(asyncio, "start_server", mock.AsyncMock(side_effect=OSError(cause, "no")))
    with pytest.raises(InputError, match="cannot listen on 9 for metrics") as raised:
        await serving_metrics("9", list).__aenter__()
    assert isinstance(raised.value, TaskError) == may_pass


async def test_metrics_and_health():
    with pytest.raises(InputError, match="metrics must be PORT"):
        await serving_metrics("all", list).__aenter__()
    async with LiveRoles() as roles, serving_metrics("0", lambda: [roles.fog._vitals()]) as url:
        for path in CROWD[:5]:
            await roles.worker(path)
        await roles.run(TASK)
        stranger = await roles.transport.connect(
            roles.fog.address,
            roles.enrol("x", Role.WORKER),
            roles.identities["fog"].certificate,
            Limits(),
        )
        stranger.send(b"garbage")
        await until(lambda: roles.fog._counters.rejected["malformed"])

        _, text = await asyncio.to_thread(fetch, f"{url}/metrics")
        values = {
            (sample.name, *sample.labels.values()): sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
        }
        assert url.startswith("http://127.0.0.1:")
        assert values["hushpath_workers",] == 5
        assert (values["hushpath_levels_total",], values["hushpath_dropouts_total",]) == (2, 0)
        assert values["hushpath_rejected_total", "malformed"] == 1
        assert values["hushpath_round_seconds_count", "report"] == 2
        assert values["hushpath_bytes_total", "out"] > values["hushpath_bytes_total", "in"] > 0
        assert await asyncio.to_thread(fetch, f"{url}/health") == (200, "ok\n")
        await roles.cloud.__aexit__(None, None, None)
        await until(lambda: not roles.fog._machine.server_link.enrolled)
        assert (await asyncio.to_thread(fetch, f"{url}/health"))[0] == 503
