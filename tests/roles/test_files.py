"""Keys, certificates, the authority's register, state folders and configuration files."""

import configparser
import json
import sqlite3
import stat
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

import hushpath
from hushpath import InputError, StorageError, load_certificate, load_identity
from hushpath.roles.credentials import read_revocations
from hushpath.roles.service import config
from hushpath.roles.storage import StateFolder

from support.commands import in_process
from support.deployments import enrol

SAMPLES = Path(__file__).parents[2] / "examples/deploy"


@pytest.fixture
def home(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    enrol(Path(), workers=2)
    capsys.readouterr()
    return tmp_path


def refused(capsys, *words):
    status, out, err = in_process(capsys, *words)
    assert (status, out, err.count("\n")) == (2, "", 1), err
    return err


def test_a_key_is_private_and_never_overwritten(home, capsys):
    key = home / "cloud.key"
    before = key.read_bytes()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert "never overwritten" in refused(capsys, "keygen", "new", "cloud")
    assert "already holds an authority" in refused(capsys, "authority", "init")
    assert "not a usable name" in refused(capsys, "keygen", "../up")
    assert key.read_bytes() == before
    assert not (home / "new.key").exists()
    seed = json.loads(before)["seed"]
    assert not any(seed in (home / name).read_text() for name in ("cloud.pub", "cloud.cert"))
    key.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        load_identity(key)


def test_the_register_gives_one_name_and_role_to_one_key(home, capsys):
    issue = ("authority", "issue", "--role")
    assert "already certified for the worker w0" in refused(capsys, *issue, "fog", "keys/w0.pub")
    in_process(capsys, "keygen", "--dir", "again", "fresh", "w0")
    (home / "again/broken.pub").write_text("{")
    status, _, said = in_process(capsys, *issue, "worker", "again")
    assert (status, said.splitlines()[-1]) == (2, "error: 2 of 3 failed, and the others are done")
    assert "another key is certified as w0" in said
    assert [file.name for file in home.glob("again/*.cert")] == ["fresh.cert"]
    (home / "again/broken.pub").unlink()
    assert "holds a private key, not a public key" in refused(capsys, *issue, "worker", "cloud.key")
    assert "nobody is certified as w9" in refused(capsys, "authority", "revoke", "w1", "w9")

    for name in ("w0", "w1"):
        assert in_process(capsys, "authority", "revoke", name)[0] == 0
    worker = load_identity("keys/w0.key")
    revocations = read_revocations(home / "authority/revocations.json", worker.authority)
    assert (revocations.serial, len(revocations.peers)) == (2, 2)
    assert "has been revoked" in refused(capsys, *issue, "worker", "keys/w0.pub")
    assert in_process(capsys, *issue, "worker", "again")[0] == 0


def test_issuing_again_renews(home, capsys):
    in_process(capsys, "authority", "issue", "--role", "fog", "--days", 2, "north.pub")
    assert load_certificate("north.cert").expires == pytest.approx(time.time() + 2 * 86400, abs=120)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_certificate_survives_windows(home, encoding):
    text = (home / "north.cert").read_text().replace("\n", "\r\n")
    (home / "copy.cert").write_bytes(text.encode(encoding))
    assert load_certificate("copy.cert") == load_certificate("north.cert")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:40], "is not a Hushpath certificate"),
        (lambda text: "[" * 100_000, "is not a Hushpath certificate"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "upgrade Hushpath"),
        (lambda text: text.replace('"AQI', '"AQM'), "not signed by"),
    ],
)
def test_a_damaged_certificate_is_named(home, change, words):
    (home / "bad.cert").write_text(change((home / "north.cert").read_text()))
    with pytest.raises(InputError, match=f"bad.cert.*{words}"):
        load_certificate("bad.cert")


def test_only_committed_state_survives_and_owners_are_apart(tmp_path):
    with closing(StateFolder(tmp_path / "state")) as folder:
        folder.store("ann").put("spent/1", 0.5)
        folder.store("ann").put("spent0", 9.0)
        folder.store("bob").put("spent/2", 1.5)
        folder.commit()
        folder.store("ann").put("spent/3", 2.0)
    with closing(StateFolder(tmp_path / "state")) as folder:
        assert list(folder.store("ann").scan("spent/", float)) == [("1", 0.5)]
    modes = {stat.S_IMODE(each.stat().st_mode) for each in (tmp_path / "state").iterdir()}
    assert modes == {0o600}


