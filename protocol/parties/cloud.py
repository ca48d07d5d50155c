"""The cloud's state machine: it signs tasks, hands them out and merges what comes back."""

from difflib import get_close_matches

from msgspec.structs import replace

from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.membership import Membership
from hushpath.protocol.machine.party import NEVER, Counted, Party, Store
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT
from hushpath.protocol.parties.cloud_poplar import PoplarTask
from hushpath.protocol.parties.cloud_task import CloudTask, Ledger, expiry, uploads_close
from hushpath.protocol.parties.fog_declines import read_declines
from hushpath.protocol.parties.requests.desk import Desk
from hushpath.protocol.parties.requests.repeating import Calendar
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    CountShare,
    Declines,
    Failure,
    Hello,
    Message,
    Offer,
    Progress,
    Request,
    Revoked,
    Tally,
    TaskEnded,
    TaskMissing,
    TellerAddress,
)
from hushpath.protocol.wire.signed_task import Assignment, read_assignment, sign_offer
from hushpath.protocol.wire.status import FogStatus, TaskStatus

_CONNECTED_WITHIN = 4 * FOG_HEARTBEAT
_WATCH_EVERY = 0.5
_SERVERS = Role.FOG, Role.TELLER
_AboutTask = Progress | Declines | Tally | CountShare | TellerAddress | Failure
_LOST = "it no longer holds this task: put its state folder back"
_AHEAD = "the cloud has lost levels that it delivered: put the cloud's latest state folder back"


