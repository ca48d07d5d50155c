"""The whole protocol over each transport, and over a broker that restarts or is shared."""

import asyncio
import runpy
from pathlib import Path

import aiomqtt
import pytest

import hushpath
from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Envelopes, Hello, RoundMessage, TaskEnded
from hushpath.roles.credentials import write_certificate, write_private_key

from support.commands import hushpath as run_command
from support.commands import hushpath_json
from support.live_roles import AT_ONCE, LiveRoles, until
from support.mosquitto import Mosquitto
from support.scenes import CROWD, counts, small_task, truth

PARIS_BOX = (2.08, 48.58, 2.62, 49.11)
EXAMPLE = Path(__file__).parents[2] / "examples/streams_transport.py"


@pytest.fixture(scope="module")
def paris(data):
    crowd = hushpath.read_paths(data / "gowalla_paris.txt", hushpath.grid_over(PARIS_BOX, 3, 3))
    exact = sorted(crowd.true_counts().items(), key=lambda item: (-item[1], item[0]))
    assert (len(crowd), exact[0]) == (307, (("r1c1",) * 5, 165))
    return crowd, {path: count for path, count in exact[:10] if count >= 5}


@pytest.mark.parametrize("kind", ["memory", "streams"])
def test_paris_is_exact_in_one_process(paris, kind):
    crowd, exact = paris
    way = {}
    if kind == "streams":
        way = {
            "transport": runpy.run_path(EXAMPLE)["StreamsMover"](),
            "address": "streams://127.0.0.1:0",
        }
    assert counts(hushpath.find_hot_paths(crowd, method="full", **way).paths) == exact


def run_paris(data, *options):
    places = ("--box", ",".join(map(str, PARIS_BOX)), "--grid", "3x3")
    result = hushpath_json("run", data / "gowalla_paris.txt", *places, "--method", "full", *options)
    return {tuple(hot["path"]): hot["count"] for hot in result["paths"]}


def test_paris_is_exact_over_zeromq(data, paris):
    assert run_paris(data) == paris[1]


def test_paris_is_exact_over_mqtt(data, paris, tmp_path):
    with Mosquitto(tmp_path) as broker:
        assert run_paris(data, "--transport", broker.address) == paris[1]


@pytest.mark.parametrize(("settings", "status"), [("", 1), ("?max_packet=1", 2)])
def test_a_missing_broker_is_worth_a_restart_and_a_mistake_is_not(tmp_path, settings, status):
    cloud = Authority(PrivateKeys.generate()).enrol("cloud", Role.CLOUD, 2**33)
    write_private_key(tmp_path / "cloud.key", cloud.keys)
    write_certificate(tmp_path / "cloud.cert", cloud.certificate, cloud.authority)
    address = Mosquitto(tmp_path).address + settings
    files = "--key", tmp_path / "cloud.key", "--state", tmp_path / "state"
    done = run_command("cloud", *files, "--listen", address)
    assert done.returncode == status
    assert ("max_packet" if settings else "no link to the broker") in done.stderr


def test_a_replay_without_its_broker_is_a_failure_and_no_bad_input(tmp_path):
    done = run_command("demo", "--workers", 200, "--transport", Mosquitto(tmp_path).address)
    assert done.returncode == 1
    assert "no link to the broker" in done.stderr


async def test_the_cause_of_a_broken_link_reaches_the_log_and_the_error(tmp_path, caplog):
    authority = Authority(PrivateKeys.generate())
    planner = authority.enrol("planner", Role.REQUESTER, 2**33)
    cloud = authority.enrol("cloud", Role.CLOUD, 2**33).certificate
    with Mosquitto(tmp_path, "allow_anonymous false") as broker:
        async with hushpath.Requester(
            planner, cloud=broker.address, cloud_certificate=cloud, timeout=0.1
        ) as asking:
            await until(lambda: asking._link_problem)
            with pytest.raises(hushpath.TaskError, match="the broker refused the connection"):
                await asking.tasks()
    assert "link_down" in caplog.text
    assert "check that it is running" not in caplog.text


async def test_a_broker_restart_in_the_middle_of_a_level_is_survived(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with LiveRoles(broker.address) as roles:
            workers = [await roles.worker(path) for path in CROWD]
            receive, restarts = workers[0]._receive, []

            def receive_or_restart(sender, payload):
                if isinstance(codec.decode(payload), Envelopes) and not restarts:
                    restarts.append(broker.restart())
                receive(sender, payload)

            workers[0]._receive = receive_or_restart
            result = await roles.run(small_task(timing=hushpath.Timing(settle=0, grace=20)))
    assert len(restarts) == 1
    assert counts(result.paths) == truth()


async def test_a_second_client_of_the_broker_cannot_read_forge_or_replay(tmp_path):
    places = hushpath.NamedPlaces(("Clinic", "Chapel"))
    task = small_task(places=places, timing=AT_ONCE)
    with Mosquitto(tmp_path) as broker:
        async with (
            LiveRoles(broker.address) as roles,
            aiomqtt.Client("127.0.0.1", broker.port) as spy,
        ):
            await spy.subscribe("#")
            seen, heard = [], []

            async def record():
                async for message in spy.messages:
                    seen.append((message.topic.value, message.payload))

            recording = asyncio.create_task(record())
            actors = [roles.cloud, roles.fog, *[await roles.worker(places.names) for _ in range(5)]]
            for actor in actors:

                def overhear(sender, payload, receive=actor._receive):
                    heard.append(payload)
                    receive(sender, payload)

                actor._receive = overhear
            assert counts((await roles.run(task)).paths) == {places.names: 5}
            await until(lambda: len(seen) >= len(heard))
            recording.cancel()

            on_the_wire = b"".join(payload for _, payload in seen)
            private = {
                each
                for each in heard
                if len(each) > 60 and not isinstance(codec.decode(each), Hello)
            }
            rounds = {each for each in private if isinstance(codec.decode(each), RoundMessage)}
            assert len(rounds) > 30
            assert b"Clinic" not in on_the_wire
            assert not any(each[-24:] in on_the_wire for each in private)

            heard.clear()
            forgery = codec.encode(TaskEnded(b"forged task id!!"))
            for topic, payload in seen:
                for attack in (
                    payload,
                    payload[:-1] + bytes([payload[-1] ^ 1]) if payload else b"",
                    forgery,
                ):
                    await spy.publish(topic, attack, qos=1)
            assert counts((await roles.run(task)).paths) == {places.names: 5}
            assert not {forgery, *rounds}.intersection(heard)
