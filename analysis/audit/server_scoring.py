"""Attacks a task with a teller from each of its two servers, and scores that against the truth."""

from collections.abc import Callable, Iterator

import numpy as np

from hushpath.analysis.audit import lying_server
from hushpath.analysis.audit.findings import AuditedCounts, AuditedLevel, AuditedServer, share
from hushpath.analysis.audit.leakage import epsilon_range, finite, held_nodes
from hushpath.analysis.audit.server_view import SERVERS, record_servers
from hushpath.analysis.audit.telltale_bits import guess_nodes
from hushpath.protocol.arrays import Flags
from hushpath.protocol.poplar.levels import Level
from hushpath.protocol.poplar.uploads import UploadFormat, split
from hushpath.protocol.poplar.vdaf.idpf import KEY_BYTES
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.levels import level_budgets
from hushpath.protocol.task.parameters import Task
from hushpath.traces.crowd import Crowd


def audit_servers(
    task: Task,
    crowd: Crowd,
    honest: Flags,
    draws: int,
    risk: float,
    entropy: Entropy,
    on_level: Callable[[int], None],
) -> Iterator[AuditedLevel]:
    """`risk` is the chance that one of a level's bounds is wrong."""
    views = record_servers(task, crowd.named_paths(), entropy, on_level)
    risk /= len(SERVERS) + 1
    for level in views.levels:
        candidates = views.candidates(level)
        held = held_nodes(candidates, crowd.paths)
        holders = np.bincount(held[held >= 0], minlength=len(candidates))
        commonest = int(holders.argmax())
        servers = []
        for name, server, other in zip(("fog", "teller"), SERVERS, SERVERS[::-1], strict=True):
            seen = views.seen(server, level)
            right = (guess_nodes(seen, held, commonest) == held) & (held >= 0)
            # An input share begins with its server's key to the tree.
            opened = [
                any(each[:KEY_BYTES] in own for each in split(theirs, task.routes))
                for own, theirs in zip(seen, views.input_shares(other), strict=True)
            ]
            low, _ = epsilon_range(lying_server.observed(views, server, level, holders), risk)
            servers.append(
                AuditedServer(
                    server=name,
                    guessed=share(right[honest]),
                    opened=int(np.sum(opened & honest)),
                    # A trial is one count, and a worker can move as many as it has routes.
                    count_epsilon_low=task.routes * low,
                )
            )
        drawn_low = drawn_high = None
        if draws and task.noise_epsilon is not None:
            noisy = Level(views.setting, UploadFormat(views.setting), candidates)
            bounds = epsilon_range(lying_server.drawn(noisy, draws), risk)
            drawn_low, drawn_high = (finite(task.routes * bound) for bound in bounds)
        yield AuditedLevel(
            level=level,
            candidates=len(candidates),
            participants=int(honest.sum()),
            guessed=max(servers, key=lambda each: each.guessed or 0).guessed,
            guessed_from_counts=share(held[honest] == commonest),
            opened=max(each.opened for each in servers),
            counts=AuditedCounts(
                epsilon=level_budgets(task).get(level),
                servers=tuple(servers),
                drawn_epsilon_low=drawn_low,
                drawn_epsilon_high=drawn_high,
            ),
        )
