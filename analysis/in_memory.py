"""The real state machines of every party, joined in memory on a fake clock.

Nothing here is for real use: it can be seeded, and one process holds every key.
"""

import heapq
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import TypeAlias

import msgspec

from hushpath.protocol.enrolment.desk import Desk
from hushpath.protocol.enrolment.register import DEFAULT_LIFETIME, Register
from hushpath.protocol.enrolment.renewal import CHECK_IN_EVERY, Renewal
from hushpath.protocol.errors import Fault, InputError, TaskError
from hushpath.protocol.identity.certificates import Authority, Identity, Role
from hushpath.protocol.identity.keys import PeerId, PrivateKeys
from hushpath.protocol.machine.party import (
    NEVER,
    Job,
    MemoryStore,
    Notice,
    Party,
    PathWanted,
    Rejected,
    Store,
)
from hushpath.protocol.parties.cloud import CloudMachine
from hushpath.protocol.parties.fog import FogMachine
from hushpath.protocol.parties.requester import RequesterMachine
from hushpath.protocol.parties.requests.repeating import Calendar
from hushpath.protocol.parties.teller import TellerMachine
from hushpath.protocol.parties.worker import WorkerMachine
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.encoding import task_fields
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.replaying import TELLER, as_replayed
from hushpath.protocol.task.result import Result
from hushpath.protocol.task.trips import DAY
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import TASK_ID_BYTES, AskResult, Message, Request, Submit
from hushpath.protocol.wire.status import TaskStatus

EPOCH = 1_800_000_000.0
LATENCY = 0.001


@dataclass(frozen=True, slots=True)
class Packet:
    """Parties are named `cloud`, `requester`, `teller`, `fog0`, ... and `worker0`, ..."""

    sender: str
    recipient: str
    payload: bytes

    @property
    def message(self) -> Message:
        return codec.decode(self.payload)


# Sees each packet as it is sent, and says what arrives after which delay: nothing for a loss,
# twice for a repeat, or something else for a forgery.
Network: TypeAlias = Callable[[Packet], Iterable[tuple[float, Packet]]]


def faultless(packet: Packet) -> Iterable[tuple[float, Packet]]:
    return ((LATENCY, packet),)


