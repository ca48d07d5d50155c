"""What a level costs a worker: bytes from the real messages, and CPU from timed operations."""

import math
import os
import time
import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hushpath.analysis.simulation.runs import FogStep
from hushpath.protocol.arrays import Floats
from hushpath.protocol.identity.certificates import Authority, Identity, Role
from hushpath.protocol.identity.keys import KEY_BYTES, PrivateKeys
from hushpath.protocol.peer_sum.masking import masks, shamir
from hushpath.protocol.peer_sum.masking.envelopes import (
    CONTENT_BYTES,
    ENVELOPE_BYTES,
    SEALED_BYTES,
    Channels,
)
from hushpath.protocol.peer_sum.masking.masks import SECRET_BYTES, SECRET_ELEMENTS
from hushpath.protocol.peer_sum.noise import draw_noise
from hushpath.protocol.randomness import subset
from hushpath.protocol.task.levels import level_rule
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    TASK_ID_BYTES,
    Announce,
    Envelopes,
    Groups,
    Intention,
    Message,
    Recovery,
    Release,
    Report,
    Shares,
)

_TIMED_PEERS = 32
_TIMED_NODES = 2_000


@dataclass(frozen=True, slots=True)
class Load:
    """One level at one fog node, as its average participant meets it."""

    level: int
    workers: int
    participants: int
    # The places in all the prefixes that are announced.
    announced: int
    candidates: int
    # Of the nodes, those that it chooses, and those of them that take reports.
    chosen: int
    reported: float = 0.0
    guardians: int = 0
    # Distinct workers: its ring neighbours, and with them its guardians and wards.
    neighbours: float = 0.0
    peers: float = 0.0
    # Its neighbours, counted once for each node.
    links: float = 0.0
    # Whether every participant has chosen every node.
    one_ring: bool = False

    @classmethod
    def of(cls, task: Task, step: FogStep) -> "Load":
        level, turnout, sizes = step.tally.level, step.drawn.turnout, step.drawn.group_sizes
        positions, rule = turnout.participants, level_rule(task, level, max(1, len(sizes)))
        basics = (
            level,
            turnout.workers,
            positions,
            step.candidates.prefixes.size,
            len(sizes),
            rule.size,
        )
        sizing = step.drawn.sizing
        if sizing is None:
            return cls(*basics)
        reported = int(sizes.sum()) / positions
        # The ring that a typical report goes to is larger than the typical ring.
        ring = float(np.average(sizes, weights=sizes))
        near = _neighbour_chances(positions, ring, reported, sizing.g, sizing.h)
        ahead = np.arange(1, len(near) + 1)
        guarding = np.minimum(ahead, ahead[::-1]) <= (sizing.h + 1) // 2
        peers = float(np.maximum(near, guarding).sum())
        links = reported * min(2 * (sizing.g - 1), ring - 1)
        one_ring = rule.size == rule.candidates
        return cls(*basics, reported, sizing.h, float(near.sum()), peers, links, one_ring)

    @property
    def share(self) -> float:
        """The chance that a worker takes part."""
        return self.participants / max(1, self.workers)

    def message_bytes(self) -> tuple[int, int]:
        """Both ways: what each worker exchanges, and what a participant exchanges on top."""
        header = bytes(TASK_ID_BYTES), self.level, 1
        announce = Announce(*header, bytes(2 * self.announced), 0.0)
        sitting_out = _size(Intention(*header, None))
        intending = _size(Intention(*header, _bits(self.candidates)))
        if self.level == 1:
            # The draw comes after everyone's intention.
            sitting_out = intending
        extra = intending - sitting_out
        if self.peers:
            peers, flags, key = self.peers, _bits(self.peers), bytes(KEY_BYTES)
            rings, open_rings = (1, 1.0) if self.one_ring else (self.chosen, self.reported)
            certificates, links = _octets(peers * _listed_bytes()), _bits(peers * open_rings)
            extra += _size(
                Groups(*header, 2, bytes(4 * rings), certificates, flags, flags, links),
                Shares(*header, key, key, _octets(peers * SEALED_BYTES)),
                Envelopes(*header, flags, _octets(peers * ENVELOPE_BYTES)),
                Report(*header, flags, _octets(4 * self.reported)),
                Recovery(*header, flags, flags),
                Release(*header, bytes(self.guardians * SECRET_BYTES)),
            )
        return _size(announce) + sitting_out, extra


