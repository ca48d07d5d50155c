"""The cloud's state machine: it signs tasks, hands them out and answers requesters."""

from hashlib import sha256

import msgspec
from msgspec.structs import replace

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity, Revocations, Role
from hushpath.protocol.identity.keys import PeerId, label
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import Party, Store
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT
from hushpath.protocol.parties.cloud_task import CloudTask, Ledger
from hushpath.protocol.task.parameters import DAY, MAX_FOG_NODES
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    TASK_ID_BYTES,
    AskResult,
    AskStatus,
    Cancel,
    Failure,
    Hello,
    Message,
    Offer,
    Progress,
    Reply,
    Request,
    Revoked,
    Submit,
    Tally,
    TaskEnded,
)
from hushpath.protocol.wire.signed_task import Assignment, read_task, sign_offer
from hushpath.protocol.wire.status import TaskStatus

# How long after its last window, or its submission, a task may take.
TASK_LIFETIME = 7 * DAY
# So that one requester cannot take every slot.
MAX_TASKS_PER_REQUESTER = MAX_RUNNING_TASKS // 4
_CONNECTED_WITHIN = 4 * FOG_HEARTBEAT
_WATCH_EVERY = 0.5
_MOST_LISTED = 200


class CloudMachine(Party):
    def __init__(self, identity: Identity, store: Store, now: float) -> None:
        super().__init__(identity, store)
        self.membership = Membership(self, (Role.FOG, Role.REQUESTER), codec.MAX_MESSAGE_BYTES, now)
        self.tasks: dict[bytes, CloudTask] = {}
        # By name: each fog node's key, and when it was last heard.
        self._fogs: dict[str, tuple[PeerId, float]] = {}
        self._started = self._next_watch = now
        offers = dict(store.scan("offer/", Offer))
        for name, ledger in store.scan("ledger/", Ledger):
            self.tasks[bytes.fromhex(name)] = CloudTask(offers[name], ledger)

    def deadline(self) -> float:
        return (
            min(self._next_watch, self.membership.deadline)
            if self.tasks
            else self.membership.deadline
        )

    def tick(self, now: float) -> None:
        self.membership.tick(now)
        if now >= self._next_watch:
            self._next_watch = now + _WATCH_EVERY
            for task in list(self.tasks.values()):
                self._watch(task, now)

    def revoke(self, revocations: Revocations) -> None:
        if self.membership.revoke(revocations):
            for fog in self._fogs:
                self._to_fog(fog, Revoked(revocations.encoded))

    def connected_fogs(self, now: float) -> set[str]:
        return {
            name
            for name, (peer, heard) in self._fogs.items()
            if now - heard < _CONNECTED_WITHIN and peer in self.membership.members
        }

    def _handle(self, sender: PeerId, payload: bytes, now: float) -> None:
        member, message = self.membership.read(sender, payload, now)
        if member.certificate.role is Role.FOG:
            self._fogs[member.certificate.name] = sender, now
            self._from_fog(member.certificate, message, now)
        elif isinstance(message, Request):
            try:
                reply = Reply(message.nonce, None, self._serve(sender, message, now))
            except InputError as error:
                reply = Reply(message.nonce, str(error)[:500], b"")
            member.charge(self.send(sender, reply))
        elif not isinstance(message, Hello):
            raise PeerError(Fault.WRONG_SENDER)

    def _from_fog(self, fog: Certificate, message: Message, now: float) -> None:
        if isinstance(message, Hello):
            self._greet(fog.name, codec.unpack_standings(message.standings))
            return
        if not isinstance(message, Progress | Tally | Failure):
            raise PeerError(Fault.WRONG_SENDER)
        task = self.tasks.get(message.task)
        if task is None or fog.name not in task.active_fogs:
            self.send(fog.peer, TaskEnded(message.task))
        elif isinstance(message, Progress):
            task.progress[fog.name] = message
        elif isinstance(message, Failure):
            self._give_up_on(task, fog.name, message.reason, now)
        else:
            merged = len(task.ledger.levels)
            task.take_tally(fog.name, message)
            if len(task.ledger.levels) == merged or task.task.pruning == "local":
                self._to_fog(fog.name, task.receipt(message.level))
            self._changed(task, merged, now)

    def _greet(self, fog: str, known: dict[bytes, int]) -> None:
        assigned = {key: task for key, task in self.tasks.items() if fog in task.active_fogs}
        for task_id in sorted(known.keys() - assigned.keys()):
            self._to_fog(fog, TaskEnded(task_id))
        for task_id, task in assigned.items():
            if task_id not in known:
                self._to_fog(fog, task.offer)
        if self.membership.revocations.serial:
            self._to_fog(fog, Revoked(self.membership.revocations.encoded))

    def _to_fog(self, fog: str, message: Message | None) -> None:
        if message is not None and fog in self._fogs:
            peer, _ = self._fogs[fog]
            if peer in self.membership.members:
                self.send(peer, message)

    def _watch(self, task: CloudTask, now: float) -> None:
        patience = task.task.timing.patience
        for fog in task.active_fogs:
            owed_since = task.owed_since(fog)
            if owed_since is None or task.state != "running":
                continue
            peer, heard = self._fogs.get(fog, (b"", self._started))
            if peer in self.membership.revocations.peers:
                self._give_up_on(task, fog, "its certificate was revoked", now)
            elif now >= task.expires:
                self._give_up_on(task, fog, "the task expired before it finished", now)
            elif now - max(heard, owed_since) > patience + FOG_HEARTBEAT:
                self._give_up_on(task, fog, f"it was silent for over {patience:g} seconds", now)

    def _give_up_on(self, task: CloudTask, fog: str, reason: str, now: float) -> None:
        merged = len(task.ledger.levels)
        task.give_up_on(fog, reason)
        self.warn("fog_missing", task=task.id.hex(), fog=fog, reason=reason)
        self._to_fog(fog, TaskEnded(task.id))
        self._changed(task, merged, now)

    def _changed(self, task: CloudTask, merged_before: int, now: float) -> None:
        name, merged = task.id.hex(), len(task.ledger.levels)
        if merged > merged_before:
            self.note("level_merged", task=name, level=merged)
            for fog in task.active_fogs if task.task.pruning == "global" else ():
                self._to_fog(fog, task.receipt(merged))
        if task.state == "running":
            self.store.put(f"ledger/{name}", task.ledger)
            return
        del self.tasks[task.id]
        self.store.delete(f"ledger/{name}")
        self.store.delete(f"offer/{name}")
        owned = f"{task.ledger.requester.hex()}/{name}"
        self.store.put(f"result/{owned}", task.result().to_json())
        self.store.put(f"status/{owned}", task.status(self.connected_fogs(now)))
        self.note("task_ended", task=name, state=task.state)
        for fog in task.active_fogs:
            self._to_fog(fog, TaskEnded(task.id))

    def _serve(self, requester: PeerId, request: Request, now: float) -> bytes:
        match request:
            case Submit():
                return msgspec.json.encode(self._submit(requester, request, now))
            case AskStatus(task=bytes() as task_id):
                return msgspec.json.encode([self._status(requester, task_id, now)])
            case AskResult():
                self._status(requester, request.task, now)
                finished = self.store.get(f"result/{requester.hex()}/{request.task.hex()}", bytes)
                return finished or self.tasks[request.task].result().to_json()
            case Cancel():
                if self._status(requester, request.task, now).state == "running":
                    task = self.tasks[request.task]
                    task.ledger = replace(task.ledger, cancelled=True)
                    self._changed(task, len(task.ledger.levels), now)
                return msgspec.json.encode(self._status(requester, request.task, now))
            case _:
                return msgspec.json.encode(self._statuses(requester, now))

    def _submit(self, requester: PeerId, request: Submit, now: float) -> TaskStatus:
        task_id = sha256(label("task id") + requester + request.nonce).digest()[:TASK_ID_BYTES]
        name = task_id.hex()
        finished = self.store.get(f"status/{requester.hex()}/{name}", TaskStatus)
        if task_id in self.tasks or finished is not None:
            return self._status(requester, task_id, now)
        task = read_task(request.task)
        fogs = tuple(task.regions or sorted(self.connected_fogs(now))[:MAX_FOG_NODES])
        if not fogs:
            raise InputError("no fog node is connected: start one, or name them under [regions]")
        if len(self.tasks) >= MAX_RUNNING_TASKS:
            raise InputError(f"{MAX_RUNNING_TASKS} tasks are running, which is the limit")
        if len(self._running_for(requester)) >= MAX_TASKS_PER_REQUESTER:
            raise InputError(
                f"you have {MAX_TASKS_PER_REQUESTER} running tasks, which is the limit for one "
                "requester: cancel one, or wait for one to end"
            )
        if self.identity.certificate.expires <= now:
            raise InputError("the cloud's certificate has expired, so it cannot sign tasks")
        expires = min(max(now, *task.steps.windows or (now,)) + TASK_LIFETIME, 2.0**35)
        offer = sign_offer(Assignment(task_id, fogs, expires, task), self.identity)
        self.tasks[task_id] = CloudTask(offer, Ledger.opened(requester, fogs, now))
        self.store.put(f"offer/{name}", offer)
        self.store.put(f"ledger/{name}", self.tasks[task_id].ledger)
        self.note("task_submitted", task=name, fogs=len(fogs))
        for fog in fogs:
            self._to_fog(fog, offer)
        return self._status(requester, task_id, now)

    def _status(self, requester: PeerId, task_id: bytes, now: float) -> TaskStatus:
        """Another requester's task looks just like one that does not exist."""
        task = self.tasks.get(task_id)
        if task is not None and task.ledger.requester == requester:
            return task.status(self.connected_fogs(now))
        status = self.store.get(f"status/{requester.hex()}/{task_id.hex()}", TaskStatus)
        if status is None:
            raise InputError(f"you have no task {task_id.hex()}")
        return status

    def _statuses(self, requester: PeerId, now: float) -> list[TaskStatus]:
        """Every running task and the latest finished ones, oldest first."""
        connected = self.connected_fogs(now)
        finished = [each for _, each in self.store.scan(f"status/{requester.hex()}/", TaskStatus)]
        finished.sort(key=lambda status: status.submitted)
        running = [task.status(connected) for task in self._running_for(requester)]
        return sorted(finished[-_MOST_LISTED:] + running, key=lambda status: status.submitted)

    def _running_for(self, requester: PeerId) -> list[CloudTask]:
        return [task for task in self.tasks.values() if task.ledger.requester == requester]
