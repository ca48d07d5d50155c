"""Exact sums over samples give away workers who stay put, and noisy ones do not."""

import json
import random

import pytest
from msgspec.structs import replace

from hushpath.analysis.audit import reconstruction
from hushpath.analysis.audit.reconstruction import reconstruct
from hushpath.analysis.audit.scoring import audit
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.trips import Steps

from support.commands import in_process
from support.made_crowds import crowd_of, lettered

TASK = Task(places=lettered("abcd"))
CROWD = crowd_of(TASK.places, aaaaa=10, bbbbb=10, ccccc=10, ddddd=10)
SHORT = ("audit", "--workers", 16, "--places", 2, "--length", 1, "--seed", 0)


def test_ten_default_tasks_give_everyone_away_unless_they_have_noise():
    exact, noisy = audit(TASK, CROWD, draws=0, repeats=10).reconstructions
    assert (exact.noise_epsilon, exact.recovered, exact.fits_every_sum) == (None, 40, True)
    assert (noisy.noise_epsilon, noisy.recovered_from_counts, noisy.fits_every_sum) == (
        1,
        10,
        False,
    )
    assert noisy.recovered < 20


def test_one_long_task_gives_everyone_away_however_small_its_epsilon():
    task = replace(TASK, length=32, alpha=1, threshold=0, epsilon=0.001)
    found = reconstruct(task, CROWD.paths[:, 0], 1, random.Random(0).randbytes)
    assert (found.recovered, found.fits_every_sum) == (40, True)


def test_the_attack_sees_through_noise_that_is_far_too_small():
    task = replace(TASK, length=1, noise_epsilon=4, steps=Steps(seconds=86_400, moves=True))
    found = reconstruct(task, CROWD.paths[:16, 0], 20, random.Random(0).randbytes)
    assert (found.recovered, found.fits_every_sum) == (16, False)


def test_sums_over_everyone_are_not_attacked_and_sr_has_no_noise_to_compare():
    task, crowd = replace(TASK, length=1), crowd_of(TASK.places, a=8, b=8)
    assert audit(replace(task, method="full"), crowd, repeats=1).reconstructions == ()
    (only,) = audit(replace(task, method="sr"), crowd, repeats=1).reconstructions
    assert (only.noise_epsilon, only.workers, only.sums) == (None, 16, 4)


def test_the_command_prints_both_outcomes(capsys):
    status, out, _ = in_process(capsys, *SHORT, "--repeats", 2)
    text = " ".join(out.split())
    assert status == 0
    assert "of 16 workers who stay put the fog node places, from the sums of 2 tasks" in text
    assert "none 4 " in text
    assert "ε = 1 4 " in text


def test_without_scipy_the_rest_still_runs(capsys, monkeypatch):
    monkeypatch.setattr(reconstruction, "find_spec", lambda name: None)
    status, out, err = in_process(capsys, *SHORT, "--json")
    assert (status, json.loads(out)["reconstructions"]) == (0, [])
    assert "pip install 'hushpath[audit]'" in err
    status, _, err = in_process(capsys, *SHORT, "--repeats", 1)
    assert status == 2
    assert "needs SciPy" in err


@pytest.mark.parametrize("flag", ["--repeats", "--stayers"])
def test_a_negative_number_is_refused(capsys, flag):
    status, _, err = in_process(capsys, *SHORT, flag, -1)
    assert status == 2
    assert f"the number of {flag[2:]}" in err
