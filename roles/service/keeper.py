"""Keeps the certificates and the revocation list of one process's parties up to date.

News comes from the authority while it is online, and from files that someone has replaced. What
comes from the authority is written to those same files.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from hushpath.protocol.checks import check_number
from hushpath.protocol.enrolment.renewal import Renewal
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Certificate, Identity, Revocations, Role
from hushpath.roles.actor import Actor
from hushpath.roles.credentials import (
    WatchedFile,
    load_certificate,
    load_identity,
    read_revocations,
    write_certificate,
    write_revocations,
)
from hushpath.roles.logs import log
from hushpath.roles.service.authority_link import AuthorityAwayError, exchange
from hushpath.roles.service.config import NAME_FIELD, PartyConfig, WorkerConfig
from hushpath.roles.supervision import all_of
from hushpath.traces.time.clock import parse_duration
from hushpath.transports.interface import Transport
from hushpath.transports.registry import transport_for

_ANSWER_SECONDS = 5.0
_CHECK_INS_AT_ONCE = 16
_LOOK_EVERY = 0.5
# A host of many workers looks at their files less often.
_FILES_PER_SECOND = 200

_Actor = TypeVar("_Actor", bound=Actor[Any])


@dataclass(slots=True)
class _Kept:
    key: Path
    file: WatchedFile
    # None while the key or the certificate cannot be read.
    renewal: Renewal | None = None
    problem: InputError | None = None
    actor: Actor[Any] | None = None


class Keeper:
    """Raises `InputError` for a party alone. In a folder of keys, a bad one is only set aside."""

    def __init__(self, config: PartyConfig) -> None:
        self._every = parse_duration("check_in_every", config.check_in_every)
        check_number("check_in_every, in seconds,", self._every, 1, 10**8)
        self._config, self._name = config, Path(config.key).stem
        self._server_file = config.server_certificate
        self.revocations = Revocations()
        self._said: dict[tuple[str, str], str] = {}
        self._is_outdated = False
        self._key_files: dict[bytes, Path] = {}
        self._parties = [
            _Kept(key, WatchedFile(Path(config.certificate or key.with_suffix(".cert"))))
            for key in _keys(config)
        ]
        for party in self._parties:
            party.file.has_changed()
            self._load(party)
        loaded = [party.renewal.identity for party in self._parties if party.renewal]
        if not loaded:
            raise self._parties[0].problem or InputError("there is no key")
        self._server = load_certificate(self._server_file) if self._server_file else None
        # A stray key of another deployment must not decide whom the others trust.
        trusted = (each.authority for each in loaded if _signed(self._server, each.authority))
        self._authority = next(trusted, loaded[0].authority)
        self._desk = _desk_certificate(config, self._authority)
        self._list = WatchedFile(Path(config.revocations)) if config.revocations else None
        # A list that is there but unreadable must stop the start, not let the revoked in.
        if self._list and self._list.has_changed():
            self.revocations = read_revocations(self._list.path, self._authority)

    @property
    def server(self) -> Certificate:
        assert self._server is not None
        return self._server

    def make(self, build: Callable[[Identity], _Actor]) -> list[_Actor]:
        """An actor for each party that can have one. `set_aside` has the others."""
        self._is_outdated = False
        actors: dict[str, _Actor] = {}
        for party in self._parties:
            party.actor = None
            if party.renewal is not None:
                identity = party.renewal.identity
                try:
                    if identity.name in actors:
                        raise InputError(f"two keys are certified as {identity.name}")
                    party.actor = actors[identity.name] = build(identity)
                    party.problem = None
                except InputError as error:
                    party.problem = error
        if not actors:
            raise next(iter(self.set_aside.values()))
        for name, problem in self.set_aside.items():
            log(logging.WARNING, name, "worker_set_aside", {"reason": str(problem)})
        self._hand_over()
        return list(actors.values())

    def key_file(self, identity: Identity) -> Path:
        return self._key_files[identity.peer]

    @property
    def set_aside(self) -> dict[str, InputError]:
        return {party.key.stem: party.problem for party in self._parties if party.problem}

    async def check_in(self) -> None:
        """With the authority, for each party that is due. It is no fault if it is offline."""
        address, now = self._config.authority_address, time.time()
        due = [each for each in self._parties if each.renewal and now >= each.renewal.deadline]
        if address is None or not due:
            return
        turns, is_away = asyncio.Semaphore(_CHECK_INS_AT_ONCE), False

        async def in_turn(party: _Kept, transport: Transport) -> None:
            nonlocal is_away
            assert party.renewal is not None
            assert self._desk is not None
            renewal = party.renewal
            async with turns:
                renewal.server = self._server
                request = renewal.request(self.revocations.serial, time.time())
                if is_away:
                    return
                try:
                    answer = await exchange(
                        transport, address, renewal.identity, self._desk, request, _ANSWER_SECONDS
                    )
                except AuthorityAwayError as error:
                    is_away = True
                    self._say(logging.INFO, self._name, "authority_away", str(error))
                else:
                    self._said.pop((self._name, "authority_away"), None)
                    self._take(party, renewal, answer)

        transport = transport_for(address)
        try:
            await all_of(in_turn(party, transport) for party in due)
        finally:
            await transport.close()
        self._hand_over()

    def warn_of_expiry(self) -> list[str]:
        """Logs each warning that is due, and gives its words."""
        warnings = []
        for renewal in filter(None, (party.renewal for party in self._parties)):
            if (days := renewal.warning(time.time())) is not None:
                name = renewal.identity.name
                remedy = renewal.objection or (
                    "run `authority serve` to renew it" if self._desk else "have it issued again"
                )
                details = {"days_left": round(days, 1), "remedy": remedy}
                log(logging.WARNING, name, "certificate_expiring", details)
                warnings.append(f"the certificate of {name} has {days:.1f} days left: {remedy}")
        return warnings

    async def run(self) -> None:
        """Returns when the actors must be made anew: for a new server, or one more worker."""
        while not self._is_outdated:
            self.warn_of_expiry()
            await asyncio.sleep(max(_LOOK_EVERY, len(self._parties) / _FILES_PER_SECOND))
            self._look_at_files()
            await self.check_in()

    def _load(self, party: _Kept) -> None:
        try:
            identity = load_identity(party.key, party.file.path)
            if party.renewal is None or party.actor is None:
                self._key_files[identity.peer] = party.key
                party.renewal = Renewal(identity, None, self._every)
            elif identity.authority != party.renewal.identity.authority:
                raise InputError(f"{party.file.path} is from another authority")
            else:
                party.renewal.adopt(identity.certificate)
        except InputError as error:
            if party.actor is None:
                party.problem = error
            else:
                self._say(logging.WARNING, party.key.stem, "certificate_ignored", str(error))

    def _look_at_files(self) -> None:
        for party in self._parties:
            if party.file.has_changed():
                self._load(party)
                self._is_outdated |= party.actor is None and party.renewal is not None
        if self._list and self._list.has_changed():
            try:
                self._learn(read_revocations(self._list.path, self._authority))
            except InputError as error:
                log(logging.WARNING, self._name, "revocations_ignored", {"reason": str(error)})
        self._hand_over()

    def _take(self, party: _Kept, renewal: Renewal, answer: bytes) -> None:
        before, name = renewal.identity, renewal.identity.name
        renewal.server = self._server
        try:
            revocations = renewal.take(answer)
        except InputError as error:
            self._say(logging.WARNING, name, "check_in_refused", str(error))
            return
        if renewal.objection is not None:
            self._say(logging.WARNING, name, "renewal_refused", renewal.objection)
        if renewal.identity != before:
            self._is_outdated |= party.actor is None
            with self._saving():
                write_certificate(party.file.path, renewal.identity.certificate, self._authority)
        if renewal.server and self._server_file and renewal.server != self._server:
            if renewal.server.peer != self.server.peer:
                self._is_outdated = True
                log(logging.WARNING, name, "server_replaced", {"server": renewal.server.name})
            self._server = renewal.server
            with self._saving():
                write_certificate(Path(self._server_file), self._server, self._authority)
        if self._learn(revocations) and self._list:
            with self._saving():
                write_revocations(self._list.path, revocations)

    def _learn(self, revocations: Revocations) -> bool:
        is_news = revocations.serial > self.revocations.serial
        if is_news:
            self.revocations = revocations
        return is_news

    def _hand_over(self) -> None:
        for party in self._parties:
            if party.actor is not None and party.renewal is not None:
                party.actor._take_papers(party.renewal.identity, self.revocations)

    @contextlib.contextmanager
    def _saving(self) -> Iterator[None]:
        """The news still holds in memory, and the authority repeats it after a restart."""
        try:
            yield
        except InputError as error:
            self._say(logging.WARNING, self._name, "not_saved", str(error))

    def _say(self, severity: int, party: str, event: str, reason: str) -> None:
        if self._said.get((party, event)) != reason:
            self._said[party, event] = reason
            log(severity, party, event, {"reason": reason})


def _keys(config: PartyConfig) -> list[Path]:
    if not isinstance(config, WorkerConfig):
        return [Path(config.key)]
    keys = config.key_files()
    if len(keys) > 1 and (NAME_FIELD not in config.trace or config.certificate):
        raise InputError(
            f"with a folder of keys, trace needs {NAME_FIELD} in it, "
            "and each certificate lies beside its key"
        )
    return keys


def _signed(certificate: Certificate | None, authority: bytes) -> bool:
    try:
        return bool(certificate and Certificate.verify(certificate.encoded, authority))
    except InputError:
        return False


def _desk_certificate(config: PartyConfig, authority: bytes) -> Certificate | None:
    if config.authority_address is None:
        return None
    if config.authority_certificate is None or not config.authority_address.startswith("tcp://"):
        raise InputError("authority_address must be tcp://HOST:PORT, with authority_certificate")
    certificate = load_certificate(config.authority_certificate)
    if not _signed(certificate, authority):
        raise InputError(f"{config.authority_certificate} is of another deployment's authority")
    return certificate.require(0, Role.AUTHORITY)
