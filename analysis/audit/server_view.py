"""Records a task with a teller in memory, as each of its two servers has it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hushpath.analysis.in_memory import InMemoryRun, Packet, faultless
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import TaskError
from hushpath.protocol.machine.party import MemoryStore
from hushpath.protocol.parties.teller import TellerMachine
from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.holdings import Reports
from hushpath.protocol.poplar.uploads import UploadFormat, split
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.replaying import TELLER, as_replayed
from hushpath.protocol.wire.messages import (
    AskShare,
    CountShare,
    Offer,
    Sketch,
    SketchEnd,
    SketchReply,
    TallyReceipt,
    Upload,
)
from hushpath.protocol.wire.signed_task import read_assignment

# The parties' names in a run, in the order of their numbers in the draft.
SERVERS = ("fog0", TELLER)


@dataclass(slots=True)
class CountedLevel:
    prefixes: bytes = b""
    # By server: the noisy share that it sent to the cloud.
    shares: dict[str, bytes] = field(default_factory=dict)
    # By batch and kind: the messages of the sketch, which both servers see.
    sketches: dict[tuple[int, type], Sketch | SketchReply | SketchEnd] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class ServerViews:
    """Workers are named by their number in the crowd."""

    # Of a teller that has the task and has counted nothing yet.
    setting: Setting
    # By server and batch.
    reports: dict[str, dict[int, Reports]]
    # Per batch, the workers of its rows.
    workers: dict[int, list[int]]
    sealed: dict[int, bytes]
    levels: dict[int, CountedLevel]

    def candidates(self, level: int) -> Candidates:
        task = self.setting.task
        return Candidates.unpack(task, level, self.levels[level].prefixes, task.region(TELLER))

    def input_shares(self, server: str) -> list[bytes]:
        return self._by_worker(lambda batch: [self.reports[server][batch].input_shares])

    def seen(self, server: str, level: int) -> list[bytes]:
        """Per worker: all that a server has of its upload, and of its sketch at this level."""
        sketches = self.levels[level].sketches

        def columns(batch: int) -> list[bytes]:
            held = self.reports[server][batch]
            ask, reply, end = (sketches[batch, kind] for kind in (Sketch, SketchReply, SketchEnd))
            assert isinstance(ask, Sketch)
            assert isinstance(reply, SketchReply)
            assert isinstance(end, SketchEnd)
            firsts = (vdaf.decode(each, len(each) // 8) for each in (ask.first, reply.first))
            sketch = [ask.first, reply.first, vdaf.encode(vdaf.add(*firsts))]
            sketch += [reply.second, end.second]
            return [held.nonces, held.public_shares, held.input_shares, *sketch]

        return [row + self.sealed[worker] for worker, row in enumerate(self._by_worker(columns))]

    def _by_worker(self, columns: Callable[[int], list[bytes]]) -> list[bytes]:
        rows: dict[int, bytes] = {}
        for batch, workers in self.workers.items():
            parts = zip(*(split(each, len(workers)) for each in columns(batch)), strict=True)
            rows.update(zip(workers, map(b"".join, parts), strict=True))
        return [rows[worker] for worker in range(len(rows))]

    def own_share(self, server: str, level: int) -> vdaf.Elements:
        """A server's sums before its noise, worked out afresh from the shares that it holds."""
        candidates, format = self.candidates(level), UploadFormat(self.setting)
        paths = candidates.paths(np.arange(len(candidates)))
        order = np.lexsort(paths.T[::-1])
        # The verification key bears on the sketch alone.
        fixed = SERVERS.index(server), format.context, bytes(vdaf.VERIFY_KEY_BYTES), format.bits
        prefixes, sums = format.prefix_bits(paths[order]), np.zeros(len(paths), np.uint64)
        for held in self.reports[server].values():
            reports = held.nonces, held.public_shares, held.input_shares
            sums[order] = vdaf.add(sums[order], vdaf.evaluate(*fixed, prefixes, *reports).sums)
        return sums


def record_servers(
    task: Task,
    paths: Sequence[Sequence[str]],
    entropy: Entropy,
    on_level: Callable[[int], None] = lambda level: None,
) -> ServerViews:
    """Play the task at one fog node, with workers that all follow the protocol."""
    task, policy = as_replayed(task, len(paths)), Policy.accepting(task)
    in_memory = InMemoryRun(paths, policy, entropy=entropy, teller=policy)
    numbers = {in_memory.identities[name].peer: n for n, name in enumerate(in_memory.paths)}
    levels: dict[int, CountedLevel] = defaultdict(CountedLevel)
    reports: dict[str, dict[int, Reports]] = {}
    sealed: dict[int, bytes] = {}
    offers: list[Offer] = []

    def watch(packet: Packet) -> Iterable[tuple[float, Packet]]:
        match message := packet.message:
            case Offer() if packet.recipient == TELLER:
                offers.append(message)
            case Upload():
                sealed[numbers[in_memory.identities[packet.sender].peer]] = message.sealed
            case TallyReceipt() if message.prefixes is not None:
                levels[task.level_after(message.level)].prefixes = message.prefixes
            case Sketch() | SketchReply() | SketchEnd():
                if not levels[message.level].sketches:
                    on_level(message.level)
                levels[message.level].sketches[message.batch, type(message)] = message
            case CountShare():
                levels[message.level].shares[packet.sender] = message.values
            case AskShare() if not reports:
                key = f"poplar/{message.task.hex()}/of/{SERVERS[0]}/reports/"
                for server in SERVERS:
                    stored = in_memory.stores[server].scan(key, Reports)
                    reports[server] = {int(batch): held for batch, held in stored}
        return faultless(packet)

    in_memory.network = watch
    result = in_memory.finish(in_memory.submit(task))
    if result.missing:
        raise TaskError(f"the audited task failed: {'; '.join(result.missing.values())}")
    in_memory.install(in_memory.identities[TELLER], MemoryStore())
    in_memory.network = faultless
    in_memory.start(TELLER)
    teller = in_memory.parties[TELLER]
    assert isinstance(teller, TellerMachine)
    return ServerViews(
        Setting(teller, teller.server_link, entropy, offers[-1], read_assignment(offers[-1])),
        reports,
        {
            batch: [numbers[peer] for peer in held.workers]
            for batch, held in reports[TELLER].items()
        },
        sealed,
        {number: level for number, level in sorted(levels.items()) if level.shares},
    )
