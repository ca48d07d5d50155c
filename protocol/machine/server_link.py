"""The dialling side of enrolment: say Hello until welcomed, then as a heartbeat."""

from collections.abc import Callable, Mapping

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Role
from hushpath.protocol.machine.party import NEVER, Party
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import (
    NO_TASK,
    REVISION,
    AskCredentials,
    Credentials,
    Hello,
    HelloAgain,
    Message,
    Refused,
    TaskEnded,
    TaskMissing,
    TimedWelcome,
    Welcome,
)

WORKER_HEARTBEAT = 30.0
FOG_HEARTBEAT = 5.0
_FIRST_RETRY = 1.0
# Several answers can bounce at once off a restarted server, and one Hello serves them all.
_LEAST_GAP = 0.1
# Well within the five minutes by which a worker lets a level come early.
_CLOCKS_AGREE = 120.0


class ServerLink:
    def __init__(
        self,
        party: Party,
        server: Certificate,
        heartbeat: float,
        standings: Callable[[], Mapping[bytes, int]],
    ) -> None:
        self.server = server
        self.enrolled = False
        # Why the server last turned this party away, until it is welcomed.
        self.refusal: str | None = None
        # The server's, once enrolled. No message of a later revision may be sent to it.
        self.revision = 0
        self.deadline = 0.0
        self._party = party
        self._heartbeat = heartbeat
        self._standings = standings
        self._retry = _FIRST_RETRY
        self._last_hello = -_LEAST_GAP
        self._awaiting_welcome = False
        self._missing_until = 0.0
        # The expiry of this party's certificate as last sent, and as last welcomed.
        self._shown = self._accepted = 0

    @property
    def is_heard(self) -> bool:
        """The server has answered since the last Hello."""
        return not self._awaiting_welcome

    def send(self, message: Message, now: float) -> int:
        """A server whose certificate is revoked or has run out gets nothing."""
        if self.is_cut() or now >= self.server.expires:
            return 0
        if not self._awaiting_welcome:
            self.deadline = now + self._heartbeat
        return self._party.send(self.server.peer, message)

    def is_cut(self) -> bool:
        """Whether the server has been revoked, which ends the link for good."""
        if self.server.peer not in self._party.revocations.peers:
            return False
        self._refused("its own certificate has been revoked")
        self.deadline = NEVER
        return True

    def hello(self, now: float) -> None:
        if self.is_cut():
            return
        stated = {NO_TASK: REVISION} if self.revision or not self.enrolled else {}
        standings = codec.pack_standings({**self._standings(), **stated})
        self._awaiting_welcome = True
        own = self._party.identity.certificate
        is_known, self._shown = self.enrolled and self._accepted == own.expires, own.expires
        self._party.send(self.server.peer, Hello(b"" if is_known else own.encoded, standings))
        self._last_hello = now
        self.deadline = now + self._retry
        self._retry = min(2 * self._retry, self._heartbeat)

    def start_over(self, now: float) -> None:
        """The link is new, or the server has forgotten this party."""
        self.enrolled = False
        if self.refusal is None:
            self._retry = _FIRST_RETRY
            self._awaiting_welcome = True
            self.deadline = max(now, self._last_hello + _LEAST_GAP)

    def tick(self, now: float) -> None:
        if now >= self.deadline:
            self.hello(now)

    def read(
        self, payload: bytes, now: float, limit: int = codec.MAX_MESSAGE_BYTES
    ) -> Message | None:
        """Decode the server's message. None if it was only about enrolment."""
        if self.is_cut():
            raise PeerError(Fault.UNCERTIFIED, f"{self.server.name} has been revoked")
        try:
            message = codec.decode(payload, limit)
        except PeerError as error:
            if error.fault is Fault.VERSION:
                self._refused(str(error))
            raise
        if isinstance(message, TimedWelcome) and self._is_behind(message):
            self._party.send(self.server.peer, AskCredentials(self._party.revocations.serial))
        match message:
            case Credentials():
                self._take(message, now)
            case Welcome() if now >= self.server.expires:
                self.enrolled = False
                if not (isinstance(message, TimedWelcome) and now < message.expires):
                    self._refused("its own certificate has expired")
            case Welcome():
                self._accepted = self._shown
                if isinstance(message, TimedWelcome):
                    self.revision = message.revision
                    self.compare_clocks(message.now - now)
                else:
                    self.revision = 0
                if self.server.role is Role.CLOUD and now >= self._missing_until:
                    self._party.set_problem("state_missing", None)
                if not self.enrolled:
                    self._party.note("enrolled", server=self.server.name)
                self.enrolled, self.refusal, self._awaiting_welcome = True, None, False
                self._retry = _FIRST_RETRY
                self.deadline = now + self._heartbeat
            case HelloAgain():
                self.start_over(now)
            case TaskEnded() if message.task == NO_TASK:
                pass
            case TaskMissing() if self.server.role is Role.CLOUD:
                # The cloud says it again at every heartbeat, for as long as it is so.
                self._missing_until = now + 2.5 * self._heartbeat
                self._party.set_problem(
                    "state_missing",
                    f"the cloud says that this party took task {message.task.hex()}, of which this "
                    "state folder has no record: put the right folder back",
                )
            case Refused():
                self._refused(message.reason)
            case _ if now < self.server.expires:
                return message
        return None

    def compare_clocks(self, lag: float) -> None:
        """`lag` is how far the server's clock is ahead. A teller's is no fog node's measure."""
        if self.server.role is not Role.TELLER:
            reason = (
                f"this clock is {abs(lag):.0f} seconds {'behind' if lag > 0 else 'ahead of'} that "
                f"of {self.server.name}: set both right, as NTP does"
            )
            self._party.set_problem("clock_wrong", reason if abs(lag) > _CLOCKS_AGREE else None)

    def _is_behind(self, welcome: TimedWelcome) -> bool:
        serial = self._party.revocations.serial
        return welcome.serial > serial or welcome.expires > self.server.expires

    def _take(self, credentials: Credentials, now: float) -> None:
        try:
            shown = Certificate.verify(credentials.certificate, self._party.identity.authority)
            if not shown.is_for_same_party(self.server):
                raise InputError(f"{self.server.name} showed the certificate of {shown.name}")
        except InputError as error:
            raise PeerError(Fault.UNCERTIFIED, str(error)) from error
        if shown.expires > self.server.expires:
            had_expired, self.server = now >= self.server.expires, shown
            if had_expired:
                self.refusal = None
                self.start_over(now)
        if credentials.revocations:
            self._party.take_revocations(credentials.revocations)
            self.is_cut()

    def _refused(self, reason: str) -> None:
        if reason != self.refusal:
            self._party.warn("refused", server=self.server.name, reason=reason)
        self.enrolled, self.refusal = False, reason
