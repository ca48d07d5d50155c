"""What a task with a teller costs, found by making an upload and counting it with the real code."""

import os
from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from hushpath.analysis.planning.costs import cpu_seconds
from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.identity.certificates import Authority, Role
from hushpath.protocol.identity.keys import SIGNATURE_BYTES, PrivateKeys
from hushpath.protocol.machine.party import MemoryStore
from hushpath.protocol.parties.worker import WorkerMachine
from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.holdings import FOG
from hushpath.protocol.poplar.uploads import UploadFormat
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import TASK_ID_BYTES, TellerKey, UploadReceipt
from hushpath.protocol.wire.signed_task import Assignment, sign_offer

_TIMED_REPORTS = 64
_TIMED_CANDIDATES = 4_000


@dataclass(frozen=True, slots=True)
class UploadCosts:
    # The upload, the teller's key before it and the receipt after it.
    worker_bytes: int
    worker_seconds: float
    # For one server to evaluate one report at one candidate.
    counting_seconds: float

    @classmethod
    def measure(cls, task: Task, candidates: Candidates) -> "UploadCosts":
        """`candidates` are those of a typical level."""
        authority, task_id = Authority(PrivateKeys.generate()), bytes(TASK_ID_BYTES)
        cloud, fog, worker = (
            authority.enrol(str(role), role, 2**35) for role in (Role.CLOUD, Role.FOG, Role.WORKER)
        )
        party = WorkerMachine(worker, fog.certificate, Policy(), MemoryStore(), os.urandom)
        assignment = Assignment(task_id, (fog.name,), 2**35, task)
        format = UploadFormat(
            Setting(party, party.server_link, os.urandom, sign_offer(assignment, cloud), assignment)
        )
        key = X25519PrivateKey.generate().public_key().public_bytes_raw()
        making = [[0] * task.length] * task.routes, worker, fog.peer, key, os.urandom
        upload = format.make(*making)
        messages = (
            TellerKey(task_id, key, bytes(SIGNATURE_BYTES)),
            upload,
            UploadReceipt(task_id, None),
        )

        paths = np.unique(candidates.paths(np.arange(len(candidates))), axis=0)[:_TIMED_CANDIDATES]
        copies = max(1, _TIMED_REPORTS // task.routes)
        reports = (
            upload.nonces * copies,
            upload.public_shares * copies,
            upload.input_shares * copies,
        )
        keys = format.context, bytes(vdaf.VERIFY_KEY_BYTES)
        counting = (FOG, *keys, format.bits, format.prefix_bits(paths), *reports)
        return cls(
            sum(len(codec.encode(message)) for message in messages),
            cpu_seconds(lambda: format.make(*making), 1),
            cpu_seconds(lambda: vdaf.evaluate(*counting), 1) / (copies * task.routes * len(paths)),
        )
