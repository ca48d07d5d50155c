"""Runs the real protocol, attacks what the fog node saw, and scores that against the truth."""

import math
import random
from collections.abc import Callable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hushpath.analysis.audit import leakage
from hushpath.analysis.audit.fog_view import LevelView, record
from hushpath.analysis.audit.guessing import Guesser
from hushpath.analysis.audit.mask_stripping import open_pieces
from hushpath.protocol.arrays import Flags, Ints, unpack_flags
from hushpath.protocol.checks import check_number, check_whole
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.levels import level_rule
from hushpath.protocol.task.parameters import MAX_CANDIDATES, Task
from hushpath.traces.crowd import Crowd

AUDIT_FORMAT = 1
# Of all of an audit's bounds on ε together.
CONFIDENCE = 0.95
DRAWS = 50_000
MAX_WORKERS = 20_000
# The attack keeps several numbers for each worker and candidate.
_MOST_CELLS = 30_000_000


class AuditedLevel(Struct, frozen=True, kw_only=True):
    """The fields are described in docs/planning.md. Colluders are in none of the figures."""

    level: int
    candidates: int
    participants: int
    guessed: float | None
    guessed_from_counts: float | None
    opened: int
    epsilon: float
    run_epsilon_low: float
    drawn_epsilon_low: float | None
    # Also None where the draws set no upper bound.
    drawn_epsilon_high: float | None

    @property
    def exceeds_epsilon(self) -> bool:
        return max(self.run_epsilon_low, self.drawn_epsilon_low or 0.0) > self.epsilon


class Audit(Struct, frozen=True, kw_only=True):
    format: int
    method: str
    workers: int
    colluders: int
    seed: int
    confidence: float
    exceeds_epsilon: bool
    levels: tuple[AuditedLevel, ...]


def audit(
    task: Task,
    crowd: Crowd,
    *,
    colluding: float = 0.0,
    draws: int = DRAWS,
    seed: int = 0,
    on_level: Callable[[int], None] = lambda level: None,
) -> Audit:
    """One fog node serves everyone, so the task's regions play no part."""
    task = replace(task, regions={})
    check_number("the colluding share", colluding, 0, 0.95)
    check_whole("the number of draws", draws, 0, 10_000_000)
    most = _MOST_CELLS // min(MAX_CANDIDATES, task.max_kept * len(task.places.names))
    most = min(most, MAX_WORKERS)
    if not task.least_workers <= len(crowd) <= most:
        raise InputError(
            f"an audit of this task takes {task.least_workers:,} to {most:,} workers, "
            f"not {len(crowd):,}: choose a number with --workers"
        )
    rng = np.random.default_rng(seed)
    honest = rng.permutation(len(crowd)) >= round(colluding * len(crowd))
    # Several times as fast as numpy's `bytes` for the few bytes of a coin.
    entropy = random.Random(seed).randbytes
    colluders = set(np.flatnonzero(~honest).tolist())
    view = record(task, crowd.named_paths(), colluders, entropy, on_level)
    guesser = Guesser(task, len(crowd))
    risk = (1 - CONFIDENCE) / (2 * task.length)
    levels = []
    for level, seen in enumerate(view.levels, 1):
        candidates = _candidates(task, seen)
        chosen = _intentions(seen, len(crowd), len(candidates))
        pieces = open_pieces(seen, view.peers, len(candidates))
        guesses = guesser.guess(candidates, chosen, pieces)

        # Only the scoring, from here on, looks at honest workers' paths.
        held = _held(candidates, crowd.paths)
        targets = honest & np.any(chosen, axis=1)
        if seen.round_keys:
            targets &= np.isin(np.arange(len(crowd)), list(seen.round_keys))
        probe = int(np.bincount(held[held >= 0], minlength=1).argmax())
        rule = level_rule(task, level, len(candidates))
        spends = level > 1 and task.traits.samples
        low = high = None
        if spends and draws:
            low, high = leakage.epsilon_range(leakage.drawn(rule, draws, entropy), risk)
        in_run = leakage.observed(chosen[honest], held[honest], probe)
        levels.append(
            AuditedLevel(
                level=level,
                candidates=len(candidates),
                participants=int(targets.sum()),
                guessed=_share(guesses.informed[targets] == held[targets]),
                guessed_from_counts=_share(held[targets] == guesses.from_counts),
                opened=int(np.any(pieces.sizes == 1, axis=1).sum()),
                epsilon=task.level_epsilon(level) if spends else 0.0,
                run_epsilon_low=leakage.epsilon_range(in_run, risk)[0],
                drawn_epsilon_low=low,
                drawn_epsilon_high=None if high == math.inf else high,
            )
        )
    return Audit(
        format=AUDIT_FORMAT,
        method=task.method,
        workers=len(crowd),
        colluders=len(colluders),
        seed=seed,
        confidence=CONFIDENCE,
        exceeds_epsilon=any(level.exceeds_epsilon for level in levels),
        levels=tuple(levels),
    )


def _candidates(task: Task, seen: LevelView) -> Candidates:
    assert seen.announce is not None
    everywhere = np.ones(len(task.places.names), np.bool_)
    return Candidates.unpack(task, seen.announce.level, seen.announce.prefixes, everywhere)


def _intentions(seen: LevelView, workers: int, nodes: int) -> Flags:
    chosen = np.zeros((workers, nodes), np.bool_)
    for worker, packed in seen.intentions.items():
        if packed is not None:
            chosen[worker] = unpack_flags(packed, nodes)
    return chosen


def _held(candidates: Candidates, paths: Ints) -> Ints:
    """Each worker's node, or -1."""
    nodes = (candidates.held_by(path) for path in paths.tolist())
    return np.array([-1 if node is None else node for node in nodes])


def _share(right: Flags) -> float | None:
    return round(float(right.mean()), 4) if len(right) else None
