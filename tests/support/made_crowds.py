"""Small crowds with known counts, and seeded rehearsals of them."""

import random

from hushpath.analysis.in_memory import faultless, run_in_memory
from hushpath.protocol.task.places import NamedPlaces
from hushpath.protocol.wire.messages import Envelopes, Groups, Recovery, RoundMessage
from hushpath.traces.crowd import Crowd

NEW_YORK = ("--box", "-74.26,40.48,-73.70,40.92", "--grid", "4x4")


def lettered(letters):
    return NamedPlaces(tuple(letters))


def crowd_of(places, **counts):
    """`crowd_of(places, ab=3)` has three workers who go from a to b."""
    paths = [tuple(path) for path, count in counts.items() for _ in range(count)]
    random.Random(0).shuffle(paths)
    return Crowd.from_paths(paths, places)


def dropping(share, rng):
    """A network in which, as with --drop, participants go silent for the rest of a level."""
    fates, silent = {}, set()

    def network(packet):
        if packet.recipient.startswith("worker") and isinstance(
            message := packet.message, RoundMessage
        ):
            key = packet.recipient, message.level
            if key not in fates:
                fates[key] = rng.random() < share and rng.choice((Groups, Envelopes, Recovery))
            if type(message) is fates[key]:
                silent.add(key)
            if key in silent:
                return ()
        return faultless(packet)

    return network


def rehearsed(task, crowd, seed=0, fogs=1, drop=0.0):
    rng = random.Random(seed)
    network = dropping(drop, rng) if drop else faultless
    return run_in_memory(
        task, crowd.named_paths(), fogs=fogs, network=network, entropy=rng.randbytes
    )
