import json

import pytest

from hushpath.cli.options.source import SourceOptions, load_replay
from hushpath.cli.options.task import TaskOptions
from hushpath.protocol.errors import InputError
from hushpath.traces.places.building import grid_over

from support.checkins import BOX, GRID, PATHS, table, write
from support.commands import in_process

PLACES = ["--box", BOX, "--grid", "2x2", "--length", 3]


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "in.csv", table())


def test_json_is_sorted_by_count_then_name_and_the_summary_goes_to_stderr(capsys, file):
    status, out, err = in_process(capsys, "paths", file, *PLACES, "--top", 2, "--json")
    assert status == 0
    answer = json.loads(out)
    assert answer.pop("basis")["people"] == "None of the 4 people in the data was left out."
    assert answer.pop("labels") == {}
    assert answer == {
        "format": 1,
        "workers": 4,
        "paths": [{"path": list(PATHS[0]), "count": 2}, {"path": list(PATHS[2]), "count": 1}],
    }
    assert "Read 48 rows. Columns: worker = user, time = time, latitude = lat" in err


def test_shorter_lengths(capsys, file):
    _, out, _ = in_process(capsys, "paths", file, *PLACES, "--top", 1, "--all-lengths", "--json")
    assert json.loads(out)["shorter"] == [
        {"length": n, "paths": [{"path": list(PATHS[0][:n]), "count": 2}]} for n in (1, 2)
    ]


def test_names_stay_text_in_the_table(capsys, tmp_path):
    path = write(tmp_path / "a", "user,stop\na,[red]é[/]\na,=1+1\na,\x1b[2J\n")
    status, out, err = in_process(capsys, "paths", path, "--place-column", "stop", "--length", 3)
    assert status == 0
    assert "[red]é[/] → =1+1 → \\x1b[2J" in out
    assert "3 places was taken from the data" in err


def test_only_a_task_is_held_to_the_candidate_limit_and_before_any_reading(capsys, file):
    assert in_process(capsys, "paths", file, "--box", BOX, "--grid", "99x99", "--length", 3)[0] == 0
    missing = [file.with_name("missing")]
    with pytest.raises(InputError, match="--max-step-km"):
        load_replay(SourceOptions(files=missing, box=BOX, grid="99x99"), TaskOptions())
    with pytest.raises(InputError, match="epsilon"):
        load_replay(SourceOptions(files=missing, h3=8), TaskOptions(epsilon=-1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "say what the places are"),
        ([*PLACES, "missing.csv"], "cannot read missing.csv"),
        ([*PLACES, "--lat-column", "latt"], "did you mean 'lat'"),
        ([*PLACES, "--step", "fortnight"], "must be a duration"),
        ([*PLACES, "--step", "1h", "--time-column", "none"], "needs times"),
        ([*PLACES, "--timezone", "Paris"], "Europe/Paris"),
        ([*PLACES, "--encoding", "rot13"], "not an encoding"),
        ([*PLACES, "--worker-per", "day"], "row, file, folder"),
        ([*PLACES, "--top", 0], "top must be"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, file, arguments, cause):
    status, out, err = in_process(capsys, "paths", file, *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_flags_override_the_file_which_overrides_defaults(file, tmp_path):
    toml = write(
        tmp_path / "t.toml",
        f'length = 3\ntop = 4\nalpha = 0.3\n[places]\nbox = "{BOX}"\ngrid = "1x1"\n'
        '[steps]\nstep = "1h"\nmoves = true\nstart = "now"\n[regions]\nsouth = ["r0*"]',
    )
    source = SourceOptions(files=[file], grid="2x2", step="1d", moves=False)
    task, crowd = load_replay(source, TaskOptions(task=toml, top=2), alpha=0.9, threshold=1)
    assert (task.top, task.alpha, task.threshold, task.steps.windows) == (2, 0.3, 1, None)
    assert task.places == crowd.places == GRID
    assert sorted(crowd.named_paths()) == PATHS
    assert TaskOptions(task=toml).build(grid_over(BOX, 3, 3)).top == 4


def test_steps_beyond_reach_are_reported(capsys, file):
    source = SourceOptions(files=[file], box=BOX, grid="8x8", max_step_km=35)
    load_replay(source, TaskOptions(length=3))
    assert "warning: 4 of 4 paths have a step beyond --max-step-km" in capsys.readouterr().err
