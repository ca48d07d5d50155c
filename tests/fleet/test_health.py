"""A role that cannot do its work says why, in its health check and its log."""

import asyncio
import errno
import logging
from pathlib import Path

import pytest

from hushpath import Policy, Timing, Visit, Worker
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.wire.messages import TimedWelcome, Welcome
from hushpath.roles.service.metrics import serving_metrics

from support.commands import in_process
from support.fleets import METHODS, fleet, live_task
from support.live_roles import LiveRoles, fetch, until
from support.scenes import Tap, forged, notices, small_task

GOOD = "time,place\n2024-01-01T12:00:00Z,a\n"


async def page(path, *actors):
    async with serving_metrics("0", lambda: [each._vitals() for each in actors]) as url:
        return await asyncio.to_thread(fetch, url + path)


def slow_down(party, seconds):
    receive, tick, deadline = party.receive, party.tick, party.deadline
    party.receive = lambda sender, payload, now: receive(sender, payload, now - seconds)
    party.tick = lambda now: tick(now - seconds)
    party.deadline = lambda: deadline() + seconds


@pytest.mark.parametrize("method", METHODS)
def test_a_clock_that_is_ten_minutes_slow_is_named_before_any_level(method):
    run = fleet()
    slow = run.parties["worker0"]
    slow_down(slow, 600)
    run.submit(live_task(method))
    run.run_for(70)
    assert "600 seconds behind that of fog0" in slow.problems["clock_wrong"]
    assert [name for name, _ in notices(run, "clock_wrong")] == ["worker0"]
    del slow.receive, slow.tick, slow.deadline
    run.run_for(40)
    assert slow.problems == {}


def test_under_a_fog_node_of_the_first_release_it_is_named_at_the_first_level():
    tap = Tap(
        lambda sent: [forged(sent, Welcome())] if isinstance(sent.message, TimedWelcome) else None
    )
    run = fleet(network=tap)
    slow_down(run.parties["worker0"], 600)
    assert run.finish(run.submit(live_task("full"))).workers == 5
    assert "seconds behind that of fog0" in run.parties["worker0"].problems["clock_wrong"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "there is no trace at"),
        ("time,place\nsoon,secret-place\nlater,secret-place\n", "trace.csv"),
        ("time,lat,lon\n2024-01-01T12:00:00Z,secret,secret\n", "trace.csv"),
        ("time,lat,lon\n2024-01-01T12:00:00Z,999,999\n", "trace.csv"),
    ],
)
async def test_a_trace_that_cannot_be_used_fails_the_health_check_until_it_can(
    tmp_path, monkeypatch, caplog, content, words
):
    monkeypatch.setattr("hushpath.roles.worker._LOOK_AT_TRACE_EVERY", 0.02)
    trace = tmp_path / "trace.csv"
    if content:
        trace.write_text(content)
    async with LiveRoles("memory://test") as roles:
        worker = await roles.worker(trace)
        await until(lambda: worker._vitals().problems)
        status, text = await page("/health", worker)
        assert (status, text.startswith("w0: "), words in text) == (503, True, True), text
        assert caplog.text.count("source_unusable") == 1
        assert "secret" not in text + caplog.text
        trace.write_text(GOOD)
        await until(lambda: not worker._vitals().problems)
        assert await page("/health", worker) == (200, "ok\n")


async def test_a_trace_in_a_folder_that_may_not_be_read_is_named(tmp_path, monkeypatch):
    # Permissions do not bind root, who may be running this.
    def stat(path, real=Path.stat, **options):
        if path.parent.name == "private":
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, **options)

    monkeypatch.setattr(Path, "stat", stat)
    async with LiveRoles("memory://test") as roles:
        worker = await roles.worker(tmp_path / "private/trace.csv")
        await until(lambda: worker._vitals().problems)
        assert "private/trace.csv: Permission denied" in (await page("/health", worker))[1]


async def test_a_refused_party_says_so_and_not_that_it_cannot_reach_its_server(caplog):
    caplog.set_level(logging.INFO, "hushpath")
    async with LiveRoles() as roles:
        identity = roles.enrol("gone", Role.WORKER)
        roles.fog._machine.revoke(roles.authority.revoke([identity.peer], 1))
        certificate = roles.identities["fog"].certificate
        settings = {"fog": roles.fog.address, "fog_certificate": certificate, "state": None}
        async with Worker(identity, source=[], **settings) as worker:
            await until(lambda: worker._machine.server_link.refusal)
            await roles.fog.__aexit__(None, None, None)
            await until(lambda: worker._link_problem)
            assert await page("/health", worker) == (
                503,
                "gone: fog refused: the certificate of gone has been revoked\n",
            )
    assert "gone refused" in caplog.text
    assert "gone link_down" not in caplog.text


async def test_metrics_count_failed_tasks_and_declines():
    async with LiveRoles("memory://test") as roles:
        worker = await roles.worker(["a", "b"], policy=Policy(require_noise=True))
        result = await roles.run(small_task(timing=Timing(settle=0, patience=0.5)))
        assert (result.state, result.declined) == ("failed", {"noise": 1})
        for role in (roles.cloud, roles.fog, worker):
            _, text = await page("/metrics", role)
            assert 'hushpath_declines_total{reason="noise"} 1.0' in text
            assert f'hushpath_tasks_ended_total{{state="failed"}} {role is not worker:.1f}' in text


async def test_a_visit_names_a_wrong_trace_path_though_no_task_is_open(tmp_path, caplog):
    async with LiveRoles("memory://test") as roles:
        phone = Worker(
            roles.enrol("phone", Role.WORKER),
            fog=roles.fog.address,
            fog_certificate=roles.identities["fog"].certificate,
            source=tmp_path / "trace.csv",
            state=None,
            transport=roles.transport,
        )
        assert (await phone.visit()).problems == (f"there is no trace at {tmp_path / 'trace.csv'}",)
        assert "phone source_unusable" in caplog.text
        (tmp_path / "trace.csv").write_text(GOOD)
        assert (await phone.visit()).problems == ()


@pytest.mark.parametrize(("uploaded", "expected"), [((), 0), (("a task",), 1)])
def test_once_fails_if_it_uploaded_in_spite_of_a_problem(monkeypatch, capsys, uploaded, expected):
    async def visit(config, timeout):
        return {"phone": Visit(uploaded=uploaded, problems=("there is no trace at t",))}

    monkeypatch.setattr("hushpath.cli.serving.visit", visit)
    words = ("worker", "--once", "--key", "k", "--fog-certificate", "c", "--trace", "t")
    status, _, err = in_process(capsys, *words)
    assert (status, err.count("error: there is no trace at t")) == (expected, expected)
