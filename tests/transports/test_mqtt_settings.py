"""How a broker is reached, and what the user is told when it cannot be."""

import asyncio
import contextlib
import ipaddress
import os
import shutil
import socket
import ssl
import subprocess
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from hushpath.protocol.errors import InputError, TaskError
from hushpath.transports import LinkStatus
from hushpath.transports.mqtt import MqttMover, settings
from hushpath.transports.mqtt.settings import Settings

from support.links import Names, bench_for, dial, exchange
from support.mosquitto import Mosquitto

ANYONE = "allow_anonymous true"


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    monkeypatch.setattr(settings, "_password_hosts", {})
    for name in [each for each in os.environ if each.startswith("HUSHPATH_MQTT_")]:
        monkeypatch.delenv(name)


@pytest.fixture
async def bench():
    async with bench_for(MqttMover(), "") as bench:
        yield bench


def self_signed(path, since=2000, secret=None):
    """Writes a certificate for 127.0.0.1 to `path`, and its key beside it."""
    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, path.stem)])
    valid = datetime(since, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid)
    path.write_bytes(
        builder.add_extension(host, False).sign(key, hashes.SHA256()).public_bytes(pem)
    )
    lock = serialization.BestAvailableEncryption(secret) if secret else serialization.NoEncryption()
    key_file = path.with_suffix(".key")
    key_file.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock))
    return path, key_file


def tls_broker(folder, *more, since=2000, **options):
    cert, key = self_signed(folder / "broker.pem", since)
    broker = Mosquitto(folder, ANYONE, f"certfile {cert}", f"keyfile {key}", *more, **options)
    broker.address, broker.ca = f"mqtts://127.0.0.1:{broker.port}", cert
    return broker


async def works(bench, address):
    await bench.listen(address)
    await exchange(bench, await bench.join(), bytes(6000))


async def fails(bench, address, words, *, may_pass=False):
    """A listener and a client both give the cause."""
    with pytest.raises(InputError, match=words) as failure:
        await bench.listen(address)
    assert isinstance(failure.value, TaskError) is may_pass
    client = await dial(bench, address)
    await bench.until(lambda: client.states, "no status")
    assert words in client.end.link_trouble
    await client.end.close()


async def test_a_password_comes_from_the_environment(bench, tmp_path, monkeypatch, caplog):
    if not shutil.which("mosquitto_passwd"):
        pytest.skip("Mosquitto is not installed")
    passwords = tmp_path / "passwords"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "fleet", "sesame"], check=True)
    with Mosquitto(tmp_path, f"password_file {passwords}") as broker:
        address = f"mqtt://fleet@127.0.0.1:{broker.port}"
        await fails(bench, address, "check the user, the password")
        assert caplog.text.count("Not authorized") == 1
        monkeypatch.setenv("HUSHPATH_MQTT_PASSWORD", "sesame")
        await works(bench, address)


def test_each_broker_gets_only_its_own_password(monkeypatch):
    monkeypatch.setenv("HUSHPATH_MQTT_PASSWORD_A_TEST", "host")
    monkeypatch.setenv("HUSHPATH_MQTT_PASSWORD_A_TEST_9", "port")
    monkeypatch.setenv("HUSHPATH_MQTT_PASSWORD_B__1_TEST", "hyphen")
    hosts = "a.test", "A.test:8", "a.test:9", "b-1.test", "a-test", "a_test", "c.test"
    given = [Settings.of(f"mqtts://me@{host}").password for host in hosts]
    assert given == ["host", "host", "port", "hyphen", None, None, None]
    assert "hyphen" not in repr(Settings.of("mqtts://me@b-1.test"))


def test_the_general_password_goes_to_one_host(monkeypatch):
    monkeypatch.setenv("HUSHPATH_MQTT_PASSWORD", "sesame")
    for address in ("mqtts://me@a.test/cloud", "mqtts://me@a.test/north", "mqtts://b.test"):
        MqttMover().check(address)
    with pytest.raises(InputError, match=r"in HUSHPATH_MQTT_PASSWORD_B_TEST$"):
        MqttMover().check("mqtts://me@b.test")
    monkeypatch.setenv("HUSHPATH_MQTT_PASSWORD_B_TEST", "other")
    assert Settings.of("mqtts://me@b.test").password == "other"


