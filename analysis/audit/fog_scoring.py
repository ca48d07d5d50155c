"""Attacks a peer sum from what its fog node saw, and scores that against the truth."""

from collections.abc import Callable, Iterator

import numpy as np

from hushpath.analysis.audit import leakage
from hushpath.analysis.audit.findings import AuditedLevel, share
from hushpath.analysis.audit.fog_view import LevelView, record
from hushpath.analysis.audit.guessing import Guesser
from hushpath.analysis.audit.mask_stripping import open_pieces
from hushpath.protocol.arrays import Flags, unpack_flags
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.levels import level_rule
from hushpath.protocol.task.parameters import Task
from hushpath.traces.crowd import Crowd


def audit_fog(
    task: Task,
    crowd: Crowd,
    honest: Flags,
    draws: int,
    risk: float,
    entropy: Entropy,
    on_level: Callable[[int], None],
) -> Iterator[AuditedLevel]:
    """`risk` is the chance that one of a level's bounds is wrong."""
    colluders = set(np.flatnonzero(~honest).tolist())
    view = record(task, crowd.named_paths(), colluders, entropy, on_level)
    guesser = Guesser(task, len(crowd))
    for seen in view.levels:
        candidates = seen.candidates(task)
        level = candidates.level
        chosen = _intentions(seen, len(crowd), len(candidates))
        pieces = open_pieces(seen, view.peers, len(candidates))
        guesses = guesser.guess(candidates, chosen, pieces)

        # Only the scoring, from here on, looks at honest workers' paths.
        held = leakage.held_nodes(candidates, crowd.paths)
        targets = honest & np.any(chosen, axis=1)
        if seen.round_keys:
            targets &= np.isin(np.arange(len(crowd)), list(seen.round_keys))
        probe = int(np.bincount(held[held >= 0], minlength=1).argmax())
        rule = level_rule(task, level, len(candidates))
        spends = level > 1 and task.traits.samples
        low = high = None
        if spends and draws:
            bounds = leakage.epsilon_range(leakage.drawn(rule, draws, entropy), risk / 2)
            low, high = map(leakage.finite, bounds)
        in_run = leakage.observed(chosen[honest], held[honest], probe)
        yield AuditedLevel(
            level=level,
            candidates=len(candidates),
            participants=int(targets.sum()),
            guessed=share(guesses.informed[targets] == held[targets]),
            guessed_from_counts=share(held[targets] == guesses.from_counts),
            opened=int(np.any(pieces.sizes == 1, axis=1).sum()),
            epsilon=task.level_epsilon(level) if spends else 0.0,
            run_epsilon_low=leakage.epsilon_range(in_run, risk / 2)[0],
            drawn_epsilon_low=low,
            drawn_epsilon_high=high,
        )


def _intentions(seen: LevelView, workers: int, nodes: int) -> Flags:
    chosen = np.zeros((workers, nodes), np.bool_)
    for worker, packed in seen.intentions.items():
        if packed is not None:
            chosen[worker] = unpack_flags(packed, nodes)
    return chosen
