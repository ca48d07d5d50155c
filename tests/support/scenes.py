"""Small seeded crowds, tasks and networks for rehearsals of the real state machines."""

from collections import Counter

import numpy as np

from hushpath.analysis.in_memory import LATENCY, InMemoryRun, Packet, faultless
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire import codec

PLACES = NamedPlaces(("a", "b", "c"))
# 20 workers, whose every prefix count differs from its siblings'.
CROWD = [("a", "b")] * 9 + [("b", "c")] * 6 + [("a", "c")] * 3 + [("c", "c")] * 2


def seeded(seed=0):
    return np.random.default_rng(seed).bytes


def small_task(**changes):
    settings = {"places": PLACES, "length": 2, "method": "full", "threshold": 1, "g": 3}
    return Task(**settings | changes)


def stage(task, paths=CROWD, network=faultless, seed=0, policy=None, **options):
    policy = policy or Policy.accepting(task)
    return InMemoryRun(paths, policy, network=network, entropy=seeded(seed), **options)


def play(task, paths=CROWD, network=faultless, **options):
    rehearsal = stage(task, paths, network, **options)
    return rehearsal.finish(rehearsal.submit(task))


def counts(paths):
    return {hot.path: hot.count for hot in paths}


def truth(paths=CROWD, length=None):
    return dict(Counter(tuple(path[:length]) for path in paths))


def own_buckets(workers):
    """Each worker alone on its path, so that a double count shows as a 2."""
    names = tuple(f"p{index}" for index in range(workers))
    return NamedPlaces(names), [(name,) for name in names]


class Tap:
    """A network that records what is sent. `rule` may return packets to deliver in its place."""

    def __init__(self, rule=None):
        self.rule = rule
        self.sent = []

    def __call__(self, packet):
        self.sent.append(packet)
        changed = self.rule(packet) if self.rule else None
        return [(LATENCY, each) for each in ([packet] if changed is None else changed)]

    def of(self, kind, **ends):
        return [
            packet
            for packet in self.sent
            if all(getattr(packet, end) == name for end, name in ends.items())
            and isinstance(packet.message, kind)
        ]


def silencing(silent):
    """A rule that loses, for each named worker, every message of the given kinds."""

    def rule(packet):
        kinds = silent.get(packet.sender)
        return [] if kinds and isinstance(packet.message, kinds) else None

    return rule


def forged(packet, message):
    return Packet(packet.sender, packet.recipient, codec.encode(message))


def rewriting(kind, change, **ends):
    def rule(packet):
        matches = all(getattr(packet, end) == name for end, name in ends.items())
        if matches and isinstance(packet.message, kind):
            return [forged(packet, change(packet.message))]
        return None

    return Tap(rule)


def notices(rehearsal, event):
    return [(name, each.details) for name, each in rehearsal.notices if each.event == event]
