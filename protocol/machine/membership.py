"""The listening side of enrolment: who may speak, in which role, and how fast."""

from dataclasses import dataclass

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Revocations, Role
from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.party import Admitted, Answered, CutOff, Party
from hushpath.protocol.machine.server_link import WORKER_HEARTBEAT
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
    TimedWelcome,
    Welcome,
)

# Each peer has a bucket of tokens. A message costs one, and one more for each 32 KiB.
TOKENS_PER_SECOND = 200.0
TOKEN_BURST = 1_000.0
_BYTES_PER_TOKEN = 32 * 1024
# A worker that overdraws by this much is cut off for a while, so that no round waits for it.
_FLOOD = 5 * TOKEN_BURST
BARRED_SECONDS = 60.0
# A peer that has been silent this long is not waited for.
ABSENT_AFTER = 3.5 * WORKER_HEARTBEAT
_FORGOTTEN_AFTER = 20 * WORKER_HEARTBEAT
_SWEEP_EVERY = 10.0


@dataclass(slots=True)
class Member:
    certificate: Certificate
    heard: float
    tokens: float = TOKEN_BURST
    # The cost of the messages that were dropped since the bucket was last full.
    overdraft: float = 0.0
    # As its last Hello stated. No message of a later revision may be sent to it.
    revision: int = 0

    def charge(self, size: int) -> None:
        self.tokens -= _cost(size)


def _cost(size: int) -> float:
    return 1 + size / _BYTES_PER_TOKEN


class Membership:
    def __init__(self, party: Party, roles: tuple[Role, ...], message_limit: int, now: float):
        self.members: dict[PeerId, Member] = {}
        self.deadline = now + _SWEEP_EVERY
        self._party = party
        self._roles = roles
        self._message_limit = message_limit
        self._started = now
        self._barred_until: dict[PeerId, float] = {}
        party.on_revocation.append(self._cut_off_revoked)

    def read(self, sender: PeerId, payload: bytes, now: float) -> tuple[Member, Message]:
        """The message of an enrolled sender. A good Hello enrols it, and is welcomed.

        Raises `Answered` for a message that needs nothing more.
        """
        if sender in self._barred_until:
            raise PeerError(Fault.TOO_FAST)
        member = self.members.get(sender)
        if member is not None:
            self._meter(member, len(payload), now)
        try:
            message = codec.decode(payload, self._message_limit)
        except PeerError as error:
            if error.fault is Fault.VERSION:
                self._party.send(sender, Refused("wrong protocol version"))
            raise
        if isinstance(message, Hello) and message.certificate:
            member = self._enrol(sender, message, now)
        if member is None:
            self._party.send(sender, HelloAgain())
            raise PeerError(Fault.UNCERTIFIED, "the sender has not enrolled")
        if isinstance(message, Hello):
            standings = codec.unpack_standings(message.standings)
            member.revision = standings.pop(NO_TASK, 0)
            message = Hello(message.certificate, codec.pack_standings(standings))
            self._party.events.append(Admitted(sender))
            self._party.send(sender, self._welcome(now) if member.revision else Welcome())
        elif isinstance(message, AskCredentials):
            member.charge(self._party.send(sender, self._credentials(message.serial)))
            raise Answered
        return member, message

    def is_present(self, peer: PeerId, now: float) -> bool:
        """After a restart, everyone gets the time to come back."""
        member = self.members.get(peer)
        heard = self._started if member is None else member.heard
        unwelcome = peer in self.revocations.peers or peer in self._barred_until
        return now - heard < ABSENT_AFTER and not unwelcome

    def heard_since(self, peer: PeerId, moment: float) -> bool:
        member = self.members.get(peer)
        return member is not None and member.heard > moment

    @property
    def revocations(self) -> Revocations:
        return self._party.revocations

    def tick(self, now: float) -> None:
        if now < self.deadline:
            return
        self.deadline = now + _SWEEP_EVERY
        self._barred_until = {peer: end for peer, end in self._barred_until.items() if now < end}
        for peer, member in list(self.members.items()):
            if now - member.heard > _FORGOTTEN_AFTER:
                del self.members[peer]
                self._party.events.append(CutOff(peer))

    def _meter(self, member: Member, size: int, now: float) -> None:
        refill = max(0.0, now - member.heard) * TOKENS_PER_SECOND
        member.tokens = min(TOKEN_BURST, member.tokens + refill)
        member.heard = now
        if member.tokens >= TOKEN_BURST:
            member.overdraft = 0.0
        elif member.tokens <= 0:
            member.overdraft += _cost(size)
            if member.overdraft > _FLOOD and member.certificate.role is Role.WORKER:
                self._barred_until[member.certificate.peer] = now + BARRED_SECONDS
                self._party.warn("worker_barred", worker=member.certificate.name)
                self._cut_off(member.certificate.peer, "too many messages; try again in a minute")
            raise PeerError(Fault.TOO_FAST)
        member.charge(size)
        if now >= member.certificate.expires:
            del self.members[member.certificate.peer]
            self._party.send(member.certificate.peer, HelloAgain())
            raise PeerError(Fault.UNCERTIFIED, "the sender's certificate has expired")

    def _enrol(self, sender: PeerId, hello: Hello, now: float) -> Member:
        member, encoded = self.members.get(sender), hello.certificate
        if member is None or member.certificate.encoded != encoded:
            try:
                certificate = Certificate.verify(encoded, self._party.identity.authority)
                certificate.require(now, *self._roles)
                if certificate.peer != sender:
                    raise InputError(f"the certificate of {certificate.name} is for another key")
                if sender in self.revocations.peers:
                    if codec.unpack_standings(hello.standings).get(NO_TASK):
                        self._party.send(sender, self._credentials(0))
                    raise InputError(_revoked(certificate))
            except InputError as error:
                self._cut_off(sender, str(error))
                raise PeerError(Fault.UNCERTIFIED, str(error)) from error
            member = self.members.setdefault(sender, Member(certificate, now))
            member.certificate = certificate
        return member

    def _welcome(self, now: float) -> TimedWelcome:
        own = self._party.identity.certificate
        return TimedWelcome(REVISION, now, self.revocations.serial, own.expires)

    def _credentials(self, serial: int) -> Credentials:
        listed = self.revocations.encoded if self.revocations.serial > serial else b""
        return Credentials(self._party.identity.certificate.encoded, listed)

    def _cut_off_revoked(self) -> None:
        for peer in self.revocations.peers & self.members.keys():
            # With the proof, so that an honest server stops, and tells those who dial it.
            if self.members[peer].revision:
                self._party.send(peer, self._credentials(0))
            self._cut_off(peer, _revoked(self.members[peer].certificate))

    def _cut_off(self, peer: PeerId, reason: str) -> None:
        self.members.pop(peer, None)
        self._party.send(peer, Refused(reason))
        self._party.events.append(CutOff(peer))


def _revoked(certificate: Certificate) -> str:
    return f"the certificate of {certificate.name} has been revoked"
