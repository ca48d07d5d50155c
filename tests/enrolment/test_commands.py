"""`init`, `authority invite` and `join`, as an operator uses and mistypes them."""

import io
import stat
from pathlib import Path

import pytest
import segno

import hushpath
from hushpath.roles.enrolment.addresses import bound_address
from hushpath.roles.service import config

from support.commands import in_process
from support.online_authority import LocalDeployment


@pytest.fixture
def here(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return LocalDeployment(tmp_path, capsys)


def test_what_init_and_join_write_fits_together_and_requires_noise(here):
    with here.serving():
        here.run("join", *here.invite("van"), "--dir", "van", "--trace", "gps.csv", "--min-g", 9)
    cloud, fog, teller, worker, requester = (
        config.load_config(getattr(config, f"{role.title()}Config"), Path(home, f"{role}.toml"), {})
        for role, home in zip(
            ("cloud", "fog", "teller", "worker", "requester"),
            ("cloud", "fog", "teller", "van", "."),
            strict=True,
        )
    )
    assert cloud.listen == fog.cloud == teller.cloud == requester.cloud
    assert (worker.fog, teller.advertise) == (fog.listen, teller.listen)
    assert hushpath.load_certificate(worker.fog_certificate).name == "fog"
    assert (worker.trace, worker.policy.min_g) == (str(here.folder / "gps.csv"), 9)
    assert worker.policy.require_noise
    assert "require_noise = true" in Path("teller/teller.toml").read_text()
    task = hushpath.load_task("task.toml")
    assert 'levels = "auto"' in Path("task.toml").read_text()
    assert (task.method, task.teller, task.noise_epsilon) == ("poplar", "teller", 1)
    assert worker.policy.objection(task, 0) is teller.policy.policy().objection(task, 0) is None


def test_init_alone_stays_on_loopback_and_needs_no_teller(tmp_path, capsys):
    assert in_process(capsys, "init", "--dir", tmp_path)[:2] == (0, "")
    fog = config.load_config(config.FogConfig, tmp_path / "fog/fog.toml", {})
    assert fog.listen == "tcp://127.0.0.1:7401"
    task = hushpath.load_task(tmp_path / "task.toml")
    assert hushpath.Policy(require_noise=True).objection(task, 0) is None
    before = (tmp_path / "authority/authority.key").read_bytes()
    assert in_process(capsys, "init", "--dir", tmp_path)[0] == 2
    assert (tmp_path / "authority/authority.key").read_bytes() == before


@pytest.mark.parametrize(
    ("dialled", "bound"),
    [("tcp://north.example:1", "tcp://0.0.0.0:1"), ("tcp://[2001:db8::1]:1", "tcp://[::]:1")],
)
def test_a_server_elsewhere_listens_on_every_interface(dialled, bound):
    assert bound_address(dialled) == bound


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--box 1,2,x", "--box must be four numbers"),
        ("--box 1,2,3", "box"),
        ("--step soon", "step"),
        ("--noise-epsilon 0", "noise_epsilon"),
        ("--expected-workers 5", "needs --teller"),
        ("--cloud cloud.example", "give --at HOST"),
        ("--at admin.example --fog north.example", "give --cloud HOST"),
        ("--fog a=127.0.0.1 --fog b=127.0.0.1", "write HOST:PORT"),
        ("--fog 127.0.0.1:1 --fog 127.0.0.1:2", "write NAME=HOST"),
        ("--fog authority=127.0.0.1", "the authority's own"),
        ("--at 0.0.0.0", "others cannot dial"),
        ("--at mqtt://broker.example/a", "tcp:// only"),
        ("--cloud mqtt://ann:secret@broker.example/a", "must not hold a password"),
        ("--cloud 127.0.0.1:port", "not a usable address"),
    ],
)
def test_a_wrong_init_leaves_nothing_behind(tmp_path, capsys, flags, words):
    status, _, said = in_process(capsys, "init", "--dir", tmp_path, *flags.split())
    assert (status, said.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert words in said


def test_codes_come_in_bulk_as_private_files_and_as_qr_codes(here, monkeypatch):
    assert here.invite("van", "--count", 3, "--qr", "--out", "codes") == []
    assert {stat.S_IMODE(each.stat().st_mode) for each in Path("codes").iterdir()} == {0o600}
    codes = [Path(f"codes/van-{number}.code").read_text() for number in range(3)]
    picture = io.BytesIO()
    segno.make_qr(codes[1].strip(), error="m").save(picture, kind="png", scale=6)
    assert Path("codes/van-1.png").read_bytes() == picture.getvalue()
    assert "█" in here.run("authority", "invite", "--role", "worker", "bus", "--qr")[1]
    assert here.run("authority", "list")[0].count("\tinvited") == 4
    Path("windows.txt").write_text(codes[1].replace("\n", "\r\n"), "utf-16")
    monkeypatch.setattr("sys.stdin", io.StringIO(codes[2]))
    with here.serving():
        here.run("join", "codes/van-0.code", "windows.txt", "-", "--dir", "host")
    assert len(list(Path("host/keys").glob("*.cert"))) == 3
    assert here.run("authority", "list")[0].count("\tinvited") == 1


def test_a_refused_code_leaves_no_key_and_does_not_stop_the_others(here):
    used, good = here.invite("used", "good")
    with here.serving():
        here.run("join", used, "--dir", "first")
        _, said = here.run("join", used, good, "--dir", "second", status=2)
    assert "the code of used has been used" in said
    assert sorted(each.name for each in Path("second/keys").iterdir()) == ["good.cert", "good.key"]


def test_joining_again_carries_on_and_keeps_an_edited_configuration(here):
    [code] = here.invite("van")
    _, said = here.run("join", code, "--dir", "van", "--timeout", 0.1, status=1)
    assert "`authority serve` is running" in said
    key = Path("van/keys/van.key").read_bytes()
    with here.serving():
        here.run("join", code, "--dir", "van")
        Path("van/worker.toml").write_text(edited := 'key = "keys"\n')
        Path("van/keys/van.cert").unlink()
        assert "as it was" in here.run("join", code, "--dir", "van")[1]
    assert hushpath.load_identity("van/keys/van.key").name == "van"
    assert Path("van/keys/van.key").read_bytes() == key
    assert Path("van/worker.toml").read_text() == edited


def test_another_authority_at_the_same_address_is_not_joined(here):
    [code] = here.invite("van")
    here.run("init", "--dir", "other")
    with here.serving(here.folder / "other"):
        _, said = here.run("join", code, "--dir", "van", "--timeout", 0.1, status=1)
    assert "is not this deployment's authority" in said
    assert not list(Path("van").rglob("*.cert"))
    assert "of another deployment" in here.run("join", code, "--dir", "other/fog", status=2)[1]


def test_a_mistake_is_found_before_the_code_is_spent(here):
    [van], [south] = here.invite("van"), here.invite("south", "--address=127.0.0.1:1", role="fog")
    for words, expected in {
        (van[:-9],): "cut short or mistyped",
        (van[3:],): "not a code",
        (van, "--min-g", 1): "min_g must be",
        (van, "--listen", "tcp://127.0.0.1:1"): "--listen is not a setting of a worker",
        (south, "--dir", "fog"): "is for another key",
        ("task.toml",): "task.toml: that is not a code",
    }.items():
        _, said = here.run("join", *words, status=2)
        assert expected in said
        assert van[-30:-10] not in said
    for words, expected in {
        "worker bus": "give --fog with one of: fog, south",
        "worker bus --fog east": "give --fog with one of",
        "fog east": "needs --address",
        "worker bus --address x": "--address is for one",
        "worker fog --fog fog": "is the name of a fog",
        "worker bus ../up --fog fog": "not a usable name",
    }.items():
        assert expected in here.run("authority", "invite", "--role", *words.split(), status=2)[1]
    assert here.run("authority", "list")[0].count("\tinvited") == 2