@pytest.mark.parametrize("size", [40, 40_000])
def test_an_erased_secret_is_in_no_file(tmp_path, size):
    def on_disk():
        return any(b"secret!!" in each.read_bytes() for each in tmp_path.iterdir())

    with closing(StateFolder(tmp_path)) as folder:
        store = folder.store("ann")
        for erase in (lambda: store.put("level/1", b""), lambda: store.delete("level/")):
            store.put("level/1", b"secret!!" * (size // 8))
            folder.commit()
            assert on_disk()
            erase()
            folder.commit()
            assert not on_disk()


def test_a_second_process_on_one_state_folder_is_refused(home):
    with closing(StateFolder(home / "cloud.state")):
        command = [sys.executable, "-m", "hushpath", "cloud", "--key", "cloud.key"]
        second = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert second.returncode == 2
    assert second.stderr.startswith("error: another process is using the state in cloud.state")


def test_a_newer_or_foreign_database_is_left_untouched(tmp_path):
    StateFolder(tmp_path).close()
    database = tmp_path / "state.sqlite3"
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("PRAGMA user_version = 2")
    newer = database.read_bytes()
    with pytest.raises(InputError, match="schema version 2"):
        StateFolder(tmp_path)
    assert database.read_bytes() == newer
    database.write_text("not a database, but long enough to be taken for one" * 9)
    with pytest.raises(StorageError, match="not a database"):
        StateFolder(tmp_path)


def test_the_sample_configurations_load_and_fit_together():
    cloud = config.load_config(config.CloudConfig, SAMPLES / "cloud.toml", {})
    fog = config.load_config(config.FogConfig, SAMPLES / "fog.toml", {})
    worker = config.load_config(config.WorkerConfig, SAMPLES / "worker.toml", {})
    requester = config.load_config(config.RequesterConfig, SAMPLES / "requester.toml", {})
    assert cloud.key == str(SAMPLES / "cloud.key")
    assert cloud.listen[-5:] == fog.cloud[-5:] == requester.cloud[-5:]
    assert fog.listen[-5:] == worker.fog[-5:]
    teller = config.load_config(config.TellerConfig, SAMPLES / "teller.toml", {})
    assert (teller.cloud, teller.advertise[-5:]) == (fog.cloud, teller.listen[-5:])
    assert worker.policy.require_noise
    assert teller.policy.require_noise
    for name in ("task.toml", "upload-task.toml"):
        task = hushpath.load_task(SAMPLES / name)
        assert worker.policy.objection(task, 0) is None
    assert task.teller == Path(teller.key).stem
    assert teller.policy.policy().objection(task, 0) is None
    for role, settings in {"cloud": cloud, "fog": fog, "teller": teller, "worker": worker}.items():
        unit = configparser.ConfigParser()
        unit.read(SAMPLES / f"hushpath-{role}.service")
        assert unit["Service"]["ExecStart"].endswith(f" {role} --config /etc/hushpath/{role}.toml")
        assert settings.state == f"/var/lib/{unit['Service']['StateDirectory']}"
        # Or a renewed certificate could not be saved.
        assert unit["Service"]["ReadWritePaths"] == "/etc/hushpath"
        assert settings.authority_address == requester.authority_address is not None
    unit.read(SAMPLES / "hushpath-authority.service")
    folder = f"/var/lib/{unit['Service']['StateDirectory']}"
    assert unit["Service"]["ExecStart"].endswith(f" authority serve --dir {folder}")


def test_the_sample_timer_visits_as_the_same_worker():
    worker, visit, timer = (configparser.ConfigParser() for _ in range(3))
    worker.read(SAMPLES / "hushpath-worker.service")
    visit.read(SAMPLES / "hushpath-visit.service")
    timer.read(SAMPLES / "hushpath-visit.timer")
    assert visit["Service"]["ExecStart"] == worker["Service"]["ExecStart"] + " --once"
    # Another folder would be another budget.
    assert visit["Service"]["StateDirectory"] == worker["Service"]["StateDirectory"]
    assert (visit["Service"]["Type"], timer["Timer"]["OnCalendar"]) == ("oneshot", "hourly")


def test_flags_win_over_variables_and_variables_over_the_file(monkeypatch, capsys):
    served = []

    async def serve(settings):
        served.append(settings)

    monkeypatch.setattr("hushpath.cli.serving.serve", serve)
    monkeypatch.setenv("HUSHPATH_CONFIG", str(SAMPLES / "worker.toml"))
    monkeypatch.setenv("HUSHPATH_MAX_EPSILON", "2")
    monkeypatch.setenv("HUSHPATH_FOG", "tcp://127.0.0.1:1")
    in_process(
        capsys, "worker", "--fog", "tcp://127.0.0.1:2", "--no-require-noise", "--lat-column", "y"
    )
    [worker] = served
    assert worker.fog == "tcp://127.0.0.1:2"
    assert worker.policy == hushpath.Policy(
        max_epsilon=2, total_epsilon=12, trusted_tellers=("tally",)
    )
    assert worker.columns == hushpath.ReadOptions(time_column="fix_time", lat_column="y")


@pytest.mark.parametrize("variables", [{}, {"HUSHPATH_MAX_EPSILON": "2"}])
def test_a_configuration_file_alone_starts_a_service(monkeypatch, capsys, variables):
    async def serve(settings):
        print(settings.policy.max_epsilon)

    monkeypatch.setattr("hushpath.cli.serving.serve", serve)
    monkeypatch.setattr("os.environ", variables)
    status, out, _ = in_process(capsys, "worker", "--config", SAMPLES / "worker.toml")
    assert (status, float(out)) == (0, 2 if variables else 3)


def test_listeners_default_to_loopback():
    flags = {"key": "k", "cloud_certificate": "c"}
    assert config.load_config(config.FogConfig, None, flags).listen.startswith("tcp://127.0.0.1:")
    assert config.load_config(config.CloudConfig, None, {"key": "k"}).listen.startswith(
        "tcp://127.0.0.1:"
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "key is not set: give --key, HUSHPATH_KEY"),
        ("[policy]\nmax_epsilom = 1", "unknown setting 'max_epsilom'; did you mean max_epsilon?"),
        ("key = ", "not valid TOML"),
        ("format = 2", "upgrade Hushpath"),
        ('key = "keys"\n[policy]\nmin_g = 1', "min_g must be"),
        ('key = "keys"\npolicy = 3', "policy"),
        ('key = "keys"', "trace needs {name}"),
        ('key = "none.key"', "cannot read the private key"),
        ('key = "north.key"', "certified as a fog, not as a worker"),
        ('key = "keys/w0.key"\nfog = "north:7401"', "SCHEME://"),
    ],
)
def test_a_wrong_setting_gets_one_line(home, capsys, text, words):
    (home / "worker.toml").write_text(text)
    (home / "t.csv").touch()
    flags = ("--config", "worker.toml", "--trace", "t.csv", "--fog-certificate", "north.cert")
    assert words in refused(capsys, "worker", *flags)