@pytest.mark.parametrize("variable", ["HUSHPATH_MQTT_PASSWORD", "HUSHPATH_MQTT_PASSWORD_A_TEST"])
def test_a_password_leaves_the_machine_in_the_clear_only_by_consent(monkeypatch, variable):
    monkeypatch.setenv(variable, "sesame")
    with pytest.raises(InputError, match=r"in the clear.* HUSHPATH_MQTT_ALLOW_CLEAR_A_TEST=1"):
        MqttMover().check("mqtt://me@a.test")
    monkeypatch.setenv("HUSHPATH_MQTT_ALLOW_CLEAR_A_TEST", "1")
    assert Settings.of("mqtt://me@a.test").password == "sesame"


async def test_the_brokers_certificate_is_checked(bench, tmp_path, monkeypatch):
    with tls_broker(tmp_path) as broker:
        other, _ = self_signed(tmp_path / "other.pem")
        await fails(bench, broker.address, "certificate is not trusted")
        await works(bench, f"{broker.address}?ca={broker.ca}")
        monkeypatch.setenv("SSL_CERT_FILE", str(broker.ca))
        await works(bench, f"{broker.address}/system")
        await fails(bench, f"{broker.address}?ca={other}", "certificate is not trusted")


async def test_the_brokers_name_is_checked(bench, tmp_path, monkeypatch):
    Names(monkeypatch)["broker.test"] = ["127.0.0.1"]
    with tls_broker(tmp_path) as broker:
        await fails(bench, f"mqtts://broker.test:{broker.port}?ca={broker.ca}", "mismatch")


async def test_a_clock_that_is_behind_may_pass(bench, tmp_path):
    with tls_broker(tmp_path, since=2199) as broker:
        await fails(bench, f"{broker.address}?ca={broker.ca}", "this clock", may_pass=True)


async def test_a_client_certificate_is_shown_and_its_lack_is_named(bench, tmp_path, monkeypatch):
    cert, key = self_signed(tmp_path / "device.pem")
    with tls_broker(tmp_path, f"cafile {cert}", "require_certificate true") as broker:
        monkeypatch.setenv("HUSHPATH_MQTT_CA", str(broker.ca))
        # The broker's reset may overtake its alert.
        with pytest.raises(InputError, match=r"settings cert and key|needs a client certificate"):
            await bench.listen(broker.address)
        await works(bench, f"{broker.address}/address?cert={cert}&key={key}")
        monkeypatch.setenv("HUSHPATH_MQTT_CERT_127_0_0_1", str(cert))
        monkeypatch.setenv("HUSHPATH_MQTT_KEY", str(key))
        await works(bench, f"{broker.address}/variables")


