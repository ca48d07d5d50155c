"""The authority's answers to those who join with a code, and to those who check in."""

from collections import Counter

from hushpath.protocol.enrolment.messages import (
    CheckIn,
    Join,
    Papers,
    Refusal,
    encode,
    read_request,
)
from hushpath.protocol.enrolment.register import Register
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate
from hushpath.protocol.identity.keys import PeerId, PublicKeys
from hushpath.protocol.machine.party import Notice

# A certificate is renewed once this share of its life is left. That leaves many chances to
# find the authority online, and lets the tasks that were signed under it end in time.
RENEW_WITH_LEFT = 0.5
# A stranger can make a new key for each attempt, so wrong codes are counted over all of them.
WRONG_CODES_AT_ONCE = 10
WRONG_CODES_PER_SECOND = 1.0
CHECK_INS_PER_MINUTE = 120
_SLOW_DOWN = Refusal("there have been too many attempts; try again in a minute", try_again=True)


class Desk:
    """The driver commits the register before it sends an answer, and empties `notices`."""

    def __init__(self, *, renew_expired: bool = False) -> None:
        self.notices: list[Notice] = []
        self._renew_expired = renew_expired
        self._guesses_left, self._counted_at = float(WRONG_CODES_AT_ONCE), 0.0
        self._check_ins: Counter[PeerId] = Counter()
        self._minute = 0.0

    def answer(self, register: Register, sender: PeerId, payload: bytes, now: float) -> bytes:
        """`sender` is the transport key that the asker has proved to own."""
        try:
            request = read_request(payload)
            if isinstance(request, Join):
                return encode(self._join(register, sender, request, now))
            return encode(self._check_in(register, sender, request, now))
        except InputError as error:
            return encode(Refusal(str(error)[:500]))

    def _join(
        self, register: Register, sender: PeerId, request: Join, now: float
    ) -> Papers | Refusal:
        regained = max(0.0, now - self._counted_at) * WRONG_CODES_PER_SECOND
        self._guesses_left = min(WRONG_CODES_AT_ONCE, self._guesses_left + regained)
        self._counted_at = now
        # Before the code is looked at, or the limit would not slow a guesser down.
        if self._guesses_left < 1:
            return _SLOW_DOWN
        try:
            return self._admit(register, sender, request, now)
        except InputError as error:
            self._guesses_left -= 1
            self.notices.append(Notice("join_refused", {"reason": str(error)}, warning=True))
            raise

    def _admit(
        self, register: Register, sender: PeerId, request: Join, now: float
    ) -> Papers | Refusal:
        name, keys = request.name, PublicKeys.from_bytes(request.keys)
        invitation = register.invitation(name)
        if invitation is None or not invitation.has_secret(request.secret):
            raise InputError("the authority made no such code, or a later one has replaced it")
        if keys.transport != sender:
            raise InputError("the request is for a key that its sender does not hold")
        if invitation.used_by not in (None, sender):
            raise InputError(
                f"the code of {name} has been used. If not by you, have {name} revoked"
            )
        if sender in register.revocations.peers:
            raise InputError(f"the key of {name} has been revoked: move it away, and join again")
        # Whoever used a code may ask again, since the answer can be lost.
        certificate = register.certificate_of(sender) if invitation.used_by else None
        if certificate is None and now >= invitation.expires:
            raise InputError(f"the code of {name} has expired or was withdrawn: ask for a new one")
        if certificate is not None and now >= certificate.expires:
            raise InputError(f"the certificate of {name} has expired: ask for a new code")
        server = register.named(invitation.server) if invitation.server else None
        if invitation.server and server is None:
            return Refusal(f"{invitation.server} must join before {name}", try_again=True)
        if certificate is None:
            certificate = register.redeem(name, invitation, keys, now)
            self.notices.append(Notice("joined", {"name": name, "role": str(invitation.role)}))
        addresses = {each: listed.address for each, listed in register.servers.items()}
        return Papers(
            register.public_key,
            certificate.encoded,
            server.encoded if server else None,
            register.revocations.encoded or None,
            register.identity.certificate.encoded,
            addresses.get(name),
            addresses[server.name] if server else None,
        )

    def _check_in(
        self, register: Register, sender: PeerId, request: CheckIn, now: float
    ) -> Papers | Refusal:
        certificate = register.certificate_of(sender)
        if certificate is None:
            raise InputError("the authority has not certified this key")
        if now // 60 != self._minute:
            self._minute, self._check_ins = now // 60, Counter()
        self._check_ins[sender] += 1
        if self._check_ins[sender] > CHECK_INS_PER_MINUTE:
            return _SLOW_DOWN
        objection = None
        try:
            certificate = self._renewed(register, certificate, now)
        except InputError as error:
            objection = str(error)
        server = register.named(request.server) if request.server else None
        revocations = register.revocations
        return Papers(
            register.public_key,
            certificate.encoded,
            server.encoded if server else None,
            revocations.encoded if revocations.serial > request.serial else None,
            objection=objection,
        )

    def _renewed(self, register: Register, held: Certificate, now: float) -> Certificate:
        lifetime = register.lifetime_of(held)
        if held.peer in register.revocations.peers:
            raise InputError(f"the certificate of {held.name} has been revoked")
        if lifetime is None:
            raise InputError(f"another key has been certified as {held.name}")
        # Expiry is what shuts out a lost device that nobody thought to revoke.
        if now >= held.expires and not self._renew_expired:
            raise InputError(
                f"the certificate of {held.name} has expired: join again with a new code"
            )
        if held.expires - now > RENEW_WITH_LEFT * lifetime:
            return held
        self.notices.append(Notice("renewed", {"name": held.name}))
        return register.issue(held.name, held.role, held.keys, now, lifetime)
