"""Running services renew, learn of revocations and get past a bad certificate."""

import asyncio
import contextlib
import logging
import re
import shutil
import time
from pathlib import Path

import pytest

from hushpath import load_certificate
from hushpath.roles.credentials import read_private_key, write_public_key
from hushpath.roles.service import config
from hushpath.roles.service.assembly import serve

from support.live_roles import until
from support.online_authority import LocalDeployment

FILES = {"cloud": "cloud", "fog": "fog", "teller": "teller", "worker": "host"}


@pytest.fixture
def here(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "hushpath")
    deployment = LocalDeployment(tmp_path, capsys)
    with deployment.serving():
        deployment.run("join", *deployment.invite("van", "--count", 3), "--dir", "host")
    return deployment


@contextlib.asynccontextmanager
async def running(*roles, home=None, **flags):
    jobs = []
    for role in roles:
        kind, file = getattr(config, f"{role.title()}Config"), Path(home or FILES[role])
        settings = config.load_config(kind, file / f"{role}.toml", {"check_in_every": 1} | flags)
        jobs.append(asyncio.create_task(serve(settings)))
    try:
        yield
    finally:
        ended = [job for job in jobs if job.done()]
        for job in jobs:
            job.cancel()
        await asyncio.gather(*jobs, return_exceptions=True)
        for job in ended:
            job.result()


async def page(caplog, name):
    port = re.findall(r"metrics_listening url=\S+:(\d+)", caplog.text)[-1]
    reader, writer = await asyncio.open_connection("127.0.0.1", int(port))
    with contextlib.closing(writer):
        writer.write(f"GET /{name} HTTP/1.0\r\n\r\n".encode())
        return (await reader.read()).decode()


def issue(here, key, role, seconds):
    """As the offline way does it."""
    public = Path(key).with_suffix(".pub")
    write_public_key(public, public.stem, read_private_key(Path(key)).public)
    here.run("authority", "issue", "--role", role, "--days", seconds / 86_400, public)


async def test_certificates_are_renewed_and_saved_with_no_restart(here, caplog):
    issue(here, "fog/fog.key", "fog", 6)
    issue(here, "host/keys/van-0.key", "worker", 6)
    shutil.copy("fog/fog.cert", "host")
    files = "fog/fog.cert", "host/fog.cert", "host/keys/van-0.cert"
    first = max(load_certificate(each).expires for each in files)
    with here.serving():
        async with running("cloud", "fog", "worker"):
            await until(lambda: all(load_certificate(each).expires > first for each in files))
            await until(lambda: caplog.text.count("certificate_renewed") >= 2)
    assert caplog.text.count("fog listening") == 1
    assert "certificate_expiring" not in caplog.text


async def test_offline_a_party_warns_and_takes_a_certificate_that_is_copied_over(here, caplog):
    issue(here, "cloud/cloud.key", "cloud", 10 * 86_400)
    async with running("cloud", metrics="0"):
        await until(lambda: "cloud certificate_expiring days_left=10 " in caplog.text)
        shutil.copy("fog/fog.cert", "cloud/cloud.cert")
        await until(lambda: "certificate_ignored" in caplog.text)
        issue(here, "cloud/cloud.key", "cloud", 99 * 86_400)
        await until(lambda: "cloud certificate_renewed days=99" in caplog.text)
        shown = re.search(r"^hushpath_certificate_exp\S+ (.*)", await page(caplog, "metrics"), re.M)
        assert float(shown[1]) == load_certificate("cloud/cloud.cert").expires
    assert caplog.text.count("authority_away") == 1


async def test_a_bad_certificate_stops_one_worker_until_it_is_mended(here, caplog):
    Path("host/keys/van-0.cert").write_text("{")
    issue(here, "host/keys/van-1.key", "worker", 1)
    await until(lambda: time.time() > load_certificate("host/keys/van-1.cert").expires)
    async with running("fog"), running("worker", metrics="0"):
        await until(lambda: "van-2 enrolled" in caplog.text and "metrics_listening" in caplog.text)
        assert "van-1: the certificate of van-1 has expired" in await page(caplog, "health")
        assert caplog.text.count("worker_set_aside") == 2
        issue(here, "host/keys/van-0.key", "worker", 86_400)
        await until(lambda: "van-0 enrolled" in caplog.text)
        with here.serving(renew_expired=True):
            await until(lambda: "van-1 enrolled" in caplog.text)


async def test_workers_leave_a_revoked_fog_node_that_knows_nothing_and_follow_its_successor(
    here, caplog
):
    with here.serving():
        async with running("worker"):
            # With no cloud and no check-in, this fog node never gets the list.
            async with running("fog", check_in_every=10**6):
                await until(lambda: caplog.text.count("enrolled server=fog") == 3)
                here.run("authority", "revoke", "fog")
                await until(lambda: caplog.text.count("own certificate has been revoked") == 3)
            assert "fog revocations_applied" not in caplog.text
            [code] = here.invite("fog", role="fog")
            await asyncio.to_thread(here.run, "join", code, "--dir", "new")
            async with running("fog", home="new"):
                await until(lambda: caplog.text.count("enrolled server=fog") == 6)
    assert load_certificate("host/fog.cert") == load_certificate("new/fog.cert")


def test_a_visit_and_a_requester_ask_the_authority_first_and_remember(here):
    here.run("authority", "revoke", "fog", "cloud")
    commands = (
        ("worker", "--once", "--config=host/worker.toml"),
        ("status", "--config=requester.toml"),
    )
    for authority in (here.serving(), contextlib.nullcontext()):
        with authority:
            for words in commands:
                assert "own certificate has been revoked" in here.run(*words, status=2)[1]
