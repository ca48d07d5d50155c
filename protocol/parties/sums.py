"""The code behind each sum that the table of methods can name."""

from typing import NamedTuple

from hushpath.protocol.counting.sums import FogSum, WorkerSum
from hushpath.protocol.peer_sum.fog_side import PeerSumAtFog
from hushpath.protocol.peer_sum.worker_side import PeerSumAtWorker
from hushpath.protocol.poplar.fog_side import PoplarAtFog
from hushpath.protocol.poplar.worker_side import PoplarAtWorker
from hushpath.protocol.task.methods import SumName


class Sides(NamedTuple):
    worker: type[WorkerSum]
    fog: type[FogSum]


SUMS: dict[SumName, Sides] = {
    "peer": Sides(PeerSumAtWorker, PeerSumAtFog),
    "two_server": Sides(PoplarAtWorker, PoplarAtFog),
}
