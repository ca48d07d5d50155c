"""A few hundred seeded schedules of faults. benchmarks/faults.py runs ten thousand."""

import pytest

from hushpath.protocol.peer_sum import fog_rounds
from hushpath.protocol.peer_sum.fog_level import Checkpoint
from hushpath.protocol.peer_sum.worker_side import PeerSumAtWorker

from support.schedules import EncodingStore, Schedule


@pytest.mark.parametrize("drop", [0.1, 0.2, 0.3])
def test_every_schedule_ends_in_the_exact_sum_or_a_reason(drop):
    outcomes = [Schedule(round(drop * 1000) + seed, drop).run() for seed in range(70)]
    assert sum(outcome.state == "done" for outcome in outcomes) >= 20
    assert sum(outcome.restarts > 0 and outcome.state == "done" for outcome in outcomes) >= 5
    assert any(outcome.retried for outcome in outcomes)


def forget_the_checkpoint(monkeypatch):
    real = EncodingStore.get
    monkeypatch.setattr(
        EncodingStore,
        "get",
        lambda store, key, kind: None if kind is Checkpoint else real(store, key, kind),
    )


def forget_the_intention(monkeypatch):
    monkeypatch.setattr(
        PeerSumAtWorker, "_save", lambda side, state: setattr(side, "_state", state)
    )


def count_twice(monkeypatch):
    real = fog_rounds.Recovering.sums
    monkeypatch.setattr(fog_rounds.Recovering, "sums", lambda recovering: 2 * real(recovering))


@pytest.mark.parametrize(
    ("bug", "finding"),
    [
        (forget_the_checkpoint, "two sums opened"),
        (forget_the_intention, "drawn twice"),
        (count_twice, "wrong sum"),
    ],
)
def test_the_schedules_find_a_planted_bug(monkeypatch, bug, finding):
    bug(monkeypatch)
    with pytest.raises(AssertionError, match=finding):  # noqa: PT012
        for seed in range(200):
            schedule = Schedule(seed, 0, method="esr", length=2)
            schedule.crashes = 0.05
            schedule.run()