class CloudMachine(Party):
    """`retention` is for how many seconds a result is kept. None keeps it for good."""

    def __init__(
        self,
        identity: Identity,
        store: Store,
        now: float,
        calendar: Calendar,
        retention: float | None = None,
    ) -> None:
        super().__init__(identity, store)
        roles = Role.FOG, Role.REQUESTER, Role.TELLER
        self.membership = Membership(self, roles, codec.MAX_MESSAGE_BYTES, now)
        self.on_revocation.append(self._pass_on_revocations)
        self.tasks: dict[bytes, CloudTask] = {}
        # By role and name: each fog node's and teller's certificate, and when it was last heard.
        self._servers: dict[tuple[Role, str], tuple[Certificate, float]] = {}
        self._started = self._next_watch = now
        # By role and name: the tasks in a server's last Hello that this cloud has no record of.
        self._unknown: dict[tuple[Role, str], set[bytes]] = {}
        self._desk = Desk(self, self, calendar, retention, now)
        offers = dict(store.scan("offer/", Offer))
        for name, ledger in store.scan("ledger/", Ledger):
            self._take_on(offers[name], ledger)

    def deadline(self) -> float:
        watch = self._next_watch if self.tasks else NEVER
        return min(watch, self.membership.deadline, self._desk.deadline())

    def tick(self, now: float) -> None:
        self.membership.tick(now)
        if now >= self._next_watch:
            self._next_watch = now + _WATCH_EVERY
            for task in list(self.tasks.values()):
                self._watch(task, now)
        self._desk.tick(now)

    def _pass_on_revocations(self) -> None:
        self._next_watch = 0.0
        for role, name in self._servers:
            self._tell(role, name, Revoked(self.revocations.encoded))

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
            elif not isinstance(message, _AboutTask):
                raise PeerError(Fault.WRONG_SENDER)
            elif (task := self.tasks.get(message.task)) is None or not task.involves(server):
                if self._knows(message.task):
                    self.send(sender, TaskEnded(message.task))
            elif isinstance(message, Failure):
                self._give_up_on(task, server.name, message.reason, now)
            elif isinstance(task, PoplarTask) and server.role is Role.TELLER:
                self._taken(task, server.name)
                self._from_teller(task, message, now)
            else:
                self._taken(task, server.name)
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
        elif isinstance(message, Declines):
            task.declines[fog] = read_declines(message)
        elif isinstance(message, Tally | CountShare):
            if task.skips_a_level(fog, message):
                self._gone_astray(task, fog, _AHEAD, now)
            elif message.level > task.ledger.delivered[fog]:
                task.astray.pop(fog, None)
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
        # Only what is known to have ended is ended: this state folder may be the wrong one.
        unknown = {task_id for task_id in known if not self._knows(task_id)}
        self._note_unknown(server, unknown, now)
        for task_id in sorted(known.keys() - assigned.keys() - unknown):
            self.send(server.peer, TaskEnded(task_id))
        for task_id, task in assigned.items():
            if not task.is_offered:
                self._offer(task, now)
            elif task_id in known:
                self._taken(task, server.name)
            elif not task.was_taken_by(server.name):
                self.send(server.peer, task.offer)
            else:
                # Starting afresh, it would fail the task for the folder that may yet come back.
                self._gone_astray(task, server.name, _LOST, now)
                if self.membership.members[server.peer].revision:
                    self.send(server.peer, TaskMissing(task_id))
        if self.revocations.serial:
            self.send(server.peer, Revoked(self.revocations.encoded))

    def _knows(self, task_id: bytes) -> bool:
        return task_id in self.tasks or self._desk.archive.has_ended(task_id)

    def _note_unknown(self, server: Certificate, unknown: set[bytes], now: float) -> None:
        self._unknown[server.role, server.name] = unknown
        self._unknown = {
            (role, name): tasks
            for (role, name), tasks in self._unknown.items()
            if tasks and now - self._servers[role, name][1] < _CONNECTED_WITHIN
        }
        reasons = (
            f"{name} is running task {min(tasks).hex()}, of which this state folder has no record: "
            "put the right folder back"
            for (_, name), tasks in self._unknown.items()
        )
        self.set_problem("state_missing", next(reasons, None))

    def _taken(self, task: CloudTask, server: str) -> None:
        if server in task.astray and task.astray[server][0] == _LOST:
            del task.astray[server]
        if server not in task.ledger.holders:
            task.ledger = replace(task.ledger, holders=(*task.ledger.holders, server))
            self.store.put(f"ledger/{task.id.hex()}", task.ledger)

    def _gone_astray(self, task: CloudTask, server: str, problem: str, now: float) -> None:
        if server not in task.astray:
            task.astray[server] = problem, now
            self.warn("server_out_of_step", task=task.id.hex(), server=server, reason=problem)

    def _offer(self, task: CloudTask, now: float) -> None:
        """Hand a new task out. One with a teller waits until the teller is connected."""
        if self.is_revoked:
            return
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
        if self.is_revoked:
            self.cancel(task, now)
            return
        # A server that is out of step is waited for just as one that is down.
        connected = self.connected(now, Role.TELLER) - task.astray.keys()
        for role, name in task.servers():
            server, heard = self._servers.get((role, name), (None, self._started))
            revoked = server is not None and server.peer in self.revocations.peers
            problem, since = task.astray.get(name, (None, heard))
            if task.state == "running" and (
                reason := task.reason_to_give_up(name, revoked, min(heard, since), connected, now)
            ):
                cause = problem.partition(":")[0] if problem and not revoked else reason
                self._give_up_on(task, name, cause, now)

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
        status = self.status(task, now)
        self._desk.archive.add(task, status, now)
        self.events.append(Counted("tasks_ended", task.state))
        self.events += [Counted("declines", *each) for each in status.declined.items()]
        self.note("task_ended", task=name, state=task.state)
        self._tell_all(task, TaskEnded(task.id))

    def begin(self, assignment: Assignment, ledger: Ledger, now: float) -> None:
        task = self._save_new(assignment, ledger)
        for role, name in task.servers():
            if (role, name) not in self._servers:
                self.warn(
                    f"{role!s}_unknown", task=task.id.hex(), reason=self._never_seen(role, name)
                )
        self._offer(task, now)

    def status(self, task: CloudTask, now: float) -> TaskStatus:
        fogs = self.connected(now, Role.FOG)
        tellers = self.connected(now, Role.TELLER).difference(task.fogs)
        status = task.status(fogs.intersection(task.fogs) | tellers)
        return replace(
            status,
            fogs=tuple(self._with_problem(task, Role.FOG, fog) for fog in status.fogs),
            teller=status.teller and self._with_problem(task, Role.TELLER, status.teller),
        )

    def _with_problem(self, task: CloudTask, role: Role, server: FogStatus) -> FogStatus:
        if task.state != "running" or server.failure is not None:
            return server
        if (role, server.name) not in self._servers and not task.was_taken_by(server.name):
            return replace(server, problem=self._never_seen(role, server.name))
        return replace(server, problem=task.astray.get(server.name, (None,))[0])

    def _never_seen(self, role: Role, name: str) -> str:
        others = sorted(each for its_role, each in self._servers if its_role is role)
        close = get_close_matches(name, others, 1)
        hint = (
            f"did you mean {close[0]}?" if close else f"there are {', '.join(others[:8]) or 'none'}"
        )
        noun = "fog node" if role is Role.FOG else "teller"
        return f"no {noun} named {name} has connected to the cloud ({hint})"

    def cancel(self, task: CloudTask, now: float) -> None:
        task.ledger = replace(task.ledger, cancelled=True)
        self._changed(task, task.levels_done, now)
