"""The cloud's state machine: it signs tasks, hands them out and merges what comes back."""

from msgspec.structs import replace

from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity, Revocations, Role
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import Party, Store
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT
from hushpath.protocol.parties.cloud_poplar import PoplarTask
from hushpath.protocol.parties.cloud_task import CloudTask, Ledger, expiry, uploads_close
from hushpath.protocol.parties.requests.desk import Desk
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    CountShare,
    Failure,
    Hello,
    Message,
    Offer,
    Progress,
    Request,
    Revoked,
    Tally,
    TaskEnded,
    TellerAddress,
)
from hushpath.protocol.wire.signed_task import Assignment, read_assignment, sign_offer

_CONNECTED_WITHIN = 4 * FOG_HEARTBEAT
_WATCH_EVERY = 0.5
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
        self._desk = Desk(self, self)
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

    def connected(self, now: float, *roles: Role) -> set[str]:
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
            member.charge(self.send(sender, self._desk.reply(sender, message, now)))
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
            if task.teller not in self.connected(now, Role.TELLER):
                return
            teller, _ = self._servers[Role.TELLER, task.teller]
            assignment = replace(
                task.assignment,
                expires=expiry(task.task, now),
                teller=teller.encoded,
                closes=uploads_close(task.task, now),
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
        connected = self.connected(now, Role.TELLER)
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
        self.store.put(f"status/{owned}", task.status(self.connected(now, *_SERVERS)))
        self.note("task_ended", task=name, state=task.state)
        self._tell_all(task, TaskEnded(task.id))

    def begin(self, assignment: Assignment, ledger: Ledger, now: float) -> None:
        self._offer(self._save_new(assignment, ledger), now)

    def cancel(self, task: CloudTask, now: float) -> None:
        task.ledger = replace(task.ledger, cancelled=True)
        self._changed(task, task.levels_done, now)
