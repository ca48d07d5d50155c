"""The fog node's state machine: it serves its workers and answers to the cloud."""

import os

from hushpath.protocol.counting.sums import Setting
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.dialler import Dialler
from hushpath.protocol.machine.ended_tasks import ALREADY_ENDED, has_ended, remember_ended
from hushpath.protocol.machine.membership import Member, Membership
from hushpath.protocol.machine.party import Party, Store
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT, ServerLink
from hushpath.protocol.parties.fog_task import FogTask
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.declines import FIRST_DECLINE
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    AskOpenTasks,
    CloseUploads,
    Failure,
    Hello,
    Offer,
    OpenTasks,
    Revoked,
    RoundMessage,
    TallyReceipt,
    TaskEnded,
    TellerAddress,
    TellerMessage,
    Upload,
    UploadReceipt,
    Welcome,
)
from hushpath.protocol.wire.signed_task import (
    JOINED,
    Assignment,
    open_offer,
    read_assignment,
    revocation_in,
)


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
        self._dialler = Dialler(self)
        for _, offer in store.scan("offer/", Offer):
            self._take_on(offer, read_assignment(offer), now)
        self.on_revocation.append(self._end_revoked)

    def deadline(self) -> float:
        deadlines = (task.deadline() for task in self.tasks.values())
        return min(
            [
                self.server_link.deadline,
                self.membership.deadline,
                self._dialler.deadline(),
                *deadlines,
            ]
        )

    def tick(self, now: float) -> None:
        self.server_link.tick(now)
        self.membership.tick(now)
        self._dialler.tick(now)
        for task_id, task in list(self.tasks.items()):
            if now >= task.expires:
                self._end(task_id, now)
            else:
                task.tick(now)

    def _handle(self, sender: PeerId, payload: bytes, now: float) -> None:
        if sender == self.server_link.server.peer:
            self._from_cloud(payload, now)
            return
        if link := self._dialler.links.get(sender):
            self._from_teller(link, payload, now)
            return
        member, message = self.membership.read(sender, payload, now)
        match message:
            case Hello():
                self._greet(member, codec.unpack_standings(message.standings), now)
            case AskOpenTasks():
                openings = {key: task.sum.opening(sender, now) for key, task in self.tasks.items()}
                member.charge(self.send(sender, OpenTasks(codec.pack_standings(openings))))
            case Upload() if message.task not in self.tasks:
                if has_ended(self.store, message.task):
                    self.send(sender, UploadReceipt(message.task, "the task has ended"))
                raise PeerError(Fault.OUT_OF_ROUND, "an upload is for another task")
            case RoundMessage() | Upload():
                self._task(message.task).sum.receive(member.certificate, message, len(payload), now)
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def _greet(self, member: Member, standings: dict[bytes, int], now: float) -> None:
        """What a Hello makes the fog node send is charged to the worker's rate."""
        peer = member.certificate.peer
        for task_id in sorted(standings.keys() - self.tasks.keys()):
            # Only what is known to have ended is ended: this state folder may be the wrong one.
            if standings[task_id] >= FIRST_DECLINE or has_ended(self.store, task_id):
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
                if reason := self._revocation_in(message):
                    self.server_link.send(Failure(assignment.id, reason), now)
                    raise PeerError(Fault.UNCERTIFIED, reason)
                if has_ended(self.store, assignment.id):
                    self.server_link.send(Failure(assignment.id, ALREADY_ENDED), now)
                    raise PeerError(Fault.UNSAFE, ALREADY_ENDED)
                if len(self.tasks) >= 2 * MAX_RUNNING_TASKS:
                    raise PeerError(Fault.TOO_FAST, "too many tasks at once")
                self.store.put(f"offer/{assignment.id.hex()}", message)
                self._take_on(message, assignment, now)
                self.note("task_received", task=assignment.id.hex())
            case TallyReceipt():
                self._task(message.task).take_receipt(message, now)
            case TellerAddress() | CloseUploads():
                self._task(message.task).sum.from_cloud(message, now)
            case TaskEnded():
                if message.task in self.tasks:
                    self._end(message.task, now)
            case Revoked():
                self.take_revocations(message.revocations)
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def _from_teller(self, link: ServerLink, payload: bytes, now: float) -> None:
        message, teller = link.read(payload, now), link.server.peer
        if message is None:
            for task in self.tasks.values() if link.enrolled else ():
                if task.teller == teller:
                    task.sum.from_teller(Welcome(), now)
        elif isinstance(message, TellerMessage) and self._task(message.task).teller == teller:
            self.tasks[message.task].sum.from_teller(message, now)
        else:
            raise PeerError(Fault.WRONG_SENDER)

    def _task(self, task_id: bytes) -> FogTask:
        if task_id not in self.tasks:
            raise PeerError(Fault.OUT_OF_ROUND, "no such task is running")
        return self.tasks[task_id]

    def _end(self, task_id: bytes, now: float) -> None:
        task = self.tasks.pop(task_id)
        task.end()
        remember_ended(self.store, task_id, task.expires, now)
        self._dialler.keep_only({each.teller for each in self.tasks.values()})

    def _revocation_in(self, offer: Offer) -> str | None:
        if self.is_revoked:
            return "its certificate was revoked"
        return revocation_in(offer, self.revocations.peers)

    def _end_revoked(self) -> None:
        is_cut = self.server_link.is_cut()
        for name, offer in list(self.store.scan("offer/", Offer)):
            if reason := self._revocation_in(offer):
                task_id = bytes.fromhex(name)
                if not (is_cut or self.is_revoked):
                    self.send(self.server_link.server.peer, Failure(task_id, reason))
                # The time only decides which older records are swept out with it.
                self._end(task_id, 0.0)

    def _take_on(self, offer: Offer, assignment: Assignment, now: float) -> None:
        setting = Setting(self, self.server_link, self._entropy, offer, assignment)
        self.tasks[assignment.id] = FogTask(setting, self.membership, self._dialler, now)
