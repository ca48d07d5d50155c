"""What a task leaves open is settled before it is signed."""

import msgspec
import pytest
from msgspec.structs import replace

from hushpath.analysis.simulation.runs import Scenario
from hushpath.analysis.simulation.synthetic import numbered_places
from hushpath.protocol.errors import InputError
from hushpath.protocol.poplar.levels import exact_budgets
from hushpath.protocol.task.encoding import task_fields
from hushpath.protocol.task.levels import level_budgets
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.settling import CANDIDATE_BUDGET, settled
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Offer, Report, Tally, Turnout
from hushpath.protocol.wire.signed_task import read_assignment, read_task
from hushpath.traces.crowd import Crowd

from support.scenes import CROWD, PLACES, Tap, play, small_task


def task_on(places, **settings):
    return Task(places=numbered_places(places), **{"method": "full"} | settings)


@pytest.mark.parametrize(
    ("places", "settings", "keep"),
    [
        (175, {}, 20_000 // 175),
        (175, {"keep": "auto"}, 64_000 // 175),
        (175, {"routes": 2}, 64_000 // 175),
        (175, {"method": "poplar", "levels": "all"}, 64_000 // 175),
        (175, {"keep": 12}, 12),
        (175, {"method": "esr", "keep": "auto"}, 40),
        (3, {}, 2_000),
        (900, {}, 64_000 // 900),
        (4_000, {}, 40),
    ],
)
def test_the_width_fills_the_budget(places, settings, keep):
    assert settled(task_on(places, **settings), 2).max_kept == keep


@pytest.mark.parametrize("places", [2, 16, 175, 500])
@pytest.mark.parametrize("noise", [None, 1.0])
def test_a_plain_task_stays_within_what_the_first_release_accepts(places, noise):
    fields = task_fields(settled(task_on(places, noise_epsilon=noise), 1))
    assert list(fields)[-1] == "timing"
    assert fields["keep"] <= 2_000
    assert min(fields["keep"], places**4) * places <= 20_000


@pytest.mark.parametrize(
    ("places", "settings", "levels"),
    [
        (16, {"levels": "auto"}, (3, 5)),
        (16, {"method": "poplar", "noise_epsilon": 1}, (3, 5)),
        (5, {"levels": "auto"}, (5,)),
        (175, {"levels": "auto", "length": 3, "noise_epsilon": 1}, (2, 3)),
        (175, {"levels": "auto", "length": 3}, (1, 2, 3)),
        (16, {"levels": "auto", "keep": 1_000, "noise_epsilon": 1}, (3, 4, 5)),
        (16, {"method": "esr", "levels": "auto"}, (1, 2, 3, 4, 5)),
        (16, {}, (1, 2, 3, 4, 5)),
    ],
)
def test_auto_counts_the_fewest_levels_that_fit(places, settings, levels):
    task = settled(task_on(places, **settings), 1)
    assert task.counted_levels == levels
    assert max(task.candidate_bounds().values()) <= CANDIDATE_BUDGET
    assert settled(task, 1) == task == read_task(msgspec.json.encode(task_fields(task)))


def test_workers_are_offered_the_task_that_is_simulated():
    task, tap = small_task(levels="auto", noise_epsilon=2.0), Tap()
    result = play(task, network=tap)
    signed = read_assignment(tap.of(Offer, recipient="worker0")[0].message).task
    assert (signed.levels, signed.level_keeps, signed.noise_shares) == ((2,), (2_000,), (73,))
    assert signed == result.task == Scenario.of(task, Crowd.from_paths(CROWD, PLACES)).task


def test_a_stored_task_keeps_its_meaning():
    stored = read_task(msgspec.json.encode(task_fields(task_on(16))))
    assert (stored.kept_at(1), stored.counted_levels) == (40, (1, 2, 3, 4, 5))


@pytest.mark.parametrize("shares", [(100, 100), (1, 100), (35, 65)])
def test_no_shares_make_the_levels_spend_more_than_the_task_says(shares):
    task = task_on(16, method="poplar", levels=(3, 5), noise_epsilon=0.3, noise_shares=shares)
    assert sum(exact_budgets(task).values()) <= 0.3
    assert sum(level_budgets(task).values()) == pytest.approx(0.3)
    assert level_budgets(task)[5] / level_budgets(task)[3] == pytest.approx(shares[1] / shares[0])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"noise_shares": [-50, 100]}, "each of noise_shares"),
        ({"noise_shares": [0, 1]}, "each of noise_shares"),
        ({"noise_shares": [100]}, "one value for each"),
        ({"noise_shares": [1] * 5, "levels": "auto"}, "listed levels"),
        ({"level_keeps": [5_000, 10]}, "candidates"),
        ({"level_keeps": [40, 9]}, "each of level_keeps"),
        ({"level_keeps": [40, 40], "keep": 40}, "not both"),
        ({"keep": "many"}, "keep"),
    ],
)
def test_every_party_refuses_a_task_with_impossible_parts(changes, cause):
    fields = task_fields(task_on(16, levels=(3, 5), noise_epsilon=1.0))
    with pytest.raises(InputError, match=cause):
        read_task(msgspec.json.encode(fields | changes))


@pytest.mark.parametrize("level", [1, 8, 32])
def test_the_widest_level_fits_its_messages(level):
    most, task_id = replace(task_on(2), length=level).candidate_limit(level), bytes(16)
    tally = Tally(task_id, level, bytes(2 * level * most), bytes(24 * most), 0.0, Turnout(), None)
    assert len(codec.encode(tally)) < codec.MAX_MESSAGE_BYTES
    report = Report(task_id, level, 1, bytes(1_000), bytes(4 * most))
    assert len(codec.encode(report)) < codec.MAX_WORKER_MESSAGE_BYTES
