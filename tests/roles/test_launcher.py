"""`run` and `demo` as users start them: real processes over ZeroMQ."""

import json
import resource
import signal

import psutil
import pytest

from support.clusters import local_cluster
from support.commands import HUSHPATH, hushpath, hushpath_json, in_process
from support.processes import Service, wait_for

ROUTES = {("a", "b"): 30, ("b", "c"): 20, ("c", "c"): 10}
BY_NAME = ("--place-column", "place", "--length", 2)


def write_crowd(folder, routes=ROUTES):
    paths = [route for route, count in routes.items() for _ in range(count)]
    rows = (
        f"{worker},2024-01-0{day},{place}\n"
        for worker, path in enumerate(paths)
        for day, place in enumerate(path, 1)
    )
    (folder / "crowd.csv").write_text("user,time,place\n" + "".join(rows))
    return folder / "crowd.csv"


def test_full_is_exact_over_three_fog_nodes(tmp_path):
    arguments = ("--method", "full", "--fogs", 3, "--threshold", 1)
    result = hushpath_json("run", write_crowd(tmp_path), *BY_NAME, *arguments)
    assert result["paths"] == [
        {"path": list(path), "count": count, "low": count, "high": count}
        for path, count in ROUTES.items()
    ]
    assert (result["format"], result["workers"], result["precision"]) == (1, 60, 1)
    assert [level["participants"] for level in result["levels"]] == [60, 60]


def test_the_demo_shows_progress_paths_and_what_was_protected():
    done = hushpath("demo", "--workers", 200, "--length", 2, "--threshold", 1, "--method", "sr")
    assert done.returncode == 0, done.stderr
    assert "2 fog nodes" in done.stderr
    assert "warning: Method sr is not differentially private" in done.stderr
    assert "of 2: waiting for" in done.stderr
    assert all(words in done.stdout for words in ("→", "Precision", "Protected", "Not protected"))


def test_dropouts_are_recovered_from(tmp_path):
    arguments = ("--place-column", "place", "--length", 1, "--method", "full", "--drop", 0.12)
    [level] = hushpath_json("run", write_crowd(tmp_path, {("a", "b"): 120}), *arguments)["levels"]
    assert 0 < level["dropouts"] < 45
    assert [hot["count"] for hot in level["paths"]] == [120]


@pytest.mark.parametrize("hard", [4096, 256])
def test_a_low_limit_on_open_files_is_handled(tmp_path, hard):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (128, hard))

    crowd = write_crowd(tmp_path, {("a", "b"): 120})
    arguments = ("--place-column", "place", "--length", 1, "--method", "full")
    assert hushpath_json("run", crowd, *arguments, preexec_fn=limit)["paths"][0]["count"] == 120


@pytest.mark.parametrize("ending", ["success", "ctrl-c", "kill -9", "a dead fog node"])
def test_no_process_is_left_behind(tmp_path, ending):
    workers = 40 if ending == "success" else 400
    command = [*HUSHPATH, "demo", "--workers", workers, "--length", 1 if ending == "success" else 5]
    demo = Service(command, tmp_path / "log")
    try:
        demo.wait_for("workers to connect")
        children = psutil.Process(demo.process.pid).children(recursive=True)
        assert len(children) >= 5
        if ending != "success":
            demo.wait_for("level 1 of 5")
        match ending:
            case "ctrl-c":
                demo.process.send_signal(signal.SIGINT)
            case "kill -9":
                demo.process.kill()
            case "a dead fog node":
                sorted(children, key=psutil.Process.create_time)[1].kill()
        status = demo.process.wait(60)
        wait_for(lambda: not any(map(is_alive, children)), "the children to end")
    finally:
        demo.kill()
    assert status == {"success": 0, "ctrl-c": 130, "kill -9": -9, "a dead fog node": 1}[ending]
    assert "Traceback" not in demo.log
    assert ("ended unexpectedly" in demo.log) == (ending == "a dead fog node")


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--epsilon", -1), "epsilon must be"),
        (("--epsilon", "much"), "--epsilon"),
        (("--method", "bsl"), "method must be one of"),
        (("--fogs", 0), "number of fog nodes must be"),
        (("--fogs", 4), "too few workers: the task needs 16 at each of 4 fog nodes, and has 15"),
        (("--drop", 1.5), "the share to drop must be"),
        (("--transport", "carrier://pigeon"), "no transport is installed for carrier://"),
        (("--transport", "memory://x"), "cannot join separate processes"),
        (("missing.csv",), "missing.csv"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, capsys, arguments, words):
    status, out, err = in_process(capsys, "run", write_crowd(tmp_path), *BY_NAME, *arguments)
    assert (status, out, err.count("error: ")) == (2, "", 1)
    assert words in err.splitlines()[-1]


def test_regions_in_a_task_file_become_fog_nodes(tmp_path):
    (tmp_path / "task.toml").write_text(
        'method = "full"\n[places]\nnames = ["a", "b", "c"]\n'
        '[regions]\nwest = ["a", "b"]\neast = ["c"]'
    )
    done = hushpath(
        "run", write_crowd(tmp_path), *BY_NAME, "--task", tmp_path / "task.toml", "--json"
    )
    assert "west: finished" in done.stderr
    assert [hot["count"] for hot in json.loads(done.stdout)["paths"]] == [30, 10]


def test_worker_hosts_run_on_a_dask_cluster_and_end_with_the_run(tmp_path):
    with local_cluster() as cluster:
        before = set(psutil.Process().children(recursive=True))
        arguments = ("--method", "full", "--fogs", 2, "--scheduler", cluster.scheduler_address)
        result = hushpath_json("run", write_crowd(tmp_path), *BY_NAME, *arguments)
        assert [worker.state.executed_count for worker in cluster.workers.values()] == [1, 1]
        assert set(psutil.Process().children(recursive=True)) <= before
    assert [hot["count"] for hot in result["paths"]] == [30, 20, 10]