async def test_a_tls_alert_after_the_handshake_is_a_named_mistake(bench, tmp_path):
    cert, key = self_signed(tmp_path / "broker.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    context.verify_mode = ssl.CERT_REQUIRED

    def refuse_without_a_reset(server):
        with server.accept()[0] as link, contextlib.suppress(OSError):
            with contextlib.suppress(ssl.SSLError):
                context.wrap_socket(link.dup(), server_side=True)
            link.settimeout(30)
            while link.recv(4096):
                pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        serving = asyncio.create_task(asyncio.to_thread(refuse_without_a_reset, server))
        with pytest.raises(InputError, match=r"certificate required.*cert and key") as failure:
            await bench.listen(f"mqtts://127.0.0.1:{server.getsockname()[1]}?ca={cert}")
        await serving
    assert not isinstance(failure.value, TaskError)


async def test_unusable_tls_files_are_named(bench, tmp_path):
    address = f"mqtts://127.0.0.1:{Mosquitto(tmp_path).port}"
    cert, key = self_signed(tmp_path / "device.pem")
    locked, locked_key = self_signed(tmp_path / "locked.pem", secret=b"sesame")
    await fails(bench, f"{address}?ca={key}", "holds no PEM certificate")
    for files in (f"cert={cert}", f"cert={locked}&key={key}", f"cert={locked}&key={locked_key}"):
        await fails(bench, f"{address}?{files}", "its own unencrypted key")
    for missing in (tmp_path, tmp_path / "missing", "%00"):
        with pytest.raises(InputError, match="cannot read"):
            await dial(bench, f"{address}?ca={missing}")


async def test_a_port_that_speaks_something_else_is_named(bench, tmp_path):
    with Mosquitto(tmp_path) as plain:
        await fails(bench, f"mqtts://127.0.0.1:{plain.port}", "takes TLS", may_pass=True)
        await fails(bench, f"{plain.address}?websocket=/", "opened no websocket", may_pass=True)
    with tls_broker(tmp_path) as secure:
        await fails(bench, f"mqtt://127.0.0.1:{secure.port}", "takes TLS", may_pass=True)


@pytest.mark.parametrize("tls", [False, True])
async def test_websockets_work(bench, tmp_path, tls):
    with (tls_broker if tls else Mosquitto)(tmp_path, websockets=True) as broker:
        trust = f"&ca={broker.ca}" if tls else ""
        await works(bench, f"{broker.address}?websocket=/mqtt&max_packet=4096{trust}")


def test_ports_default_to_the_usual_ones():
    rests = "mqtt://a", "mqtts://a", "mqtt://a?websocket=/", "mqtts://a?websocket=/"
    assert [Settings.of(each).port for each in rests] == [1883, 8883, 80, 443]


async def test_a_fixed_client_id_is_used_and_two_links_do_not_fight_over_it(bench, tmp_path):
    with Mosquitto(tmp_path, ANYONE, "clientid_prefixes van") as broker:
        await fails(bench, broker.address, "client id")
        await works(bench, f"{broker.address}?client_id=van-17")
    assert broker.log.count(" as van-17 ") == broker.log.count(" as van-17-2 ") == 1


@pytest.mark.parametrize("allowed", ["up", "down"])
async def test_access_rules_that_drop_in_silence_are_suspected(bench, tmp_path, allowed):
    (tmp_path / "acl").write_text(f"topic readwrite hushpath/{allowed}/+/+\n")
    with Mosquitto(tmp_path, ANYONE, f"acl_file {tmp_path / 'acl'}") as broker:
        await bench.listen(broker.address)
        client = await bench.connect()
        await bench.until(lambda: client.states, "no status")
        assert "(ACL) let hushpath/up/+/+ pass" in client.end.link_trouble


@pytest.mark.parametrize("refusal", ["code", "hanging up"])
async def test_a_refused_subscription_is_named(bench, refusal):
    async def serve(reader, writer):
        with contextlib.closing(writer):
            await reader.readexactly((await reader.readexactly(2))[1])
            writer.write(b"\x20\x02\x00\x00")
            subscribe = await reader.readexactly((await reader.readexactly(2))[1])
            if refusal == "code":
                writer.write(b"\x90\x03" + subscribe[:2] + b"\x80")
                await reader.read(2)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        address = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        await fails(bench, address, "check its access rules", may_pass=refusal != "code")


async def test_a_new_cause_is_reported_and_none_remains_once_connected(bench, tmp_path):
    broker = Mosquitto(tmp_path)
    client = await dial(bench, broker.address)
    await bench.until(lambda: client.states, "no status")
    assert "no link to the broker" in client.end.link_trouble
    with broker:
        await bench.until(lambda: len(client.states) == 2, "the new cause was not reported")
        assert "the broker is reached" in client.end.link_trouble
        await bench.listen(broker.address)
        await bench.until(lambda: client.states[-1] is LinkStatus.CONNECTED, "no link")
        assert client.end.link_trouble is None


@pytest.mark.parametrize(
    "rest",
    [
        *("", "broker/a/#", "broker/+", "broker:0", "broker:x", "broker/a\0", "me:sesame@broker"),
        *("broker:x?password=sesame", "broker?secret=sesame", "me:1?sesame@broker"),
        *("broker?allow_clear=1", "broker?client_id", "broker?client_id=a&client_id=b"),
        *("broker?client_id=%00", "broker?max_packet=128k", "broker?max_packet=100"),
        *("broker?websocket=yes", "broker?websocket=/%0d%0a", f"broker?ca={__file__}"),
    ],
)
def test_an_unusable_address_is_refused_without_showing_a_password(rest):
    with pytest.raises(InputError) as refusal:
        MqttMover().check(f"mqtt://{rest}")
    assert "sesame" not in str(refusal.value)
