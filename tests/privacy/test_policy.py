"""Each limit of a worker's policy, on both sides of its edge."""

import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.policy import Policy, task_epsilon

from support.scenes import small_task


def objection(policy, spent=0, exact_tasks=0, **changes):
    return Policy(**policy).objection(small_task(**{"g": 8} | changes), spent, exact_tasks)


@pytest.mark.parametrize(
    ("policy", "accepted", "declined", "reason"),
    [
        ({}, {"method": "esr"}, {"method": "sr"}, "allow_sr is off"),
        ({}, {"noise_epsilon": 4}, {"noise_epsilon": 4.001}, "over max_epsilon, 4"),
        (
            {"max_epsilon": 0.3},
            {"method": "esr", "epsilon": 0.1, "noise_epsilon": 0.2},
            {"method": "esr", "epsilon": 0.101, "noise_epsilon": 0.2},
            "epsilon of 0.301",
        ),
        ({}, {"noise_epsilon": 3, "spent": 17}, {"noise_epsilon": 3, "spent": 17.001}, "2.999 of"),
        (
            {"total_epsilon": 0.3},
            {"noise_epsilon": 0.1, "spent": 0.2},
            {"noise_epsilon": 0.1, "spent": 0.5},
            "and 0 of total_epsilon",
        ),
        ({"require_noise": True}, {"noise_epsilon": 1}, {}, "require_noise"),
        ({"max_exact_tasks": 2}, {"exact_tasks": 1}, {"exact_tasks": 2}, "max_exact_tasks"),
        ({"max_exact_tasks": 0}, {"noise_epsilon": 1}, {"exact_tasks": 1}, "max_exact_tasks"),
        ({}, {"g": 9}, {"g": 7, "min_group": 8}, "under min_g, 8"),
        ({"min_g": 3}, {"g": 3, "min_group": 8}, {"g": 3, "min_group": 7}, "min_group is 8"),
        ({}, {"collusion": 0.11}, {"collusion": 0.099}, "under min_collusion, 0.1"),
        (
            {"trusted_tellers": ("tess",)},
            {"method": "poplar", "teller": "tess", "g": 3},
            {"method": "poplar", "teller": "tom"},
            "trusted_tellers",
        ),
    ],
)
def test_a_limit_accepts_up_to_its_edge_and_no_further(policy, accepted, declined, reason):
    assert objection(policy, **accepted) is None
    assert reason in objection(policy, **declined)


@pytest.mark.parametrize(
    ("name", "least", "most", "step"),
    [
        ("max_epsilon", 0, 1e9, 0.01),
        ("total_epsilon", 0, 1e9, 0.01),
        ("min_g", 3, 64, 1),
        ("min_group", 3, 10**6, 1),
        ("min_collusion", 0, 0.3, 0.01),
        ("max_exact_tasks", 0, 10**9, 1),
        ("budget_period", 1, 2**35, 0.5),
    ],
)
def test_a_limit_outside_its_range_is_refused(name, least, most, step):
    for inside, outside in ((least, least - step), (most, most + step)):
        assert getattr(Policy(**{name: inside}), name) == inside
        with pytest.raises(InputError, match=name):
            Policy(**{name: outside})


def test_a_task_costs_what_its_sampling_and_its_noise_spend():
    tasks = ({}, {"method": "esr"}, {"noise_epsilon": 2}, {"method": "esr", "noise_epsilon": 2})
    assert [task_epsilon(small_task(**changes)) for changes in tasks] == [0, 1, 2, 3]


@pytest.mark.parametrize("method", ["sr", "esr", "full", "poplar"])
def test_a_replays_policy_accepts_its_task_and_allows_sr_only_for_sr(method):
    task = small_task(method=method, epsilon=9, collusion=0)
    policy = Policy.accepting(task)
    assert (policy.objection(task, 0), policy.allow_sr) == (None, method == "sr")
