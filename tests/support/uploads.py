"""Tasks with a teller, run in memory, and one seeded schedule of faults against them."""

import random

from hushpath.analysis.in_memory import Packet, faultless
from hushpath.protocol.poplar import uploads, vdaf
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.policy import Policy, task_epsilon
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    CountShare,
    Hello,
    Progress,
    SketchEnd,
    SketchReply,
    Upload,
    Welcome,
)

from support.forged_reports import forge
from support.scenes import CROWD, Tap, counts, own_buckets, small_task, stage
from support.schedules import EncodingStore, Outcome

TIMING = Timing(grace=2, patience=60, collect=100)


def poplar_task(**changes):
    settings = {"method": "poplar", "teller": "teller", "levels": "all", "keep": 40}
    return small_task(**settings | {"timing": TIMING} | changes)


def stage_uploads(task, paths=CROWD, network=faultless, **options):
    options.setdefault("teller", Policy.accepting(task))
    return stage(task, paths, network, **options)


def inject(run, sender, recipient, message):
    run.deliver(Packet(sender, recipient, codec.encode(message)))


def paused(task, kind, when=lambda packet: True, paths=CROWD, **options):
    """A run in which such messages are lost until `tap.rule` is cleared, and the first of them."""

    lost = []

    def rule(packet):
        if isinstance(packet.message, kind) and when(packet):
            lost.append(packet)
            return []
        return None

    tap = Tap(rule)
    run = stage_uploads(task, paths, tap, **options)
    task_id = run.submit(task)
    run.run_until(lambda: lost, 1000)
    return run, tap, task_id, lost[0].message


def make_liars(monkeypatch, lies, fork=1):
    """The workers that `lies` names make their reports with `forge`."""
    make, shard = uploads.UploadFormat.make, vdaf.shard

    def lying(format, routes, worker, *rest):
        with monkeypatch.context() as patch:
            if lie := lies.get(worker.name):

                def forged(*report):
                    with monkeypatch.context() as honest:
                        honest.setattr(vdaf, "shard", shard)
                        return forge(*report, lie, fork)

                patch.setattr(vdaf, "shard", forged)
            return make(format, routes, worker, *rest)

    monkeypatch.setattr(uploads.UploadFormat, "make", lying)


class UploadSchedule:
    """Loses, repeats, delays and so reorders messages, and restarts any party at any message."""

    def __init__(self, seed, noise=None, crashes=None):
        self.random = pick = random.Random(seed)
        self.loss, self.repeats = pick.choice([0, 0.05, 0.2]), pick.choice([0, 0.2])
        self.crashes = pick.choice([0, 0.03, 0.1]) if crashes is None else crashes
        workers, length = pick.randint(4, 8), pick.choice([1, 2, 3])
        places, paths = own_buckets(workers)
        self.paths = [path * length for path in paths]
        self.task = poplar_task(
            places=places,
            length=length,
            levels=pick.choice(["all", (length,)]),
            threshold=0.5,
            expected_workers=workers,
            noise_epsilon=noise,
            timing=Timing(grace=2, patience=600, collect=3600),
        )
        self.restarts, self.sent = 0, {}
        fogs = pick.choice([1, 2])
        self.rehearsal = stage_uploads(
            self.task, self.paths, seed=seed, fogs=fogs, new_store=EncodingStore
        )

    def _network(self, packet):
        pick, message = self.random, packet.message
        if isinstance(message, Upload | CountShare | SketchReply | SketchEnd):
            where = getattr(message, "level", 0), getattr(message, "batch", 0)
            first = self.sent.setdefault(
                (type(message), packet.sender, packet.recipient, where), message
            )
            assert message == first, f"{type(message).__name__} was made twice"
        routine = isinstance(message, Hello | Welcome | Progress)
        if not routine and pick.random() < self.crashes and self.restarts < 8:
            self._crash(pick.choice([packet.sender, packet.recipient]))
        copies = 0 if pick.random() < self.loss else 1 + (pick.random() < self.repeats)
        return [
            (pick.uniform(0.001, pick.choice([0.05] * 30 + [6])), packet) for _ in range(copies)
        ]

    def _crash(self, name):
        if name != "requester":
            self.restarts += 1
            down = self.random.choice([0, self.random.uniform(0, 0.05)])
            self.rehearsal.later(down, lambda: self.rehearsal.stop(name))
            self.rehearsal.later(
                down + self.random.expovariate(1), lambda: self.rehearsal.start(name)
            )

    def run(self):
        run = self.rehearsal
        task_id = run.submit(self.task)
        run.network = self._network
        result = run.finish(task_id, 7200)
        assert result.state == "done", result.missing
        for level in result.levels:
            assert level.rejected == 0, "an honest report was rejected"
            if self.task.noise_epsilon is None:
                assert counts(level.paths) == {path[: level.level]: 1 for path in self.paths}, (
                    "wrong sum"
                )
        for worker in run.paths:
            spent = [cost for _, cost in run.stores[worker].scan("spent/", float)]
            assert spent == [task_epsilon(self.task)], "a budget was not spent exactly once"
        return Outcome(result.state, [], self.restarts, False)
