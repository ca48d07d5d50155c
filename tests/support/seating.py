"""Where workers sit, read from the messages alone, and losses that are aimed at seats."""

from graphlib import TopologicalSorter
from itertools import pairwise

from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Groups, Report

from support.scenes import Tap, stage


def seating(rehearsal, tap, level=1, attempt=1):
    """The workers' names in their order. Each worker's peers are listed in it."""
    names = {each.certificate.encoded: name for name, each in rehearsal.identities.items()}
    order = TopologicalSorter()
    for packet in tap.of(Groups):
        if (packet.message.level, packet.message.attempt) == (level, attempt):
            for before, after in pairwise(codec.unpack_list(packet.message.certificates)):
                order.add(names[after], names[before])
    return list(order.static_order())


def losing_reports(task, paths, seats):
    """Plays a task whose first attempt loses the reports from these seats."""
    ring = []

    def rule(packet):
        if isinstance(packet.message, Report) and packet.message.attempt == 1:
            ring[:] = ring or seating(rehearsal, tap)
            return [] if ring.index(packet.sender) in seats else None
        return None

    tap = Tap(rule)
    rehearsal = stage(task, paths, tap)
    return rehearsal.finish(rehearsal.submit(task)), ring, rehearsal
