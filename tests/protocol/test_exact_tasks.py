"""Tasks without noise: what they give away, who warns of them, and how a policy limits them."""

import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.trips import Steps

from support.scenes import CROWD, counts, notices, small_task, stage

BRIEF = Timing(patience=20)
# One of the places is a single house, which only the first worker leaves in the morning.
TOWN = NamedPlaces(("house", "clinic", "centre"))
PEOPLE = [("house", "clinic")] + [("centre", "centre")] * 11


def limited(most):
    return Policy(max_exact_tasks=most, min_g=3, min_group=3)


def states_of(rehearsal, *tasks):
    """Every worker restarts after each task."""
    states = []
    for task in tasks:
        states.append(rehearsal.finish(rehearsal.submit(task)).state)
        for worker in rehearsal.paths:
            rehearsal.start(worker)
    return states


@pytest.mark.parametrize(
    ("policy", "readings"),
    [
        (Policy(), 3),
        (Policy(max_exact_tasks=1), 1),
        (Policy(max_exact_tasks=0), 0),
        (Policy(require_noise=True), 0),
    ],
)
def test_a_requester_reads_the_route_from_one_house_as_often_as_the_policy_allows(policy, readings):
    task = small_task(places=TOWN, g=8, timing=BRIEF)
    rehearsal = stage(task, PEOPLE, policy=policy)
    results = [rehearsal.finish(rehearsal.submit(task)) for _ in range(3)]
    read = [counts(result.paths).get(("house", "clinic")) for result in results]
    assert read == [1] * readings + [None] * (3 - readings)
    assert not any(result.levels for result in results[readings:])
    assert rehearsal.parties["worker0"].spent == 0


@pytest.mark.parametrize("method", ["esr", "full"])
def test_the_limit_survives_restarts_and_leaves_noisy_tasks_alone(method):
    exact = small_task(method=method, length=1 + (method == "esr"), timing=BRIEF)
    noisy = small_task(length=1, noise_epsilon=1, timing=BRIEF)
    rehearsal = stage(exact, policy=limited(1))
    assert states_of(rehearsal, noisy, exact, exact, noisy) == ["done", "done", "failed", "done"]
    assert "max_exact_tasks, 1, is reached" in notices(rehearsal, "task_declined")[0][1]["reason"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_task_that_is_joined_but_not_yet_charged_counts(restart):
    task = small_task(length=1, timing=BRIEF)
    rehearsal = stage(task, policy=limited(1))
    windows = rehearsal.now, rehearsal.now + 3_600
    waiting = rehearsal.submit(small_task(length=1, steps=Steps(windows=windows)))
    rehearsal.run_for(5)
    for worker in rehearsal.paths if restart else ():
        rehearsal.start(worker)
    assert not list(rehearsal.stores["worker0"].scan("spent/", float))
    assert rehearsal.finish(rehearsal.submit(task)).state == "failed"
    assert rehearsal.finish(waiting).state == "done"


@pytest.mark.parametrize(("cost", "state"), [(0.0, "failed"), (1.0, "done")])
def test_a_free_task_in_an_earlier_versions_store_was_an_exact_one(cost, state):
    task = small_task(length=1, timing=BRIEF)
    rehearsal = stage(task, policy=limited(1))
    for worker in rehearsal.paths:
        rehearsal.stores[worker].put(f"spent/{bytes(16).hex()}", cost)
        rehearsal.start(worker)
    assert states_of(rehearsal, task) == [state]


@pytest.mark.parametrize(("noise", "warned"), [(None, 1 + len(CROWD)), (1, 0)])
def test_the_requester_and_each_worker_warn_once(noise, warned):
    task = small_task(length=1, noise_epsilon=noise)
    rehearsal = stage(task)
    rehearsal.finish(rehearsal.submit(task))
    warnings = [
        name
        for name, each in rehearsal.notices
        if each.event == "task_without_noise" and each.warning
    ]
    assert len(warnings) == len(set(warnings)) == warned


@pytest.mark.parametrize("most", [-1, 1.5, "2", True])
def test_the_limit_is_a_whole_number(most):
    with pytest.raises(InputError, match="max_exact_tasks"):
        Policy(max_exact_tasks=most)
