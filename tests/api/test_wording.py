"""Python's users read of arguments, and the command line's of flags."""

import ast
import inspect
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path

import msgspec
import pandas as pd
import pytest

import hushpath
from hushpath._arguments import as_arguments
from hushpath._keywords import Parameters
from hushpath.protocol.errors import worded_by

from support.commands import in_process
from support.results import paths_of, result_of

ROOT = Path(__file__).parents[2]
# Only commands reach these.
OF_COMMANDS = re.compile("enrolment/|audit/|simulation/jobs")


@pytest.fixture(autouse=True)
def as_in_a_users_program():
    with worded_by(as_arguments):
        yield


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("lower --keep or --top", "lower keep or top"),
        (
            "Use a larger --noise-epsilon, --method full or",
            'Use a larger noise_epsilon, method="full" or',
        ),
        (
            "Use --pruning global and a --keep above 4,000.",
            'Use pruning="global" and a keep above 4,000.',
        ),
        (
            "Try --length 3, --levels 3,5 or --levels all.",
            'Try length=3, levels=(3,5) or levels="all".',
        ),
        ("give --worker-per file", 'give ReadOptions(worker_per="file")'),
        ("--worker-column user ends it", 'ReadOptions(worker_column="user") ends it'),
        ("--lat-column 4 puts", 'ReadOptions(lat_column="4") puts'),
        ("--time-column names one", "ReadOptions.time_column names one"),
        ("--worker-column 'my id' is", "ReadOptions(worker_column='my id') is"),
        (
            "a row's time: --file-order ends the file's",
            "a row's time: ReadOptions(file_order=True) ends the file's",
        ),
        ("a shorter --step, --step point", "a shorter Steps.seconds, Steps(seconds=None)"),
        ("read as UTC (--timezone).", "read as UTC (Steps.timezone)."),
        ("--not-invented-yet 3", "not_invented_yet=3"),
    ],
)
def test_flags_become_arguments(written, shown):
    assert as_arguments(written) == shown == as_arguments(shown)


@pytest.mark.parametrize(
    "text",
    ["'a --top 3' is no place", "a--top", "cannot read --top.csv", "`hushpath join --dir x`"],
)
def test_the_users_own_text_and_whole_commands_stay(text):
    assert as_arguments(text) == text


def test_a_users_program_gets_arguments_with_no_setup():
    program = "import hushpath; hushpath.ReadOptions(worker_per='trip')"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "InputError: ReadOptions.worker_per must be one of" in done.stderr


def test_one_error_is_worded_for_each_of_its_readers(tmp_path, capsys):
    file = tmp_path / "short.csv"
    file.write_text("user,time,place\nada,2024-01-01T10:00,Park\nada,2024-01-01T11:00,Zoo\n")
    status, _, printed = in_process(capsys, "paths", file, "--place-column", "place")
    assert status == 2
    assert "--step point" in printed
    with pytest.raises(hushpath.InputError, match=r"Steps\(seconds=None\)") as caught:
        hushpath.read_paths(file)
    assert "--" not in str(caught.value).replace(str(file), "")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_constructors_error_names_arguments():
    with pytest.raises(hushpath.InputError, match="lower keep or top"):
        hushpath.Task(places=hushpath.grid_over((0, 0, 1, 1), 60, 60))


def public_arguments():
    for name in hushpath.__all__:
        yield name
        value = getattr(hushpath, name)
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            yield from inspect.signature(value).parameters
    yield from Parameters.__annotations__


def test_every_flag_in_a_message_becomes_a_public_name():
    known, unknown = {*public_arguments(), "True", "None", "in"}, set()
    for folder in ("analysis", "protocol", "roles", "traces", "transports"):
        for file in (ROOT / folder).rglob("*.py"):
            if OF_COMMANDS.search(file.as_posix()):
                continue
            nodes = list(ast.walk(ast.parse(file.read_text())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(node, ast.Constant) and node not in docstrings:
                    text = re.sub("`.*?`", "", str(node.value))
                    for flag in re.findall(r"(?<![^\s(])--[a-z][a-z0-9-]*", text):
                        if (
                            not set(re.findall(r"\w+", as_arguments(flag))) - {"True", "None", "in"}
                            <= known
                        ):
                            unknown.add((file.name, flag))
    assert not unknown, "give each a line in api/_arguments.py"


def test_moves_with_unstated_daily_steps_warns_once_and_keeps_its_meaning():
    places, unstated = hushpath.NamedPlaces(("a", "b")), hushpath.Steps(moves=True)
    with pytest.warns(UserWarning, match=r"Steps\(seconds=None, moves=True\)") as caught:
        daily = hushpath.Task(places=places, steps=unstated).steps
    assert [each.filename for each in caught] == [__file__]
    frame = pd.DataFrame(
        {
            "user": ["ada"] * 3,
            "time": pd.to_datetime(["2024-01-01 10:00", "2024-01-01 11:00", "2024-01-02 10:00"]),
            "place": ["Park", "Zoo", "Mall"],
        }
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Steps")
        assert daily == hushpath.Steps(seconds=86_400, moves=True)
        assert msgspec.json.decode(msgspec.json.encode(daily), type=hushpath.Steps) == daily
        msgspec.structs.replace(daily, timezone="Asia/Tokyo")
        hushpath.Task(places=places, steps=daily)
        hushpath.Task(places=places, length=1, steps=hushpath.Steps(moves=True, windows=(0, 9)))
        assert hushpath.Task(places=places, steps=unstated, part="anywhere").steps.seconds is None
        every_point = hushpath.Steps(seconds=None, moves=True)
        by_day = hushpath.read_paths(frame, length=2, steps=daily).named_paths()
        by_point = hushpath.read_paths(frame, length=2, steps=every_point).named_paths()
    assert (by_day[0][1], by_point[0][1]) == ("Mall", "Zoo")


def test_a_notebooks_map_names_arguments():
    shown = result_of(paths_of(ab=9), threshold=50)._repr_html_()
    assert "a lower threshold" in shown


def test_a_warning_names_arguments_at_the_callers_line():
    frame = pd.DataFrame({"user": ["ada", "ada", "bo", "bo"], "place": ["Park", "Zoo"] * 2})
    with pytest.warns(UserWarning, match=r"ReadOptions\(file_order=True\) ends") as caught:
        hushpath.read_paths(frame, length=2)
    assert caught[0].filename == __file__
