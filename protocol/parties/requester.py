"""The requester's state machine: it repeats each request until the cloud replies."""

from contextlib import suppress

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import NEVER, MemoryStore, Party
from hushpath.protocol.machine.server_link import WORKER_HEARTBEAT, ServerLink
from hushpath.protocol.task.statement import EXACT_WARNING
from hushpath.protocol.wire.messages import Reply, Request, Submit
from hushpath.protocol.wire.signed_task import read_task

# A result lists every fog node's survivors at every level.
MAX_REPLY_BYTES = 128 * 2**20
_RESEND_AFTER = 2.0


class RequesterMachine(Party):
    def __init__(self, identity: Identity, cloud: Certificate) -> None:
        super().__init__(identity, MemoryStore())
        self.server_link = ServerLink(self, cloud, WORKER_HEARTBEAT, dict)
        self.replies: dict[bytes, Reply] = {}
        # By nonce: each open request, and when to send it next.
        self._open: dict[bytes, tuple[Request, float]] = {}

    def ask(self, request: Request, now: float) -> None:
        self._open[request.nonce] = request, now
        # What is no task at all is the cloud's to refuse.
        with suppress(InputError):
            if isinstance(request, Submit) and read_task(request.task).noise_epsilon is None:
                self.warn("task_without_noise", reason=EXACT_WARNING)

    def withdraw(self, nonce: bytes) -> None:
        self._open.pop(nonce, None)
        self.replies.pop(nonce, None)

    def deadline(self) -> float:
        next_request = min((due for _, due in self._open.values()), default=NEVER)
        return min(self.server_link.deadline, next_request if self.server_link.enrolled else NEVER)

    def tick(self, now: float) -> None:
        self.server_link.tick(now)
        for request, due in self._open.values() if self.server_link.enrolled else ():
            if now >= due:
                self._open[request.nonce] = request, now + _RESEND_AFTER
                self.server_link.send(request, now)

    def _handle(self, sender: PeerId, payload: bytes, now: float) -> None:
        match message := self.server_link.read(payload, now, MAX_REPLY_BYTES):
            case None:
                pass
            case Reply():
                if self._open.pop(message.nonce, None) is None:
                    raise PeerError(Fault.REPEATED)
                self.replies[message.nonce] = message
            case _:
                raise PeerError(Fault.WRONG_SENDER)
