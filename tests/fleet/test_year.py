"""A weekly task for 60 weeks on a fake clock, through renewals of certificates and budgets."""

from datetime import datetime, timedelta

import pytest

from hushpath import Result, Steps
from hushpath.protocol.task.trips import DAY
from hushpath.protocol.wire.messages import AskResult

from support.fleets import (
    LISBON,
    METHODS,
    PATHS,
    WEEK,
    fleet,
    in_lisbon,
    policy,
    runs,
    sleep_until,
    task_of,
)
from support.scenes import counts, notices, truth

FIRST = datetime(2027, 1, 19, 8, tzinfo=LISBON)
WEEKS, EPSILON, LIFETIME = 60, 20, 90 * DAY
# The week in which each party is restarted, between its run's two levels.
RESTARTS = {7: "cloud", 19: "fog0", 31: "teller", 43: "worker0"}


def windows(week):
    return tuple((FIRST + timedelta(weeks=week, days=day)).timestamp() for day in range(3))


@pytest.mark.parametrize("method", METHODS)
def test_a_weekly_task_runs_for_sixty_weeks(method):
    # Four weeks' budget pays for exactly four runs, so one late renewal would lose a run.
    rules = policy(max_epsilon=EPSILON, total_epsilon=4 * EPSILON, budget_period=4 * WEEK)
    run = fleet(rules, teller=rules)
    run.retention = 26 * WEEK
    run.open_authority(LIFETIME)
    first_certificates = [each.certificate for each in run.identities.values()]
    steps = Steps(timezone="Europe/Lisbon", windows=windows(0))
    run.submit(task_of(method, steps=steps, noise_epsilon=EPSILON, name="commute", every=WEEK))

    for week in range(WEEKS):
        for day, edge in enumerate(windows(week)):
            sleep_until(run, edge + 10, awake=20)
            if day == 1 and week in RESTARTS:
                run.start(RESTARTS[week])
        latest = runs(run, "commute")[-1]
        result = run.finish(bytes.fromhex(latest.id), 600)
        assert (result.run, result.state, result.workers) == (week + 1, "done", len(PATHS))
        assert result.task.steps.windows == windows(week)
        assert counts(result.paths) == pytest.approx(truth(PATHS), abs=1)

    kept = runs(run, "commute")
    assert [each.run for each in kept] == list(range(kept[0].run, WEEKS + 1))
    assert len(kept) in (26, 27)
    assert kept[-1].repeats.missed == 0
    assert Result.from_json(run.ask(AskResult, bytes.fromhex(kept[0].id))).run == kept[0].run
    assert {in_lisbon(each.scheduled).strftime("%a %H:%M") for each in kept} == {"Tue 08:00"}
    for old in first_certificates:
        assert run.parties[old.name].identity.certificate.expires > run.now > old.expires
    for worker in run.paths:
        assert run.parties[worker].spent == WEEKS * EPSILON
        assert sum(name == worker for name, _ in notices(run, "budget_renewed")) in (14, 15)
    assert {notice.event for _, notice in run.notices if notice.warning} == set()
    assert [each.problems for each in run.parties.values() if each.problems] == []
    for server in ("fog0", "teller"):
        assert len(run.stores[server].records) < 5