class InMemoryRun:
    """Worker i holds `paths[i]` and uses fog node i mod `fogs`. `teller` is a teller's policy."""

    def __init__(
        self,
        paths: Sequence[Sequence[str]],
        policy: Policy,
        *,
        fogs: int = 1,
        network: Network = faultless,
        entropy: Entropy = os.urandom,
        new_store: Callable[[], Store] = MemoryStore,
        teller: Policy | None = None,
    ) -> None:
        self.now = EPOCH
        self.network = network
        # What the cloud has from its next start on.
        self.calendar: Calendar = lambda moment, seconds, timezone: moment + seconds
        self.retention: float | None = None
        self.paths = {f"worker{index}": path for index, path in enumerate(paths)}
        # For a worker that has several routes in place of its one path.
        self.routes: dict[str, Sequence[Sequence[str]]] = {}
        self.fog_of = {worker: f"fog{index % fogs}" for index, worker in enumerate(self.paths)}
        self._authority_keys = PrivateKeys.generate(entropy)
        self.authority = Authority(self._authority_keys)
        # Both are set by `open_authority`. While `desk` is None, the authority is offline.
        self.register: Register | None = None
        self.desk: Desk | None = None
        self._check_in_every = CHECK_IN_EVERY
        self.identities: dict[str, Identity] = {}
        self.parties: dict[str, Party] = {}
        self.stores: dict[str, Store] = {}
        self.notices: list[tuple[str, Notice]] = []
        self.rejections: Counter[tuple[str, Fault]] = Counter()
        self._policy, self._entropy, self._new_store = policy, entropy, new_store
        self._names: dict[PeerId, str] = {}
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = count()
        self._wakes: dict[str, float] = {}
        roles = {"cloud": Role.CLOUD, "requester": Role.REQUESTER}
        roles |= {f"fog{index}": Role.FOG for index in range(fogs)}
        self._teller_policy = teller
        roles |= {TELLER: Role.TELLER} if teller else {}
        for name, role in (roles | dict.fromkeys(self.paths, Role.WORKER)).items():
            self.add(name, role)

    def add(self, name: str, role: Role) -> None:
        identity = self.authority.enrol(name, role, EPOCH + 365 * DAY, self._entropy)
        self.install(identity, self._new_store())
        self.start(name)

    def install(self, identity: Identity, store: Store) -> None:
        """What the party of that name has from its next start on."""
        self.identities[identity.name], self.stores[identity.name] = identity, store
        self._names[identity.peer] = identity.name

    def start(self, name: str) -> None:
        """Start a party from its store. If it was running, that is a crash and a restart."""
        identity, store = self.identities[name], self.stores[name]
        cloud = self.identities["cloud"].certificate
        party: Party
        match identity.certificate.role:
            case Role.CLOUD:
                party = CloudMachine(identity, store, self.now, self.calendar, self.retention)
            case Role.REQUESTER:
                party = RequesterMachine(identity, cloud)
            case Role.FOG:
                party = FogMachine(identity, cloud, store, self.now, self._entropy)
            case Role.TELLER:
                assert self._teller_policy is not None
                party = TellerMachine(
                    identity, cloud, self._teller_policy, store, self.now, self._entropy
                )
                party.address = name
            case Role.WORKER:
                fog = self.identities[self.fog_of[name]].certificate
                party = WorkerMachine(identity, fog, self._policy, store, self._entropy)
        self.parties[name] = party
        self._wakes.pop(name, None)
        if self.register is not None:
            self._check_in(name, party, Renewal(identity, None, self._check_in_every))
        self.flush(name)

    def open_authority(
        self, lifetime: float = DEFAULT_LIFETIME, every: float = CHECK_IN_EVERY
    ) -> None:
        """From now on each running party checks in, and renews, as a deployed one does.

        Every party so far is certified anew for `lifetime` seconds.
        """
        self.register, self.desk = Register(self._authority_keys, MemoryStore()), Desk()
        self._check_in_every = every
        for name, each in self.identities.items():
            role, keys = each.certificate.role, each.keys
            certificate = self.register.issue(name, role, keys.public, self.now, lifetime)
            self.identities[name] = Identity(keys, certificate, each.authority)
        for name in list(self.parties):
            self.start(name)

    def stop(self, name: str) -> None:
        self.parties.pop(name, None)

    def later(self, delay: float, action: Callable[[], None]) -> None:
        self._at(self.now + delay, action)

    def run_until(self, condition: Callable[[], object], limit: float = 30 * DAY) -> None:
        """Raises `TaskError` if the condition does not come true within `limit` fake seconds."""
        end = self.now + limit
        while not condition():
            if not self._agenda or self._agenda[0][0] > end:
                raise TaskError(f"nothing came of waiting {limit:g} seconds")
            due, _, action = heapq.heappop(self._agenda)
            self.now = max(self.now, due)
            action()

    def run_for(self, seconds: float) -> None:
        end = self.now + seconds
        self.later(seconds, lambda: None)
        self.run_until(lambda: self.now >= end)

    def ask(self, kind: Callable[..., Request], *fields: object, name: str = "requester") -> bytes:
        requester = self.parties[name]
        assert isinstance(requester, RequesterMachine)
        request = kind(self._entropy(TASK_ID_BYTES), *fields)
        requester.ask(request, self.now)
        self.flush(name)
        self.run_until(lambda: request.nonce in requester.replies, DAY)
        reply = requester.replies.pop(request.nonce)
        if reply.error is not None:
            raise InputError(reply.error)
        return reply.body

    def submit(self, task: Task) -> bytes:
        """Gives the task's id. It first waits for the running parties to enrol."""
        dialling = [p for p in self.parties.values() if isinstance(p, FogMachine | WorkerMachine)]

        def enrolled() -> bool:
            while dialling and (
                dialling[-1].server_link.enrolled or dialling[-1].server_link.refusal
            ):
                dialling.pop()
            return not dialling

        self.run_until(enrolled, DAY)
        status = msgspec.json.decode(
            self.ask(Submit, msgspec.json.encode(task_fields(task))), type=TaskStatus
        )
        return bytes.fromhex(status.id)

    def finish(self, task_id: bytes, limit: float = 30 * DAY) -> Result:
        def ended() -> bool:
            cloud = self.parties.get("cloud")
            return isinstance(cloud, CloudMachine) and task_id not in cloud.tasks

        self.run_until(ended, limit)
        return Result.from_json(self.ask(AskResult, task_id))

    def deliver(self, packet: Packet) -> None:
        party = self.parties.get(packet.recipient)
        if party is not None:
            party.receive(self.identities[packet.sender].peer, packet.payload, self.now)
            self.flush(packet.recipient)

    def flush(self, name: str) -> None:
        """Carry out what a party has asked for, as its driver would."""
        party = self.parties[name]
        while party.events:
            events, party.events = party.events, []
            for event in events:
                if isinstance(event, PathWanted) and isinstance(party, WorkerMachine):
                    routes = self.routes.get(name) or [self.paths[name] or ()]
                    party.provide_routes(event.task_id, event.level, routes, self.now)
                elif isinstance(event, Job):
                    self.later(LATENCY, partial(self._work, name, party, event))
                elif isinstance(event, Rejected):
                    self.rejections[name, event.fault] += 1
                elif isinstance(event, Notice):
                    self.notices.append((name, event))
        outbox, party.outbox = party.outbox, []
        due = max(party.deadline(), self.now)
        if due < self._wakes.get(name, NEVER):
            self._wakes[name] = due
            self._at(due, partial(self._wake, name, due))
        for peer, payload in outbox:
            for delay, packet in self.network(Packet(name, self._names[peer], payload)):
                self.later(delay, partial(self.deliver, packet))

    def _check_in(self, name: str, party: Party, renewal: Renewal) -> None:
        if self.parties.get(name) is not party or self.register is None:
            return
        request = renewal.request(party.revocations.serial, self.now)
        if self.desk is not None:
            answer = self.desk.answer(self.register, party.identity.peer, request, self.now)
            party.revoke(renewal.take(answer))
            party.identity = self.identities[name] = renewal.identity
            self.flush(name)
        self._at(renewal.deadline, partial(self._check_in, name, party, renewal))

    def _work(self, name: str, party: Party, job: Job) -> None:
        if self.parties.get(name) is party:
            job.done(job.function(job.request), self.now)
            self.flush(name)

    def _at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (time, next(self._serial), action))

    def _wake(self, name: str, due: float) -> None:
        if self._wakes.get(name) == due and name in self.parties:
            del self._wakes[name]
            self.parties[name].tick(self.now)
            self.flush(name)


def run_in_memory(
    task: Task,
    paths: Sequence[Sequence[str]],
    *,
    fogs: int = 1,
    network: Network = faultless,
    entropy: Entropy = os.urandom,
) -> Result:
    """Play one task from submission to result."""
    task, policy = as_replayed(task, len(paths)), Policy.accepting(task)
    teller = policy if task.teller else None
    in_memory = InMemoryRun(
        paths, policy, fogs=fogs, network=network, entropy=entropy, teller=teller
    )
    return in_memory.finish(in_memory.submit(task))
