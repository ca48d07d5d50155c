"""The teller's state machine: it holds one share of every upload, and answers to the cloud."""

import os

from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role, read_certificate
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.ended_tasks import ALREADY_ENDED, has_ended, remember_ended
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import Party, Store
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT, ServerLink
from hushpath.protocol.poplar.teller_side import TellerTask
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    AskShare,
    Failure,
    Hello,
    Offer,
    Revoked,
    TallyReceipt,
    TaskEnded,
    TellerAddress,
    TellerMessage,
)
from hushpath.protocol.wire.signed_task import JOINED, Assignment, open_offer, read_assignment


class TellerMachine(Party):
    def __init__(
        self,
        identity: Identity,
        cloud: Certificate,
        policy: Policy,
        store: Store,
        now: float,
        entropy: Entropy = os.urandom,
    ) -> None:
        super().__init__(identity, store)
        # What fog nodes dial. The driver sets it once it listens.
        self.address = ""
        self.server_link = ServerLink(
            self, cloud, FOG_HEARTBEAT, lambda: dict.fromkeys(self.tasks, JOINED)
        )
        self.membership = Membership(self, (Role.FOG,), codec.MAX_MESSAGE_BYTES, now)
        self.tasks: dict[bytes, TellerTask] = {}
        self._policy, self._entropy = policy, entropy
        self._next_reminder = now
        for _, offer in store.scan("offer/", Offer):
            self._take_on(offer, read_assignment(offer), now)
        self.on_revocation.append(self._end_revoked)

    def deadline(self) -> float:
        due = (
            min(self._next_reminder, task.deadline, task.expires) for task in self.tasks.values()
        )
        return min([self.server_link.deadline, self.membership.deadline, *due])

    def tick(self, now: float) -> None:
        self.server_link.tick(now)
        self.membership.tick(now)
        for task_id, task in list(self.tasks.items()):
            if now >= task.expires:
                self._end(task_id, now)
            else:
                task.tick(now)
        if now >= self._next_reminder:
            self._remind_cloud(now)

    def _handle(self, sender: PeerId, payload: bytes, now: float) -> None:
        if sender == self.server_link.server.peer:
            self._from_cloud(payload, now)
            return
        member, message = self.membership.read(sender, payload, now)
        if isinstance(message, TellerMessage):
            self._task(message.task).from_fog(member.certificate, message, now)
        elif not isinstance(message, Hello):
            raise PeerError(Fault.WRONG_SENDER)

    def _from_cloud(self, payload: bytes, now: float) -> None:
        was_enrolled = self.server_link.enrolled
        match message := self.server_link.read(payload, now):
            case None:
                if not was_enrolled:
                    self._next_reminder = now
            case Offer():
                self._consider(message, now)
            case AskShare() | TallyReceipt():
                self._task(message.task).from_cloud(message, now)
            case TaskEnded():
                if message.task in self.tasks:
                    self._end(message.task, now)
            case Revoked():
                self.take_revocations(message.revocations)
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def _consider(self, offer: Offer, now: float) -> None:
        assignment = open_offer(offer, self.identity.authority, None, now)
        name, teller = assignment.id.hex(), assignment.teller
        if teller is None or read_certificate(teller).peer != self.identity.peer:
            raise PeerError(Fault.WRONG_SENDER, "the task is not for this teller")
        if assignment.id in self.tasks:
            raise PeerError(Fault.REPEATED)
        if len(self.tasks) >= 2 * MAX_RUNNING_TASKS:
            raise PeerError(Fault.TOO_FAST, "too many tasks at once")
        # Tasks may count different crowds, so a budget over all of them is each worker's to keep.
        objection = self._policy.objection(assignment.task, 0.0)
        if objection := ALREADY_ENDED if has_ended(self.store, assignment.id) else objection:
            self.warn("task_declined", task=name, reason=objection)
            self.server_link.send(Failure(assignment.id, f"the teller declined: {objection}"), now)
            return
        self.store.put(f"offer/{name}", offer)
        self._take_on(offer, assignment, now)
        self._next_reminder = now
        self.note("task_received", task=name)

    def _take_on(self, offer: Offer, assignment: Assignment, now: float) -> None:
        setting = Setting(self, self.server_link, self._entropy, offer, assignment)
        self.tasks[assignment.id] = TellerTask(setting, self.membership, now)

    def _task(self, task_id: bytes) -> TellerTask:
        if task_id not in self.tasks:
            raise PeerError(Fault.OUT_OF_ROUND, "this teller is not in that task")
        return self.tasks[task_id]

    def _remind_cloud(self, now: float) -> None:
        self._next_reminder = now + FOG_HEARTBEAT
        for task_id, task in self.tasks.items() if self.server_link.enrolled else ():
            # Not through the link, whose heartbeat must go on fetching offers that were lost.
            for message in filter(
                None, (TellerAddress(task_id, self.address), task.owed_to_cloud())
            ):
                self.send(self.server_link.server.peer, message)

    def _end_revoked(self) -> None:
        for task_id in list(self.tasks) if self.server_link.is_cut() else ():
            # The time only decides which older records are swept out with it.
            self._end(task_id, 0.0)

    def _end(self, task_id: bytes, now: float) -> None:
        task = self.tasks.pop(task_id)
        task.end()
        self.store.delete(f"offer/{task_id.hex()}")
        remember_ended(self.store, task_id, task.expires, now)
        self.note("task_ended", task=task_id.hex())
