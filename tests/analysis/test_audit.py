import math
import random

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from hushpath.analysis.audit import leakage
from hushpath.analysis.audit.fog_view import record
from hushpath.analysis.audit.mask_stripping import open_pieces
from hushpath.analysis.audit.scoring import audit
from hushpath.analysis.simulation.synthetic import numbered_places, zipf_crowd
from hushpath.protocol.peer_sum import worker_side
from hushpath.protocol.task.levels import level_rule
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.settling import settled

from support.made_crowds import crowd_of, lettered

TASK = Task(places=lettered("abcd"), length=2, threshold=1)
CROWD = crowd_of(TASK.places, aa=30, ab=22, ba=22, bb=16, ca=14, cc=16)
SMALL = crowd_of(TASK.places, aa=15, ab=10, ba=10, cc=15)


def test_sr_gives_prefixes_away_and_exceeds_its_budget():
    found = audit(replace(TASK, method="sr", epsilon=0.25), CROWD, draws=500)
    level = found.levels[1]
    assert (level.guessed, found.exceeds_epsilon) == (1, True)
    assert level.guessed_from_counts < 0.4
    assert level.drawn_epsilon_low > level.epsilon
    assert level.drawn_epsilon_high is None


def test_esr_stays_inside_its_budget():
    found = audit(TASK, CROWD, colluding=0.1, draws=15_000)
    level = found.levels[1]
    assert (found.exceeds_epsilon, found.colluders, level.opened) == (False, 12, 0)
    assert 0.5 < level.drawn_epsilon_low < level.drawn_epsilon_high < level.epsilon == 1
    assert level.guessed < level.guessed_from_counts + 0.15


def test_workers_who_overspend_are_caught_from_the_run_alone(monkeypatch):
    def overspending(task, level, candidates):
        return level_rule(replace(task, epsilon=20), level, candidates)

    monkeypatch.setattr(worker_side, "level_rule", overspending)
    crowd = crowd_of(TASK.places, aa=40, ab=40)
    assert audit(replace(TASK, epsilon=0.1, alpha=0.25), crowd, draws=0).exceeds_epsilon


def test_full_tells_nothing_beyond_the_counts():
    found = audit(replace(TASK, method="full"), SMALL)
    assert [(each.guessed, each.guessed_from_counts) for each in found.levels] == [
        (0.5, 0.5),
        (0.3, 0.3),
    ]
    assert not any(each.opened or each.run_epsilon_low for each in found.levels)


def test_a_task_with_fewer_levels_and_more_routes_is_audited_at_its_own_levels():
    task = replace(TASK, method="full", length=4, levels=(2, 4), routes=2)
    found = audit(task, crowd_of(TASK.places, abcd=15, abca=5, dcba=5), colluding=0.8)
    assert [(each.level, each.candidates) for each in found.levels] == [(2, 16), (4, 32)]
    assert [(each.guessed, each.opened) for each in found.levels] == [(1, 5), (1, 5)]


def test_far_more_colluders_than_tolerated_read_every_report():
    found = audit(replace(TASK, method="full"), SMALL, colluding=0.8)
    assert [(each.guessed, each.opened) for each in found.levels] == [(1, 10), (1, 10)]


@pytest.mark.parametrize("method", ["full", "sr"])
def test_colluders_cut_thin_rings_into_pieces_whose_sums_are_true(method):
    task = replace(TASK, method=method, g=3, epsilon=10, min_group=3)
    colluders = set(range(0, len(SMALL), 5)) | set(range(1, len(SMALL), 5))
    view = record(task, SMALL.named_paths(), colluders, random.Random(3).randbytes)
    level = view.levels[1]
    assert level.key_secrets.keys() == level.held_shares.keys() <= colluders

    starts = np.frombuffer(level.announce.prefixes, "<u2").tolist()
    pieces = open_pieces(level, view.peers, 4 * len(starts))
    values = np.eye(4 * len(starts))[[4 * starts.index(a) + b for a, b in SMALL.paths.tolist()]]
    values *= pieces.sizes > 0
    assert not pieces.sizes[list(colluders)].any()
    assert len(np.unique(pieces.sizes)) > 3
    assert ((pieces.sums >= values) & (pieces.sums <= pieces.sizes - 1 + values))[
        pieces.sizes > 0
    ].all()
    assert (pieces.sums / np.maximum(pieces.sizes, 1)).sum(axis=0) == pytest.approx(
        values.sum(axis=0)
    )


@pytest.mark.parametrize(("successes", "trials"), [(0, 20), (3, 50), (500, 1_000), (40, 40)])
def test_bounds_on_a_chance_are_safe_and_close_to_the_exact_ones(successes, trials):
    low, high = leakage.chance_range(successes, trials, 0.001)
    exact = stats.binomtest(successes, trials).proportion_ci(0.998)
    assert low <= exact.low + 1e-9
    assert high >= exact.high - 1e-9
    assert high - low < 1.3 * (exact.high - exact.low)


def test_the_measured_epsilon_is_the_rules_own():
    rule = level_rule(replace(TASK, epsilon=2), 2, 10)
    true = math.log(rule.p / (rule.other_joins * rule.size / rule.candidates))
    low, high = leakage.epsilon_range(leakage.drawn(rule, 5_000, random.Random(0).randbytes), 0.05)
    assert true - 0.2 < low < true < high < true + 0.2


@pytest.mark.parametrize(
    "settings", [{"method": "poplar", "noise_epsilon": 1.0}, {"method": "full", "top": 1}]
)
def test_the_task_is_audited_as_the_cloud_settles_it(settings):
    task = Task(places=numbered_places(6), length=2, threshold=1, **settings)
    made = audit(task, zipf_crowd(task, 30), draws=200)
    assert [level.level for level in made.levels] == list(settled(task, 1).counted_levels)
    assert not made.exceeds_epsilon
