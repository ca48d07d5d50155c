"""A server that fills the batch with its own workers learns only noisy counts."""

import json
import math

import numpy as np
import pytest
from msgspec.structs import replace

from hushpath.analysis.audit.scoring import audit
from hushpath.analysis.simulation.synthetic import numbered_places
from hushpath.protocol.poplar import levels, uploads, vdaf
from hushpath.protocol.task.parameters import Task
from hushpath.traces.crowd import Crowd

from support.commands import in_process
from support.made_crowds import crowd_of, lettered

# 200 real workers, each alone at a place, and 40 of the liar's own at the first few of those.
TASK = Task(places=numbered_places(1_000), length=1, method="poplar", noise_epsilon=1)
FILLED = Crowd(TASK.places, np.r_[np.arange(200), np.arange(40) % 4][:, None])
PAIR = Task(places=lettered("ab"), length=1, method="poplar", noise_epsilon=1)
HALVES = crowd_of(PAIR.places, a=70, b=50)


def lows(found):
    return {each.server: each.count_epsilon_low for each in found.levels[0].counts.servers}


def plant(monkeypatch, server, noise):
    """`noise` stands between one server and the real sampler."""
    noisy_share, sampler = levels.Level.noisy_share, levels.discrete_laplace

    def faulty(level, sums):
        with monkeypatch.context() as patch:
            if level._setting.party.identity.name == server:
                patch.setattr(levels, "discrete_laplace", lambda *rest: noise(sampler, *rest))
            return noisy_share(level, sums)

    monkeypatch.setattr(levels.Level, "noisy_share", faulty)


def test_either_liar_learns_what_the_budget_allows_and_no_more():
    found = audit(TASK, FILLED)
    counts = found.levels[0].counts
    assert not found.exceeds_epsilon
    assert all(0.4 < low < 1 for low in lows(found).values())
    assert 0.9 < counts.drawn_epsilon_low < counts.epsilon == 1 < counts.drawn_epsilon_high < 1.1


@pytest.mark.parametrize(
    ("server", "liar", "noise"),
    [
        ("teller", "fog", lambda draw, *rest: 0 * draw(*rest)),
        ("fog0", "teller", lambda draw, epsilon, *rest: draw(3 * epsilon, *rest)),
        ("teller", "fog", lambda draw, *rest: 2 * draw(*rest)),
    ],
    ids=["missing", "too small", "always even"],
)
def test_faulty_noise_at_the_honest_server_is_caught_in_the_run(monkeypatch, server, liar, noise):
    plant(monkeypatch, server, noise)
    found = audit(TASK, FILLED, draws=0)
    assert found.exceeds_epsilon
    assert [name for name, low in lows(found).items() if low > 1] == [liar]


@pytest.mark.parametrize(
    ("fault", "exceeded"),
    [
        (lambda epsilon, routes: (epsilon, routes), False),
        (lambda epsilon, routes: (epsilon * 5 / 4, routes), True),
        (lambda epsilon, routes: (epsilon, 1), True),
    ],
    ids=["sound", "a fifth too small", "sized for one route"],
)
def test_extra_draws_catch_small_faults_with_levels_and_routes(monkeypatch, fault, exceeded):
    sampler = levels.discrete_laplace
    monkeypatch.setattr(
        levels, "discrete_laplace", lambda *given: sampler(*fault(*given[:2]), *given[2:])
    )
    settings = {"length": 5, "levels": (3, 5), "routes": 2, "noise_epsilon": 4, "threshold": 1}
    task = replace(TASK, places=lettered("abcdef"), **settings)
    found = audit(task, crowd_of(task.places, abcde=18, fedcb=12), draws=20_000)
    assert [(each.level, each.counts.epsilon) for each in found.levels] == [(3, 2), (5, 2)]
    assert [each.exceeds_epsilon for each in found.levels] == [exceeded] * 2


def test_without_noise_the_liar_reads_votes_and_no_budget_is_shown():
    found = audit(replace(TASK, noise_epsilon=None), FILLED)
    assert found.levels[0].counts.epsilon is None
    assert min(lows(found).values()) > math.log(50)


def test_one_servers_bytes_tell_nothing_beyond_the_counts():
    (level,) = audit(PAIR, HALVES, draws=0).levels
    assert [(each.guessed, each.opened) for each in level.counts.servers] == [(0.5833, 0)] * 2
    assert (level.guessed, level.guessed_from_counts) == (0.5833, 0.5833)


def test_one_bit_of_the_route_in_a_share_is_found(monkeypatch):
    shard = vdaf.shard

    def telling(context, measurement, nonce, rand):
        # The second block of the randomness is the teller's key.
        return shard(context, measurement, nonce, rand[:16] + bytes([measurement[1]]) + rand[17:])

    monkeypatch.setattr(vdaf, "shard", telling)
    (level,) = audit(PAIR, HALVES, draws=0).levels
    assert [each.guessed for each in level.counts.servers] == [0.5833, 1]
    assert level.guessed == 1


def test_a_seal_that_hides_nothing_opens_every_report_to_the_fog_node(monkeypatch):
    class Unsealed:
        def encrypt(self, plain, key, binding):
            return plain + bytes(48)

        def decrypt(self, sealed, key, binding):
            return sealed[:-48]

    monkeypatch.setattr(uploads, "_HPKE", Unsealed())
    (level,) = audit(PAIR, crowd_of(PAIR.places, a=6, b=4), draws=0).levels
    assert [each.opened for each in level.counts.servers] == [10, 0]


def test_the_command_shows_both_servers(capsys):
    words = "audit", "--method", "poplar", "--workers", 20, "--levels", "2,5", "--draws", 500
    words += "--seed", 0, "--threshold", 1
    text = " ".join(in_process(capsys, *words, "--noise-epsilon", 8)[1].split())
    assert "fog node lies teller lies" in text
    assert text.count("not exceeded") == 2
    assert "reads a worker's vote" in " ".join(in_process(capsys, *words)[1].split())
    levels = json.loads(in_process(capsys, *words, "--json")[1])["levels"]
    assert [(each["level"], each["epsilon"], each["opened"]) for each in levels] == [
        (2, 0, 0),
        (5, 0, 0),
    ]
