"""The fog node's state machine: it serves its workers and answers to the cloud."""

import os

from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity, Revocations, Role
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.membership import Member, Membership
from hushpath.protocol.machine.party import Party, Store
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT, ServerLink
from hushpath.protocol.parties.fog_task import FogTask
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    Hello,
    Offer,
    Revoked,
    RoundMessage,
    TallyReceipt,
    TaskEnded,
)
from hushpath.protocol.wire.signed_task import JOINED, Assignment, open_offer, read_assignment


class FogMachine(Party):
    def __init__(
        self,
        identity: Identity,
        cloud: Certificate,
        store: Store,
        now: float,
        entropy: Entropy = os.urandom,
    ) -> None:
        super().__init__(identity, store)
        self.server_link = ServerLink(
            self, cloud, FOG_HEARTBEAT, lambda: dict.fromkeys(self.tasks, JOINED)
        )
        self.membership = Membership(self, (Role.WORKER,), codec.MAX_WORKER_MESSAGE_BYTES, now)
        self.tasks: dict[bytes, FogTask] = {}
        self._entropy = entropy
        for _, offer in store.scan("offer/", Offer):
            self._take_on(offer, read_assignment(offer), now)

    def deadline(self) -> float:
        deadlines = (task.deadline() for task in self.tasks.values())
        return min([self.server_link.deadline, self.membership.deadline, *deadlines])

    def tick(self, now: float) -> None:
        self.server_link.tick(now)
        self.membership.tick(now)
        for task_id, task in list(self.tasks.items()):
            if now >= task.expires:
                self.tasks.pop(task_id).end()
            else:
                task.tick(now)

    def _handle(self, sender: PeerId, payload: bytes, now: float) -> None:
        if sender == self.server_link.server.peer:
            self._from_cloud(payload, now)
            return
        member, message = self.membership.read(sender, payload, now)
        match message:
            case Hello():
                self._greet(member, codec.unpack_standings(message.standings), now)
            case RoundMessage():
                if message.task not in self.tasks:
                    raise PeerError(Fault.OUT_OF_ROUND)
                self.tasks[message.task].sum.receive(member.certificate, message, len(payload), now)
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def _greet(self, member: Member, standings: dict[bytes, int], now: float) -> None:
        """What a Hello makes the fog node send is charged to the worker's rate."""
        peer = member.certificate.peer
        for task_id in sorted(standings.keys() - self.tasks.keys()):
            member.charge(self.send(peer, TaskEnded(task_id)))
        for task_id, task in self.tasks.items():
            if sent := task.greet(peer, standings.get(task_id), now):
                member.charge(sent)

    def _from_cloud(self, payload: bytes, now: float) -> None:
        was_enrolled = self.server_link.enrolled
        match message := self.server_link.read(payload, now):
            case None:
                for task in (
                    self.tasks.values() if self.server_link.enrolled and not was_enrolled else ()
                ):
                    task.tell_cloud_soon(now)
            case Offer():
                assignment = open_offer(message, self.identity.authority, self.identity.name, now)
                if assignment.id in self.tasks:
                    raise PeerError(Fault.REPEATED)
                if len(self.tasks) >= 2 * MAX_RUNNING_TASKS:
                    raise PeerError(Fault.TOO_FAST, "too many tasks at once")
                self.store.put(f"offer/{assignment.id.hex()}", message)
                self._take_on(message, assignment, now)
                self.note("task_received", task=assignment.id.hex())
            case TallyReceipt():
                if message.task not in self.tasks:
                    raise PeerError(Fault.OUT_OF_ROUND)
                self.tasks[message.task].take_receipt(message, now)
            case TaskEnded():
                if message.task in self.tasks:
                    self.tasks.pop(message.task).end()
            case Revoked():
                self._revoke(message.revocations)
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def _revoke(self, encoded: bytes) -> None:
        if encoded != self.membership.revocations.encoded:
            try:
                self.membership.revoke(Revocations.verify(encoded, self.identity.authority))
            except InputError as error:
                raise PeerError(Fault.UNCERTIFIED, str(error)) from error

    def _take_on(self, offer: Offer, assignment: Assignment, now: float) -> None:
        task = assignment.task
        setting = Setting(self, self.server_link, self._entropy, offer, assignment.id, task)
        self.tasks[assignment.id] = FogTask(setting, self.membership, assignment.expires, now)
