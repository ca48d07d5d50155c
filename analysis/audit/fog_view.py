"""Records a run in memory as a curious fog node has it: its own traffic, and colluders' secrets."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

from hushpath.analysis.in_memory import InMemoryRun, Packet, faultless
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import TaskError
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.peer_sum.fog_level import Checkpoint
from hushpath.protocol.peer_sum.fog_rounds import Grouping
from hushpath.protocol.peer_sum.worker_rounds import Exchanging, Reported
from hushpath.protocol.peer_sum.worker_side import WorkerLevel
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire.messages import (
    Announce,
    Intention,
    Recovery,
    Release,
    Report,
    Shares,
)


@dataclass(slots=True)
class LevelView:
    """Workers are named by their number in the crowd."""

    announce: Announce | None = None
    intentions: dict[int, bytes | None] = field(default_factory=dict)
    # As the fog node stored it: the order of the workers, and the sizes that it chose.
    grouping: Grouping | None = None
    round_keys: dict[int, bytes] = field(default_factory=dict)
    reports: dict[int, bytes] = field(default_factory=dict)
    requests: dict[int, Recovery] = field(default_factory=dict)
    releases: dict[int, bytes] = field(default_factory=dict)
    # From colluders alone: their round keys' secrets, and the shares that they hold as guardians.
    key_secrets: dict[int, bytes] = field(default_factory=dict)
    held_shares: dict[int, Reported] = field(default_factory=dict)

    def candidates(self, task: Task) -> Candidates:
        announce = self.announce
        assert announce is not None
        return Candidates.unpack(task, announce.level, announce.prefixes, task.region("fog0"))


@dataclass(frozen=True, slots=True)
class FogView:
    peers: tuple[PeerId, ...]
    levels: tuple[LevelView, ...]


def record(
    task: Task,
    paths: Sequence[Sequence[str]],
    colluders: Collection[int],
    entropy: Entropy,
    on_level: Callable[[int], None] = lambda level: None,
) -> FogView:
    """Play the task at one fog node, with no dropouts."""
    levels: dict[int, LevelView] = defaultdict(LevelView)
    in_memory = InMemoryRun(paths, Policy.accepting(task), entropy=entropy)
    numbers = {name: number for number, name in enumerate(in_memory.paths)}

    def watch(packet: Packet) -> Iterable[tuple[float, Packet]]:
        worker = numbers.get(packet.sender, numbers.get(packet.recipient))
        if worker is None:
            return faultless(packet)
        match message := packet.message:
            case Announce() if message.level not in levels:
                on_level(message.level)
                levels[message.level].announce = message
            case Intention():
                levels[message.level].intentions[worker] = message.nodes
            case Shares():
                levels[message.level].round_keys[worker] = message.round_key
            case Report() if message.values is not None:
                levels[message.level].reports[worker] = message.values
            case Recovery():
                seen = levels[message.level]
                seen.requests[worker] = message
                seen.grouping = seen.grouping or _stored_grouping(in_memory, message.task)
            case Release():
                levels[message.level].releases[worker] = message.shares
        if worker in colluders and isinstance(message, Shares | Report):
            for _, state in in_memory.stores[packet.sender].scan("level/", WorkerLevel):
                if isinstance(state.round, Exchanging):
                    levels[state.level].key_secrets[worker] = state.round.key_secret
                elif isinstance(state.round, Reported):
                    levels[state.level].held_shares[worker] = state.round
        return faultless(packet)

    in_memory.network = watch
    result = in_memory.finish(in_memory.submit(task))
    if result.missing:
        raise TaskError(f"the audited task failed: {'; '.join(result.missing.values())}")
    peers = tuple(in_memory.identities[name].peer for name in numbers)
    return FogView(peers, tuple(levels.values()))


def _stored_grouping(in_memory: InMemoryRun, task_id: bytes) -> Grouping:
    checkpoint = in_memory.stores["fog0"].get(f"level/{task_id.hex()}/checkpoint", Checkpoint)
    assert checkpoint is not None
    return checkpoint.grouping
