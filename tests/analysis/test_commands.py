import csv
import json
import socket
import sys

import pytest

from hushpath.analysis.simulation import evaluation
from hushpath.protocol.task.result import Result
from hushpath.roles import cluster

from support.clusters import local_cluster
from support.commands import in_process

SMALL = ("--workers", 300, "--length", 3)


def as_json(capsys, *arguments):
    status, out, err = in_process(capsys, *arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def read_rows(folder):
    with (folder / "precision.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def scheduler():
    with local_cluster() as local:
        yield local


def test_simulate_gives_a_result_that_says_it_is_simulated(capsys):
    answer = as_json(capsys, "simulate", "--runs", 5, "--seed", 1, "--fogs", 2, "--drop", 0.1)
    result = Result.from_json(json.dumps(answer))
    assert (result.workers, len(result.paths), len(result.levels)) == (5_000, 10, 5)
    assert 0.7 < result.precision <= 1
    assert all(level.dropouts for level in result.levels)
    assert result.privacy.not_protected[0].startswith("This is a simulation")
    assert all(claim.startswith("Had this been a real run") for claim in result.privacy.protected)


@pytest.mark.parametrize("baseline", ["bsl", "ibsl"])
def test_a_baseline_carries_no_other_methods_claim(capsys, tmp_path, baseline):
    (tmp_path / "task.toml").write_text(f'method = "{baseline}"')
    privacy = as_json(capsys, "simulate", "--task", tmp_path / "task.toml", "--runs", 1)["privacy"]
    assert (privacy["method"], privacy["protected"], privacy["count_epsilon"]) == (
        baseline,
        [],
        None,
    )
    assert "masked" not in json.dumps(privacy)


def test_the_seed_alone_decides_wherever_the_runs_go(capsys, scheduler):
    command = "simulate", *SMALL, "--runs", 60
    here = as_json(capsys, *command, "--seed", 7)
    assert here != as_json(capsys, *command, "--seed", 8)
    assert here == as_json(capsys, *command, "--seed", 7, "--processes", 2)
    before = scheduler.scheduler.n_tasks
    assert here == as_json(
        capsys, *command, "--seed", 7, "--scheduler", scheduler.scheduler_address
    )
    assert scheduler.scheduler.n_tasks == before + 3


def test_evaluate_writes_what_simulate_gives_on_a_cluster_too(capsys, tmp_path, scheduler):
    pytest.importorskip("matplotlib")
    command = "evaluate", "--sweep", "epsilon", "--runs", 2, "--seed", 3, "--out"
    assert in_process(capsys, *command, tmp_path / "here", "--processes", 1)[0] == 0
    address = scheduler.scheduler_address
    assert in_process(capsys, *command, tmp_path / "there", "--scheduler", address)[0] == 0
    rows = read_rows(tmp_path / "here")
    assert rows == read_rows(tmp_path / "there")
    assert (tmp_path / "here/epsilon.png").read_bytes().startswith(b"\x89PNG")
    (row,) = (row for row in rows if (row["method"], row["epsilon"]) == ("full+noise", "0.5"))
    alone = "simulate", "--method", "full", "--noise-epsilon", 0.5, "--runs", 2, "--seed", 3
    assert float(row["precision"]) == as_json(capsys, *alone)["precision"]


def test_evaluate_runs_only_the_methods_asked_for(capsys, tmp_path):
    command = "evaluate", "--sweep", "epsilon", "--runs", 1, "--processes", 1, "--out", tmp_path
    status, out, _ = in_process(capsys, *command, "--method", "bsl", "--method", "full")
    assert status == 0
    assert {row["method"] for row in read_rows(tmp_path)} == {"full", "bsl"}
    assert "data ε full bsl" in " ".join(out.split())
    assert "synthetic 0.1 1.00 0.00" in " ".join(out.split())
    status, _, err = in_process(capsys, *command, "--method", "poplar")
    assert status == 2
    assert "poplar+noise" in err


def test_evaluate_reads_snap_files_in_the_papers_box(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(evaluation, "_EPSILONS", (1.0,))
    monkeypatch.setattr(evaluation, "_TOPS", (1, 2))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    # London and Paris are in the box, and Austin is not.
    homes = ["51.51\t-0.13"] * 40 + ["48.86\t2.35"] * 30 + ["30.27\t-97.74"] * 25
    (tmp_path / "snap.txt").write_text(
        "".join(
            f"{user}\t2010-03-0{day}T12:00:00Z\t{home}\t7\n"
            for user, home in enumerate(homes)
            for day in range(1, 6)
        )
    )
    arguments = "--gowalla", tmp_path / "snap.txt", "--runs", 1, "--processes", 1, "--out", tmp_path
    status, _, err = in_process(capsys, "evaluate", *arguments)
    assert status == 0
    assert "hushpath[plots]" in err
    rows = read_rows(tmp_path)
    assert {(row["sweep"], row["method"]) for row in rows} == {
        (sweep, method) for sweep in evaluation.SWEEPS for method in evaluation.METHODS
    }
    grid = {(row["workers"], row["places"]) for row in rows if row["sweep"] == "grid"}
    assert grid == {("70", "9"), ("70", "16"), ("70", "25")}
    assert {row["workers"] for row in rows if row["sweep"] == "workers"} == {"1000", "3000", "5000"}


def test_plan_and_audit_print_tables_and_json(capsys):
    planning = "plan", "--workers", 2_000, "--length", 2, "--runs", 3
    made = as_json(capsys, *planning)
    assert (made["format"], made["workers"], made["recommended"]) == (1, 2_000, "full+noise")
    assert "Recommended: --method full --noise-epsilon 1" in in_process(capsys, *planning)[1]
    auditing = (
        "audit",
        "--workers",
        40,
        "--length",
        2,
        "--method",
        "sr",
        "--draws",
        300,
        "--repeats",
        0,
        "--seed",
        0,
    )
    assert as_json(capsys, *auditing)["exceeds_epsilon"] is True
    assert "reveal more than the budget" in in_process(capsys, *auditing)[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate --runs 0", "number of runs"),
        ("simulate --seed -1", "seed"),
        ("simulate --drop nan", "share to drop"),
        ("simulate --fogs 0", "fog nodes"),
        ("simulate --fogs 900", "too few workers"),
        ("simulate --method pem", "bsl, ibsl"),
        ("simulate --method bsl --noise-epsilon 1", "no noise"),
        ("simulate --workers 0", "number of workers"),
        ("simulate --places 1 --moves", "allows no path"),
        ("simulate --grid 4x4", "give a FILE"),
        ("simulate some.csv --zipf 2", "synthetic"),
        ("simulate --processes 0", "processes"),
        ("simulate --processes 2 --scheduler unused", "not both"),
        ("plan", "--workers"),
        ("plan --workers 3 --fogs 4", "too few workers"),
        ("plan --workers 100 --method bsl", "sr, esr, full"),
        ("audit --colluders 1", "colluding share"),
        ("audit --workers 50000", "--workers"),
        ("evaluate --sweep beta", "--sweep"),
        ("evaluate --sweep grid", "--gowalla"),
        ("evaluate --extracts nowhere", "holds none"),
        ("evaluate --gowalla missing.txt", "missing.txt"),
        ("evaluate --out taken", "--out"),
    ],
)
def test_bad_input_gets_one_line(capsys, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    status, out, err = in_process(capsys, *arguments.split())
    assert (status, out) == (2, "")
    assert cause in err.splitlines()[-1]


def test_a_scheduler_needs_dask(capsys, monkeypatch, refusing):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = in_process(capsys, "simulate", *SMALL, "--scheduler", refusing)
    assert status == 2
    assert "hushpath[dask]" in err


def test_a_scheduler_that_does_not_answer(capsys, monkeypatch, refusing):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    status, _, err = in_process(capsys, "simulate", *SMALL, "--scheduler", refusing)
    assert status == 1
    assert err.splitlines()[-1].startswith("error: no Dask scheduler answered")


@pytest.mark.parametrize(("scheme", "cause"), [("ftp", "tcp://HOST:8786"), ("tls", "certificates")])
def test_an_unusable_scheduler_address(capsys, refusing, scheme, cause):
    pytest.importorskip("distributed")
    address = refusing.replace("tcp", scheme)
    status, _, err = in_process(capsys, "simulate", *SMALL, "--scheduler", address)
    assert status == 2
    assert cause in err


@pytest.fixture
def refusing():
    """The address of a port of ours on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


def test_a_result_says_when_noise_could_explain_its_paths(capsys):
    def output(epsilon):
        return in_process(
            capsys,
            "simulate",
            "--seed",
            1,
            "--runs",
            1,
            "--method",
            "full",
            "--noise-epsilon",
            epsilon,
        )[1]

    assert "Noise alone could explain" in output(0.1)
    assert "Noise alone" not in output(2)
