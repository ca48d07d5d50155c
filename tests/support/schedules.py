"""One seeded schedule of faults against the real state machines, and what must hold after it."""

import random
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain, compress
from unittest import mock

import msgspec
import numpy as np

from hushpath.analysis.in_memory import InMemoryRun
from hushpath.protocol.arrays import unpack_flags
from hushpath.protocol.machine.party import MemoryStore
from hushpath.protocol.peer_sum import fog_states
from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.policy import Policy, task_epsilon
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    Announce,
    Envelopes,
    Groups,
    Intention,
    Recovery,
    RoundMessage,
)

from support.scenes import own_buckets, seeded, small_task

TIMING = Timing(round=20, grace=2, settle=1, patience=60)
LONGEST = 3600


class EncodingStore(MemoryStore):
    """Records pass through bytes, as they do on disk."""

    def put(self, key, record):
        self.records[key] = msgspec.msgpack.encode(record)

    def get(self, key, kind):
        return msgspec.msgpack.decode(self.records[key], type=kind) if key in self.records else None

    def scan(self, prefix, kind):
        keys = sorted(key for key in self.records if key.startswith(prefix))
        return [(key.removeprefix(prefix), self.get(key, kind)) for key in keys]


@dataclass
class Outcome:
    state: str
    reasons: list[str]
    restarts: int
    retried: bool


class Schedule:
    """Loses, repeats, delays and so reorders messages, silences workers and restarts parties."""

    def __init__(self, seed, drop, workers=None, **changes):
        self.random = pick = random.Random(seed)
        self.drop = drop
        self.loss, self.repeats = pick.choice([0, 0.02, 0.1]), pick.choice([0, 0.1])
        self.stalls = pick.choice([0, 0.03])
        workers = workers or pick.randint(8, 12)
        # Per message, so that a party's chance of a restart does not grow with the crowd.
        self.crashes = pick.choice([0, 0.1, 0.3]) / workers
        places, paths = own_buckets(workers)
        settings = {
            "length": pick.choice([1, 2]),
            "method": pick.choice(["full", "full", "esr", "sr"]),
            "pruning": pick.choice(["local", "global"]),
            "epsilon": 6,
            "threshold": 0.5,
        }
        self.task = small_task(places=places, top=workers, timing=TIMING, **settings | changes)
        self.fogs = 2 if self.task.method == "full" and pick.random() < 0.3 and not changes else 1
        self.restarts = 0
        self.sent = defaultdict(list)
        self.silent_from, self.silent = {}, set()
        self.rehearsal = InMemoryRun(
            [path * 2 for path in paths],
            Policy.accepting(self.task),
            fogs=self.fogs,
            entropy=seeded(seed),
            new_store=EncodingStore,
        )
        self.rehearsal.run_for(1)
        self.rehearsal.network = self._network

    def _network(self, packet):
        pick, message = self.random, packet.message
        self.sent[type(message)].append((packet, message))
        if isinstance(message, RoundMessage) and packet.recipient.startswith("worker"):
            who = packet.recipient, message.level
            if who not in self.silent_from:
                leaves = pick.random() < self.drop
                self.silent_from[who] = leaves and pick.choice([Groups, Envelopes, Recovery])
            if type(message) is self.silent_from[who]:
                self.silent.add(who)
            if who in self.silent:
                return []
        if isinstance(message, RoundMessage) and pick.random() < self.crashes and self.restarts < 6:
            self._crash(pick.choice([packet.sender, packet.recipient, "cloud"]))
        copies = 0 if pick.random() < self.loss else 1 + (pick.random() < self.repeats)
        longest = [3 * TIMING.grace if pick.random() < self.stalls else 0.05 for _ in range(copies)]
        return [(pick.uniform(0.001, each), packet) for each in longest]

    def _crash(self, name):
        self.restarts += 1
        down = self.random.uniform(0, 0.05)
        self.rehearsal.later(down, lambda: self.rehearsal.stop(name))
        self.rehearsal.later(down + self.random.expovariate(1), lambda: self.rehearsal.start(name))

    def run(self):
        opened, real = [], fog_states.checked_estimates

        def spy(task, level, sums, **rest):
            opened.append((level, sums.tolist()))
            return real(task, level, sums, **rest)

        with mock.patch.object(fog_states, "checked_estimates", spy):
            result = self.rehearsal.finish(self.rehearsal.submit(self.task), LONGEST)
        self._check_workers()
        expected = self._expected_sums()
        for level, sums in opened:
            assert sums in [each for (_, at), (each, _) in expected.items() if at == level], (
                "wrong sum"
            )
        if result.state == "done":
            for level in result.levels:
                held = [held for (_, at), (_, held) in expected.items() if at == level.level]
                assert sorted(hot.path[0] for hot in level.paths) == sorted(chain(*held)), (
                    "wrong paths"
                )
        assert (result.state == "done") != bool(result.missing), "a failure without a reason"
        assert not any("tampering" in reason for reason in result.missing.values()), result.missing
        retried = any(message.attempt > 1 for _, message in self.sent[Announce])
        return Outcome(result.state, list(result.missing.values()), self.restarts, retried)

    def _check_workers(self):
        drawn = {(packet.sender, said.level, said.nodes) for packet, said in self.sent[Intention]}
        assert len(drawn) == len({each[:2] for each in drawn}), "an intention was drawn twice"
        for worker in self.rehearsal.paths:
            spent = sum(cost for _, cost in self.rehearsal.stores[worker].scan("spent/", float))
            assert spent in (0, task_epsilon(self.task)), "a budget was spent twice"

    def _expected_sums(self):
        """Per fog node and level, from the messages alone: each node's sum, and who makes it up."""
        names = {each.certificate.encoded: name for name, each in self.rehearsal.identities.items()}
        groups = {(p.recipient, said.level, said.attempt): said for p, said in self.sent[Groups]}
        secrets, attempts = defaultdict(set), {}
        for packet, request in self.sent[Recovery]:
            where = packet.sender, request.level
            assert attempts.setdefault(where, request.attempt) == request.attempt, "two sums opened"
            listed = groups[packet.recipient, request.level, request.attempt].certificates
            peers = [names[each] for each in codec.unpack_list(listed)]
            for kind in ("seeds", "keys"):
                for ward in compress(peers, unpack_flags(getattr(request, kind), len(peers))):
                    secrets[ward, request.level].add(kind)
        assert all(len(kinds) == 1 for kinds in secrets.values()), "both secrets were released"

        prefixes = {(p.sender, said.level): said.prefixes for p, said in self.sent[Announce]}
        chosen = {(p.sender, said.level): said.nodes for p, said in self.sent[Intention]}
        places, expected = len(self.rehearsal.paths), {}
        for (fog, level), attempt in attempts.items():
            parents = np.frombuffer(prefixes[fog, level], "<u2").tolist()
            sums, held = [0] * (places * max(1, len(parents))), []
            for bucket, worker in enumerate(self.rehearsal.paths):
                counted = secrets.get((worker, level)) == {"seeds"}
                if (
                    counted
                    and self.rehearsal.fog_of[worker] == fog
                    and (level == 1 or bucket in parents)
                ):
                    node = bucket + (level > 1 and parents.index(bucket) * places)
                    nodes = np.flatnonzero(unpack_flags(chosen[worker, level], len(sums))).tolist()
                    sizes = np.frombuffer(groups[worker, level, attempt].group_sizes, "<u4")
                    if node in nodes and np.broadcast_to(sizes, len(nodes))[nodes.index(node)]:
                        sums[node] = 1
                        held.append(f"p{bucket}")
            expected[fog, level] = sums, held
        return expected