@dataclass(frozen=True, slots=True)
class Timings:
    """CPU seconds of one operation on this machine."""

    # Checking a peer's certificate and agreeing on a key, once for each task.
    meeting: float
    # Sealing one envelope and opening one.
    envelope: float
    # A neighbour's key agreement and cipher, and then each share that it is expanded to.
    neighbour: float
    link: float
    # Per level: the round key, Shamir's shares and the self-mask.
    secrets: float
    # Per candidate, and per noisy value.
    choice: float
    noise: float

    @classmethod
    def measure(cls) -> "Timings":
        own, peer = _identities()
        context, secret = bytes(21), os.urandom(SECRET_BYTES)
        key = masks.round_key(secret, context)
        public = masks.round_key(os.urandom(SECRET_BYTES), context).public_key().public_bytes_raw()
        out = Channels(own).to(peer.certificate.encoded, 0)
        back = Channels(peer).to(own.certificate.encoded, 0)

        def masking(nodes: int) -> float:
            links = np.ones((_TIMED_PEERS, nodes), np.bool_)
            peers = [public] * _TIMED_PEERS
            return cpu_seconds(lambda: masks.pair_masks(key, peers, links, context)) / _TIMED_PEERS

        def secrets() -> None:
            elements = shamir.random_elements(os.urandom, 2 * SECRET_ELEMENTS)
            shamir.split(elements, _TIMED_PEERS // 2, _TIMED_PEERS, os.urandom)
            # Once for the share exchange and once for the report.
            masks.round_key(secret, context)
            masks.round_key(secret, context)
            masks.seed_check(secret, context)
            masks.self_mask(secret, context, 1)

        shapes, content = np.full(_TIMED_NODES, 0.01), bytes(CONTENT_BYTES)
        neighbour = masking(1)
        return cls(
            meeting=cpu_seconds(lambda: Channels(own).to(peer.certificate.encoded, 0)),
            envelope=cpu_seconds(
                lambda: back.open(context, public + out.seal(context, public, content))
            ),
            neighbour=neighbour,
            link=max(0.0, masking(_TIMED_NODES) - neighbour) / _TIMED_NODES,
            secrets=cpu_seconds(secrets),
            choice=cpu_seconds(lambda: subset(os.urandom, _TIMED_NODES, 1)) / _TIMED_NODES,
            noise=cpu_seconds(lambda: draw_noise(1.0, shapes, os.urandom)) / _TIMED_NODES,
        )


def level_bytes(load: Load) -> int:
    """What `Level.bytes` counts."""
    each, extra = load.message_bytes()
    return load.workers * each + load.participants * extra


def worker_seconds(task: Task, loads: Sequence[Load], timings: Timings) -> float:
    """The CPU of the average worker over a fog node's levels."""
    total = 0.0
    active = [load for load in loads if load.peers]
    for index, load in enumerate(active):
        # Peers come from a window of the one order, and those of earlier levels are known.
        window = load.peers / load.share
        strangers = math.prod(
            1 - earlier.share**2 * min(1.0, earlier.peers / earlier.share / window)
            for earlier in active[:index]
        )
        total += load.share * (
            load.peers * (strangers * timings.meeting + timings.envelope)
            + load.neighbours * timings.neighbour
            + load.links * timings.link
            + timings.secrets
            + (0.0 if load.one_ring else load.candidates * timings.choice)
            + (0.0 if task.noise_epsilon is None else load.reported * timings.noise)
        )
    return total


def _neighbour_chances(positions: int, ring: float, rings: float, g: int, h: int) -> Floats:
    """For each other position in the order, the chance that it is a neighbour on any of `rings`.

    The far side of a large order, where no peer sits, is left out.
    """
    density = (ring - 1) / (positions - 1)
    reach = h + math.ceil((g + 10 * math.sqrt(g) + 20) / density)
    between = np.arange(min(positions - 1, 2 * reach))
    # The chance that a ring has fewer than g − 1 members between the two, going one way round.
    close, ways = np.zeros(len(between)), np.ones(len(between))
    for members in range(g - 1):
        absent = np.maximum(between - members, 0)
        close += ways * density**members * (1 - density) ** absent
        ways = ways * absent / (members + 1)
    on_one = density * np.minimum(1.0, close + close[::-1])
    chances: Floats = min(rings, 1.0) * (1 - (1 - on_one) ** max(rings, 1.0))
    return chances


@cache
def _listed_bytes() -> int:
    """Of one worker's certificate in a list of peers."""
    return len(codec.pack_list([_identities()[0].certificate.encoded]))


def _identities() -> tuple[Identity, Identity]:
    authority = Authority(PrivateKeys.generate())
    one, other = (authority.enrol(f"worker-100{n}", Role.WORKER, 2**35) for n in range(2))
    return one, other


def cpu_seconds(operation: Callable[[], object], calls: int = 10) -> float:
    return min(timeit.repeat(operation, timer=time.process_time, repeat=3, number=calls)) / calls


def _size(*messages: Message) -> int:
    return sum(len(codec.encode(message)) for message in messages)


def _octets(count: float) -> bytes:
    return bytes(round(count))


def _bits(count: float) -> bytes:
    return bytes(math.ceil(count / 8))
