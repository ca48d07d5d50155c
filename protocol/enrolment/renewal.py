"""When a party checks in with the authority, and what it takes from the answer.

A driver keeps one `Renewal` beside each party, and needs no other rule:

    renewal = Renewal(party.identity, server_certificate)
    ...
    if now >= renewal.deadline:
        request = renewal.request(party.revocations.serial, now)
        answer = desk.answer(register, party.identity.peer, request, now)  # Or over a network.
        party.revoke(renewal.take(answer))
        party.identity = renewal.identity

If no answer comes, `deadline` already says when to try again. On a fake clock,
`InMemoryRun.open_authority` does all of this for every running party.
"""

from dataclasses import replace

from hushpath.protocol.enrolment.messages import CheckIn, Refusal, encode, read_answer
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate, Identity, Revocations
from hushpath.protocol.task.trips import DAY

CHECK_IN_EVERY = 3_600.0
WARN_WITHIN = 30 * DAY
# However short a certificate's life, this many check-ins fall into what is left of it.
_CHANCES = 8
_LEAST_GAP = 1.0
_GAP_ONCE_EXPIRED = 60.0


class Renewal:
    def __init__(
        self, identity: Identity, server: Certificate | None, every: float = CHECK_IN_EVERY
    ) -> None:
        self.identity, self.server = identity, server
        self.deadline = 0.0
        # Why the authority will not renew this party's certificate.
        self.objection: str | None = None
        # Differs between parties, so that a fleet that starts together drifts apart.
        self._every = every * (1 - identity.peer[0] / 1024)
        self._is_looked_after = False
        self._next_warning = 0.0

    def request(self, serial: int, now: float) -> bytes:
        """`serial` is that of the party's revocation list."""
        left = self.identity.certificate.expires - now
        gap = left / _CHANCES if left > 0 else _GAP_ONCE_EXPIRED
        self.deadline = now + max(_LEAST_GAP, min(self._every, gap))
        self._is_looked_after = False
        return encode(CheckIn(self.server.name if self.server else None, serial))

    def take(self, answer: bytes) -> Revocations:
        """Updates `identity` and `server`, and gives the list. Raises `InputError` if refused."""
        papers, authority = read_answer(answer), self.identity.authority
        if isinstance(papers, Refusal):
            raise InputError(papers.reason)
        self.adopt(Certificate.verify(papers.certificate, authority))
        if self.server is not None and papers.server is not None:
            server = Certificate.verify(papers.server, authority)
            # Its key differs if the server was revoked and has joined again.
            if (server.name, server.role) == (self.server.name, self.server.role):
                self.server = server
        self.objection = papers.objection
        self._is_looked_after = papers.objection is None
        if papers.revocations is None:
            return Revocations()
        return Revocations.verify(papers.revocations, authority)

    def adopt(self, certificate: Certificate) -> None:
        """Take a certificate that the authority has signed, if it outlasts the present one."""
        held = self.identity.certificate
        if not certificate.is_for_same_party(held):
            raise InputError(f"the new certificate is not for the {held.role} {held.name}")
        if certificate.expires > held.expires:
            self.identity = replace(self.identity, certificate=certificate)

    def warning(self, now: float) -> float | None:
        """The days left, once a day, while expiry is near and nobody is seeing to it."""
        left = self.identity.certificate.expires - now
        if left > WARN_WITHIN or self._is_looked_after or now < self._next_warning:
            return None
        self._next_warning = now + DAY
        return max(0.0, left / DAY)
