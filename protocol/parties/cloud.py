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
from hushpath.protocol.parties.cloud_poplar import PoplarTask
from hushpath.protocol.parties.cloud_task import CloudTask, Ledger
from hushpath.protocol.task.parameters import DAY, MAX_FOG_NODES, Task
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    MAX_RUNNING_TASKS,
    TASK_ID_BYTES,
    AskResult,
    AskStatus,
    Cancel,
    CountShare,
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
    TellerAddress,
)
from hushpath.protocol.wire.signed_task import Assignment, read_assignment, read_task, sign_offer
from hushpath.protocol.wire.status import TaskStatus

# How long after its submission, its last window or its last upload a task may take.
TASK_LIFETIME = 7 * DAY
# So that one requester cannot take every slot.
MAX_TASKS_PER_REQUESTER = MAX_RUNNING_TASKS // 4
_CONNECTED_WITHIN = 4 * FOG_HEARTBEAT
_WATCH_EVERY = 0.5
_MOST_LISTED = 200
_END_OF_TIME = 2.0**35
_SERVERS = Role.FOG, Role.TELLER


class CloudMachine(Party):
    def __init__(self, identity: Identity, store: Store, now: float) -> None:
        super().__init__(identity, store)
        roles = Role.FOG, Role.REQUESTER, Role.TELLER
        self.membership = Membership(self, roles, codec.MAX_MESSAGE_BYTES, now)
        self.tasks: dict[bytes, CloudTask] = {}
        # By role and name: each fog node's and teller's certificate, and when it was last heard.
        self._servers: dict[tuple[Role, str], tuple[Certificate, float]] = {}
        self._started = self._next_watch = now
        offers = dict(store.scan("offer/", Offer))
        for name, ledger in store.scan("ledger/", Ledger):
            self._take_on(offers[name], ledger)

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
            for role, name in self._servers:
                self._tell(role, name, Revoked(revocations.encoded))

    def _connected(self, now: float, *roles: Role) -> set[str]:
        return {
            server.name
            for server, heard in self._servers.values()
            if server.role in roles
            and now - heard < _CONNECTED_WITHIN
            and server.peer in self.membership.members
        }

    def _handle(self, sender: PeerId, payload: bytes, now: float) -> None:
        member, message = self.membership.read(sender, payload, now)
        server = member.certificate
        if server.role in _SERVERS:
            self._servers[server.role, server.name] = server, now
            if isinstance(message, Hello):
                self._greet(server, codec.unpack_standings(message.standings), now)
            elif not isinstance(message, Progress | Tally | CountShare | TellerAddress | Failure):
                raise PeerError(Fault.WRONG_SENDER)
            elif (task := self.tasks.get(message.task)) is None or not task.involves(server):
                self.send(sender, TaskEnded(message.task))
            elif isinstance(message, Failure):
                self._give_up_on(task, server.name, message.reason, now)
            elif isinstance(task, PoplarTask) and server.role is Role.TELLER:
                self._from_teller(task, message, now)
            else:
                self._from_fog(task, server.name, message, now)
        elif isinstance(message, Request):
            try:
                reply = Reply(message.nonce, None, self._serve(sender, message, now))
            except InputError as error:
                reply = Reply(message.nonce, str(error)[:500], b"")
            member.charge(self.send(sender, reply))
        elif not isinstance(message, Hello):
            raise PeerError(Fault.WRONG_SENDER)

    def _from_fog(self, task: CloudTask, fog: str, message: Message, now: float) -> None:
        if isinstance(message, Progress):
            task.progress[fog] = message
            if isinstance(task, PoplarTask):
                has_closed = task.close_if_complete(now)
                if has_closed:
                    self._changed(task, task.levels_done, now)
                for each in task.active_fogs if has_closed else (fog,):
                    self._tell(Role.FOG, each, *task.news_for_fogs())
        elif isinstance(message, Tally | CountShare):
            merged = task.levels_done
            task.take_tally(fog, message)
            if task.levels_done == merged or task.task.pruning == "local":
                self._tell(Role.FOG, fog, task.receipt(message.level))
            self._changed(task, merged, now)
        else:
            raise PeerError(Fault.WRONG_SENDER)

    def _from_teller(self, task: PoplarTask, message: Message, now: float) -> None:
        if isinstance(message, TellerAddress):
            if task.teller_address != message.address:
                task.teller_address = message.address
                for fog in task.active_fogs:
                    self._tell(Role.FOG, fog, message)
            # The teller repeats its address, and so is reminded of what it owes.
            self._tell(Role.TELLER, task.teller, task.request_for_teller())
        elif isinstance(message, CountShare):
            if message.level <= (merged := task.levels_done):
                self._tell(Role.TELLER, task.teller, task.receipt(message.level))
                return
            task.take_teller_share(message)
            self._changed(task, merged, now)
        else:
            raise PeerError(Fault.WRONG_SENDER)

    def _greet(self, server: Certificate, known: dict[bytes, int], now: float) -> None:
        assigned = {key: task for key, task in self.tasks.items() if task.involves(server)}
        for task_id in sorted(known.keys() - assigned.keys()):
            self.send(server.peer, TaskEnded(task_id))
        for task_id, task in assigned.items():
            if not task.is_offered:
                self._offer(task, now)
            elif task_id not in known:
                self.send(server.peer, task.offer)
        if self.membership.revocations.serial:
            self.send(server.peer, Revoked(self.membership.revocations.encoded))

    def _offer(self, task: CloudTask, now: float) -> None:
        """Hand a new task out. One with a teller waits until the teller is connected."""
        if isinstance(task, PoplarTask):
            if task.teller not in self._connected(now, Role.TELLER):
                return
            teller, _ = self._servers[Role.TELLER, task.teller]
            closes = min(_last_window(task.task, now) + task.task.timing.collect, _END_OF_TIME)
            assignment = replace(
                task.assignment,
                expires=_expiry(task.task, now),
                teller=teller.encoded,
                closes=closes,
            )
            task = self._save_new(assignment, task.ledger)
        self._tell_all(task, task.offer)

    def _save_new(self, assignment: Assignment, ledger: Ledger) -> CloudTask:
        offer = sign_offer(assignment, self.identity)
        self.store.put(f"offer/{assignment.id.hex()}", offer)
        self.store.put(f"ledger/{assignment.id.hex()}", ledger)
        return self._take_on(offer, ledger)

    def _take_on(self, offer: Offer, ledger: Ledger) -> CloudTask:
        has_teller = read_assignment(offer).task.traits.has_teller
        task = (PoplarTask if has_teller else CloudTask)(offer, ledger)
        self.tasks[task.id] = task
        return task

    def _tell(self, role: Role, name: str, *messages: Message | None) -> None:
        server, _ = self._servers.get((role, name), (None, 0.0))
        if server is not None and server.peer in self.membership.members:
            for message in filter(None, messages):
                self.send(server.peer, message)

    def _tell_all(self, task: CloudTask, message: Message | None) -> None:
        for role, name in task.servers():
            self._tell(role, name, message)

    def _watch(self, task: CloudTask, now: float) -> None:
        connected = self._connected(now, Role.TELLER)
        for role, name in task.servers():
            server, heard = self._servers.get((role, name), (None, self._started))
            revoked = server is not None and server.peer in self.membership.revocations.peers
            if task.state == "running" and (
                reason := task.reason_to_give_up(name, revoked, heard, connected, now)
            ):
                self._give_up_on(task, name, reason, now)

    def _give_up_on(self, task: CloudTask, server: str, reason: str, now: float) -> None:
        merged, role = task.levels_done, Role.FOG if server in task.fogs else Role.TELLER
        task.give_up_on(server, reason)
        self.warn(f"{role!s}_missing", task=task.id.hex(), **{str(role): server}, reason=reason)
        self._tell(role, server, TaskEnded(task.id))
        self._changed(task, merged, now)

    def _changed(self, task: CloudTask, merged_before: int, now: float) -> None:
        name, merged = task.id.hex(), task.levels_done
        if merged > merged_before:
            self.note("level_merged", task=name, level=merged)
            if task.task.pruning == "global":
                self._tell_all(task, task.receipt(merged))
        if task.state == "running":
            self.store.put(f"ledger/{name}", task.ledger)
            if isinstance(task, PoplarTask):
                self._tell(Role.TELLER, task.teller, task.request_for_teller())
            return
        del self.tasks[task.id]
        self.store.delete(f"ledger/{name}")
        self.store.delete(f"offer/{name}")
        owned = f"{task.ledger.requester.hex()}/{name}"
        self.store.put(f"result/{owned}", task.result().to_json())
        self.store.put(f"status/{owned}", task.status(self._connected(now, *_SERVERS)))
        self.note("task_ended", task=name, state=task.state)
        self._tell_all(task, TaskEnded(task.id))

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
                    self._changed(task, task.levels_done, now)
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
        fogs = tuple(task.regions or sorted(self._connected(now, Role.FOG))[:MAX_FOG_NODES])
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
        _check_teller(task, fogs)
        assignment = Assignment(task_id, fogs, _expiry(task, now), task)
        submitted = self._save_new(assignment, Ledger.opened(requester, fogs, now))
        self.note("task_submitted", task=name, fogs=len(fogs))
        self._offer(submitted, now)
        return self._status(requester, task_id, now)

    def _status(self, requester: PeerId, task_id: bytes, now: float) -> TaskStatus:
        """Another requester's task looks just like one that does not exist."""
        task = self.tasks.get(task_id)
        if task is not None and task.ledger.requester == requester:
            return task.status(self._connected(now, *_SERVERS))
        status = self.store.get(f"status/{requester.hex()}/{task_id.hex()}", TaskStatus)
        if status is None:
            raise InputError(f"you have no task {task_id.hex()}")
        return status

    def _statuses(self, requester: PeerId, now: float) -> list[TaskStatus]:
        """Every running task and the latest finished ones, oldest first."""
        connected = self._connected(now, *_SERVERS)
        finished = [each for _, each in self.store.scan(f"status/{requester.hex()}/", TaskStatus)]
        finished.sort(key=lambda status: status.submitted)
        running = [task.status(connected) for task in self._running_for(requester)]
        return sorted(finished[-_MOST_LISTED:] + running, key=lambda status: status.submitted)

    def _running_for(self, requester: PeerId) -> list[CloudTask]:
        return [task for task in self.tasks.values() if task.ledger.requester == requester]


def _last_window(task: Task, now: float) -> float:
    return max(now, task.window_end(task.length))


def _expiry(task: Task, now: float) -> float:
    collecting = task.timing.collect if task.traits.has_teller else 0
    return min(_last_window(task, now) + collecting + TASK_LIFETIME, _END_OF_TIME)


def _check_teller(task: Task, fogs: tuple[str, ...]) -> None:
    if not task.traits.has_teller:
        if task.teller is not None or task.expected_workers is not None:
            raise InputError(
                f"method {task.method} has no teller and no uploads: remove teller and "
                "expected_workers, or change the method"
            )
    elif task.teller is None:
        raise InputError(f'method {task.method} needs a teller: add teller = "NAME" to the task')
    elif task.teller in fogs:
        raise InputError(f"{task.teller} is a fog node, and the teller must be another party")
