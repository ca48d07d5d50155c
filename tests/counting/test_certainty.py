"""A result says whether its top is certain, on every output."""

import csv
import io
import json

import pytest
from msgspec.structs import replace

from hushpath.analysis.report.geojson import to_geojson
from hushpath.analysis.report.page import to_page
from hushpath.analysis.report.spreadsheet import to_csv
from hushpath.analysis.simulation.runs import Scenario, play
from hushpath.cli.display.output import show_result
from hushpath.cli.options.output import OutputOptions
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import HotPath, Result

from support.made_crowds import crowd_of, lettered, rehearsed

PLACES = lettered("abcd")
# The busiest path begins at the least busy of three places.
CROWD = crowd_of(PLACES, aa=4, ab=4, ac=3, ba=4, bb=3, bc=3, ca=9)
TASK = Task(places=PLACES, length=2, top=1, method="full", threshold=1, g=3)


def simulated(crowd=CROWD, fogs=1, **changes):
    return play(Scenario.of(replace(TASK, **changes), crowd, fogs=fogs), 0).result()


def outputs(result, capsys):
    show_result(result, OutputOptions())
    return {
        "terminal": " ".join(capsys.readouterr().out.split()),
        "page": to_page(result, False).decode(),
        "geojson": to_geojson(result).decode(),
        "csv": to_csv(result).decode(),
        "json": result.to_json().decode(),
    }


@pytest.mark.parametrize("changes", [{}, {"pruning": "global"}, {"method": "poplar"}])
def test_a_narrow_trie_that_hides_the_top_says_so_on_every_output(capsys, changes):
    result = rehearsed(replace(TASK, keep=2, levels="all", **changes), CROWD)
    assert (result.paths[0].count, result.certain) == (4, False)
    for text in outputs(result, capsys).values():
        assert "a path of up to 10 workers, and the last of the top 1 has 4" in text
        assert "Set keep above 2." in text


def test_the_default_width_finds_it_and_is_certain(capsys):
    result = rehearsed(TASK, CROWD)
    assert (result.paths, result.certain) == ((HotPath(("c", "a"), 9, 9, 9),), True)
    shown = outputs(result, capsys)
    assert "The top 1 is certain" in shown["terminal"]
    assert "The top 1 is certain" in shown["page"]
    assert json.loads(shown["geojson"])["hushpath"]["certain"] is True


def test_pruning_that_could_hide_nothing_raises_no_doubt():
    result = simulated(crowd_of(PLACES, aa=20, ba=6, ca=5), keep=2)
    assert (len(result.levels[0].paths), result.certain, result.doubt) == (2, True, None)


def test_a_path_that_each_fog_node_prunes_by_itself_names_global_pruning():
    crowd = crowd_of(PLACES, aa=12, bb=6, cc=6, dd=6)
    split = simulated(crowd, fogs=3, top=3, threshold=4)
    assert not split.certain
    assert split.doubt.endswith("Set pruning to global.")
    assert simulated(crowd, fogs=3, top=3, threshold=4, pruning="global").certain


def test_a_sample_is_certain_only_of_a_clear_lead():
    clear, close = crowd_of(PLACES, aa=300, bb=30), crowd_of(PLACES, aa=160, bb=160)
    assert simulated(clear, method="esr").certain
    unsure = simulated(close, method="esr")
    assert (unsure.certain, unsure.doubt) == (False, None)
    assert 0.5 <= unsure.paths[0].chance < 0.95


def test_a_path_that_may_be_noise_is_marked_on_every_output(capsys):
    result = simulated(crowd_of(PLACES, aa=200), top=3, noise_epsilon=0.3)
    assert [hot.maybe_noise for hot in result.paths] == [False, True, True]
    shown = outputs(result, capsys)
    assert "Noise alone could explain 2 of these paths" in shown["terminal"]
    assert shown["terminal"].count("noise?") == 3
    assert '"maybe_noise":true' in shown["page"]
    rows = list(csv.DictReader(io.StringIO(shown["csv"])))
    assert [row["maybe_noise"] for row in rows] == ["false", "true", "true"]
    assert [float(row["raw"]) for row in rows] == [hot.raw for hot in result.paths]
    features = json.loads(shown["geojson"])["features"]
    assert [each["properties"]["maybe_noise"] for each in features] == [False, True, True]
    assert Result.from_json(shown["json"]) == result


def test_an_older_noisy_result_warns_of_its_ranking(capsys):
    result = simulated(noise_epsilon=1.0)
    paths = tuple(HotPath(hot.path, 9.0, 2.0, 16.0) for hot in result.paths)
    shown = outputs(replace(result, paths=paths, certain=None), capsys)["terminal"]
    assert "ranked these paths by their noisy counts" in shown
    assert "certain" not in shown
