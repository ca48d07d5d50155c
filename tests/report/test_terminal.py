import io
import json
import re
import sys

import h3
import pytest
from msgspec.structs import replace
from rich.cells import cell_len

from hushpath.analysis.in_memory import run_in_memory
from hushpath.cli.display.output import show_result
from hushpath.cli.options.output import OutputOptions
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import H3Cells, NamedPlaces

from support.results import AWKWARD_NAMES, city_result, paths_of, result_of


@pytest.fixture
def show(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def shown(result, **options):
        show_result(result, OutputOptions(**options))
        return capsys.readouterr().out

    return shown


def squeezed(text):
    return " ".join(text.split())


def test_the_table_has_paths_intervals_precision_levels_and_privacy(show):
    result = replace(city_result(), precision=0.9)
    text = show(result)
    assert re.search(
        r"1 +Northfield → Central → Exchange → Old Town → Riverside +108 +81–135", text
    )
    assert "Precision 0.90: 90% of the true top 10 found." in text
    assert "1 14 7 500 1 499 1.5 2.0" in squeezed(text)
    protected, exposed = squeezed(text).split("Not protected")
    assert all(sentence in protected for sentence in result.privacy.protected)
    assert all(sentence in exposed for sentence in result.privacy.not_protected)
    assert max(map(cell_len, text.splitlines())) <= 80


def test_a_result_of_the_real_protocol_is_shown_with_exact_counts(show):
    task = Task(places=NamedPlaces(("a", "b")), length=2, method="full")
    text = show(run_in_memory(task, ["ab"] * 7 + ["ba"] * 5 + ["bb"] * 2))
    assert "1 a → b 7 exact 2 b → a 5 exact Levels (method full)" in squeezed(text)
    assert "Precision" not in text


def test_json_is_the_result_and_nothing_else(show):
    result = result_of({("Zürich", "\x9b2J"): 9})
    text = show(result, as_json=True)
    assert json.loads(text) == json.loads(result.to_json())
    assert text.isascii()


def test_shorter_lengths_come_on_request(show):
    result = result_of(paths_of(abc=9))
    assert re.findall(r"paths of length (\d)", show(result)) == ["3"]
    assert re.findall(r"paths of length (\d)", show(result, all_lengths=True)) == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("state", "words"),
    [("running", "still running, with"), ("failed", "failed after"), ("cancelled", "led after")],
)
@pytest.mark.parametrize("finished", [0, 2])
def test_an_unfinished_task_says_so_and_shows_what_it_has(show, state, words, finished):
    text = show(result_of(paths_of(abc=9), finished=finished, state=state))
    assert f"{words} {finished} of 3 levels" in text
    assert re.findall(r"paths of length (\d)", text) == ["1", "2"][:finished]
    assert "Try" not in text


def test_a_partial_result_names_what_is_missing(show):
    result = replace(result_of(paths_of(ab=9), state="partial"), missing={"north": "went silent"})
    assert "partial" in show(result)
    assert "Fog node north is missing: went silent" in show(result)


def test_an_empty_result_says_why_and_what_to_try(show):
    text = squeezed(show(result_of(paths_of(abc=4, abd=4))))
    assert "No path of length 3 reached the threshold of 5 workers. Try --length 2," in text
    assert "--threshold" in text
    assert "a → b 8" in text


def test_a_level_without_reports_does_not_blame_the_threshold(show):
    result = result_of(paths_of(a=3))
    text = show(replace(result, levels=(replace(result.levels[0], counted=0),)))
    assert "No report was counted at level 1" in text
    assert "--threshold" not in text


def test_h3_cells_get_letters_and_a_key(show):
    cells = tuple(h3.grid_disk(h3.latlng_to_cell(41.15, -8.61, 8), 1))
    text = show(result_of({cells[:5]: 30, cells[2:]: 20}, H3Cells(cells)))
    assert "1 A → B → C → D → E 30 22–38 2 C → D → E → F → G 20" in squeezed(text)
    assert all(f"{letter} {cell}" in text for letter, cell in zip("ABCDEFG", cells, strict=True))
    assert max(map(cell_len, text.splitlines())) <= 80


def test_a_long_path_breaks_between_places(show):
    names = tuple(f"Saint Mary of the Fields {number}" for number in range(5))
    text = show(result_of({names: 9}))
    assert all(name in text for name in names)
    assert max(map(cell_len, text.splitlines())) <= 80


def test_names_stay_text(show):
    names = (*AWKWARD_NAMES, "Gare\xa0du\xa0Nord")
    text = show(replace(result_of({names: 9}), missing={"fog": "\x1b]0;title\x07"}))
    assert "[bold red]Zoo[/] :smile:" in text
    assert r"\x1b[2Jtwo\nlines\u202e" in text
    assert names[-1] in text
    assert not set(text) & set("\x1b\x07\u202e")


def test_an_ascii_terminal_gets_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    show_result(result_of({("Zürich", "Bern"): 8}), OutputOptions())
    text = squeezed(sys.stdout.buffer.getvalue().decode().replace("|", " "))
    assert r"Z\xfcrich > Bern 8 6-10" in text
    assert "epsilon = 1" in text
