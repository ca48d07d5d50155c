import io
import json
import random
import re
import sys

import h3
import pytest
from msgspec.structs import replace
from rich.cells import cell_len

from hushpath.analysis.in_memory import run_in_memory
from hushpath.analysis.report.geography.naming import cell_labels
from hushpath.cli.display.output import show_result
from hushpath.cli.options.output import OutputOptions
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import H3Cells, NamedPlaces
from hushpath.protocol.task.statement import EXACT_WARNING

from support.results import (
    AWKWARD_NAMES,
    as_released,
    city_result,
    paths_of,
    result_of,
    uploaded_result,
)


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
    result = replace(city_result(noise_epsilon=1), precision=0.9)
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
    assert "1 a → b 7 exact 2 b → a 5 exact The top is certain. Levels (method full)" in squeezed(
        text
    )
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


@pytest.mark.parametrize("saved", [lambda result: result, as_released], ids=["now", "released"])
def test_a_result_without_noise_warns_first_and_gives_no_epsilon_or_odds(show, saved):
    task = Task(places=NamedPlaces(("a", "b")), length=2, threshold=1)
    result = run_in_memory(task, ["ab"] * 20, entropy=random.Random(0).randbytes)
    text = squeezed(show(saved(replace(result, state="partial"))))
    assert text.startswith(EXACT_WARNING)
    assert "Reports were masked" in text
    assert not re.search(r"ε =|1 in |over half", text)


def test_a_result_with_noise_has_no_such_warning(show):
    assert EXACT_WARNING not in squeezed(show(result_of(paths_of(ab=90), noise_epsilon=1)))


def test_uploads_are_shown_at_the_lengths_that_were_counted(show):
    result = uploaded_result()
    assert re.findall(r"paths of length (\d)", show(result)) == ["4"]
    text = show(result, all_lengths=True)
    assert re.findall(r"paths of length (\d)", text) == ["2", "4"]
    assert "1 a → b 15 exact" in squeezed(text)
    assert "uploads rejected reports counted" in squeezed(text)
    assert "4 18 3 20 2 18" in squeezed(text)
    assert "dropped out" not in text
    assert max(map(cell_len, text.splitlines())) <= 80


def test_a_missing_teller_is_no_fog_node(show):
    settings = {"method": "poplar", "teller": "notary", "levels": (2, 4)}
    result = result_of(paths_of(abcd=9), finished=1, state="failed", **settings)
    text = show(replace(result, missing={"notary": "away", "north": "silent"}))
    assert "failed after 1 of 2 levels" in text
    assert "The teller notary is missing: away" in text
    assert "Fog node north is missing: silent" in text
    assert re.findall(r"paths of length (\d)", text) == ["2"]


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (
            paths_of(abcd=10, abdd=10),
            "length 4 reached the threshold of 15 workers. Try --length 2,",
        ),
        (paths_of(abcd=10), "length 2 reached the threshold of 15 workers. Try fewer"),
    ],
)
def test_an_empty_result_names_the_counted_length_that_failed(show, counts, words):
    text = squeezed(show(result_of(counts, method="full", levels=(2, 4), threshold=15)))
    assert words in text
    assert "--levels all" in text


def test_uploads_that_were_all_rejected_blame_no_group(show):
    result = result_of(paths_of(a=3), method="poplar")
    text = show(replace(result, levels=(replace(result.levels[0], counted=0, rejected=3),)))
    assert "every upload was rejected" in text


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


def test_h3_cells_get_codes_and_a_key(show):
    cells = tuple(h3.grid_disk(h3.latlng_to_cell(41.15, -8.61, 8), 1))
    text = show(result_of({cells[:5]: 30, cells[2:]: 20}, H3Cells(cells)))
    codes = list(cell_labels(H3Cells(cells), cells).values())
    assert f"1 {' → '.join(codes[:5])} 30 22–38 2 {' → '.join(codes[2:])} 20" in squeezed(text)
    assert all(f"{code} {cell}" in text for code, cell in zip(codes, cells, strict=True))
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
    show_result(result_of({("Zürich", "Bern"): 8}, noise_epsilon=1), OutputOptions())
    text = squeezed(sys.stdout.buffer.getvalue().decode().replace("|", " "))
    assert r"Z\xfcrich > Bern 8 6-10" in text
    assert "epsilon = 2" in text
