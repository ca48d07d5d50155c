import re
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task, Timing
from hushpath.protocol.task.places import Box, Grid
from hushpath.protocol.task.trips import Steps
from hushpath.traces import task_file
from hushpath.traces.task_file import load_task, parse_task

from support.checkins import write

NOW = 1_800_000_000.0
PLACES = '[places]\nbox = [-74, 40, -73, 41]\ngrid = "2x3"\n'
GRID = Grid(Box(-74, 40, -73, 41), 2, 3)
MANUAL = Path(__file__).parents[2] / "docs" / "tasks.md"
KEYS = [
    *task_file._TOP_LEVEL,
    *(f"{table}.{key}" for table, keys in task_file._TABLES.items() for key in keys),
]


def parse(text):
    return parse_task(text.encode(), NOW)


def test_only_the_places_are_needed():
    assert parse(PLACES) == Task(places=GRID)


def test_keys_reach_the_task():
    task = parse(
        'format = 1\nlength = 3\nmethod = "full"\nepsilon = 2\nlevel_epsilons = [0.5, 1.5]\n'
        f'{PLACES}[steps]\nstep = "6h"\ntimezone = "Asia/Tokyo"\nmoves = true\n'
        '[timing]\nround = "2m30s"\ngrace = 0.5\n[regions]\nsouth = ["r0*"]\n'
    )
    assert task == Task(
        places=GRID,
        length=3,
        method="full",
        epsilon=2,
        level_epsilons=(0.5, 1.5),
        steps=Steps(seconds=21_600, timezone="Asia/Tokyo", moves=True),
        timing=Timing(round=150, grace=0.5),
        regions={"south": ("r0*",)},
    )


@pytest.mark.parametrize(
    ("start", "first", "hours"),
    [
        ("2027-03-27", datetime(2027, 3, 26, 23, tzinfo=UTC).timestamp(), 23),
        ('"2027-10-30"', datetime(2027, 10, 29, 22, tzinfo=UTC).timestamp(), 25),
        ("2027-06-01T04:00:00", datetime(2027, 6, 1, 2, tzinfo=UTC).timestamp(), 24),
        ("2027-06-01T04:00:00Z", datetime(2027, 6, 1, 4, tzinfo=UTC).timestamp(), 24),
        ('"now"', NOW, 24),
        ('"+10s"', NOW + 10, 24),
    ],
)
def test_live_windows(start, first, hours):
    task = parse(f'length = 2\n{PLACES}[steps]\ntimezone = "Europe/Paris"\nstart = {start}')
    assert task.steps.windows == (first, first + 24 * 3600, first + (24 + hours) * 3600)


def test_moves_alone_make_every_point_a_step_but_a_live_task_has_days():
    assert parse(f"{PLACES}[steps]\nmoves = true").steps.seconds is None
    assert parse(f'{PLACES}[steps]\nmoves = true\nstart = "now"').steps.windows[1] == NOW + 86_400


def test_zones_lie_beside_the_file_which_notepad_may_have_saved(tmp_path):
    write(
        tmp_path / "z.json",
        '{"properties": {"name": "A"}, "geometry": '
        '{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1]]]}}',
    )
    text = 'max_step_km = 3\r\n[places]\r\nzones = "z.json"\r\n'
    task = load_task(write(tmp_path / "t.toml", text.encode("utf-16")), NOW)
    assert task.places.names == ("A",)
    assert task.reach is not None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"epsilom = 1\n{PLACES}", "did you mean 'epsilon'"),
        (f"{PLACES}top = 3", "above the first table"),
        (f"moves = true\n{PLACES}", r"under \[steps\]"),
        ("format = 2\nnew = 1", "reads format 1, not 2"),
        (f'length = "5"\n{PLACES}', "length: expected int"),
        (f"length = 99\n{PLACES}", "length must be"),
        (f"top = 0x{'f' * 5000}\n{PLACES}", "too large"),
        ("a." * 100_000 + "a = 1", "nests too deeply"),
        ("a = " + "[" * 5000, "nests too deeply"),
        ("length 5", "not valid TOML.*line 1"),
        ("", r"\[places\] needs"),
        ("[places]\nh3 = 8", "only a replay"),
        ('[places]\nzones = "."', "no file"),
        (f"{PLACES}[steps]\nstart = 12:00:00", "steps.start must be"),
        (f"{PLACES}[steps]\nstart = 9999-12-31", "too far"),
        (f'{PLACES}[steps]\nstart = "now"\nstep = "point"', "duration of a step"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=f"^task.toml: .*{cause}"):
        parse(text)


LITERALS = """
0 -1 3 1e400 nan 0.5 true "" "now" "+1w" "+99999999999999999999w" "2x2" "\\u0000" [] [[]] {}
{a=["r*"]} ["a","a"] [1,2,3,4] [nan,0,1,1] 0001-01-01T00:00:00+14:00 1969-01-01 23:00:00
"""
VALUES = st.sampled_from(LITERALS.split())


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3), st.binary(max_size=2))
def test_any_file_gives_a_task_or_one_line(changes, noise):
    values = {"places.box": "[1,2,3,4]", "places.grid": '"2x2"', **changes}
    content = "".join(f"{key} = {value}\n" for key, value in values.items()).encode() + b"#" + noise
    try:
        outcome = parse_task(content, NOW)
    except InputError as problem:
        outcome = str(problem)
    assert isinstance(outcome, Task) or outcome.isprintable()


def test_the_manual_has_every_key_and_its_examples_load():
    manual = MANUAL.read_text()
    assert [key for key in KEYS if not re.search(rf"`\[?{key.split('.')[-1]}\]?`", manual)] == []
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert [parse(example).steps.windows is None for example in examples] == [True, False]
