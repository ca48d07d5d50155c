"""Turns a code into a party's key, certificates and configuration, on the party's own device."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from hushpath.protocol.enrolment.codes import Code
from hushpath.protocol.enrolment.messages import Join, Papers, Refusal, encode, read_answer
from hushpath.protocol.errors import InputError, TaskError
from hushpath.protocol.identity.certificates import (
    Authority,
    Certificate,
    Identity,
    Revocations,
    Role,
)
from hushpath.protocol.identity.keys import PrivateKeys, PublicKeys
from hushpath.roles.credentials import (
    load_certificate,
    read_private_key,
    read_revocations,
    write_certificate,
    write_private_key,
    write_revocations,
    write_whole,
)
from hushpath.roles.enrolment.configuration import (
    AUTHORITY_CERTIFICATE,
    REVOCATIONS,
    WORKERS_KEYS,
    Choices,
    configuration,
    key_setting,
)
from hushpath.roles.service.authority_link import AuthorityAwayError, exchange
from hushpath.roles.service.config import read_settings
from hushpath.transports.interface import Transport

_ASK_AGAIN_AFTER = 1.0
_ANSWER_SECONDS = 10.0


class Applicant:
    """Whatever can be found wrong here is found before the code is spent."""

    def __init__(self, code: Code, folder: Path, choices: Choices) -> None:
        self.code, self._folder = code, folder
        self._chosen = choices.for_role(code.role)
        self.config_file = folder / f"{code.role!s}.toml"
        # Whether `config_file` was already there, and so is left as it is.
        self.keeps_config = self.config_file.exists()
        self._check_folder()
        keys_in = folder / WORKERS_KEYS if code.role is Role.WORKER else folder
        self._key_file = keys_in / f"{code.name}.key"
        # On disk before it is certified, so that joining again after a crash finds the same key.
        self._key_is_new = not self._key_file.exists()
        if self._key_is_new:
            write_private_key(self._key_file, PrivateKeys.generate())
        self.keys = read_private_key(self._key_file)
        self.request = encode(Join(code.name, code.secret, self.keys.public.to_bytes()))

    async def join(
        self, transport: Transport, seconds: float, on_wait: Callable[[str], None]
    ) -> Certificate:
        """Asks until `seconds` have passed, while the refusal is one that may pass."""
        code, end, said = self.code, time.monotonic() + seconds, None
        # The transport needs only the two keys, and neither side has a certificate to show yet.
        stand_in = Authority(self.keys).issue(code.name, code.role, self.keys.public, 0)
        stranger = Identity(self.keys, stand_in, b"")
        pinned = Certificate(
            "authority", Role.AUTHORITY, 0, PublicKeys(b"", b"", code.authority), b""
        )
        may_be_certified = False
        while True:
            patience = min(_ANSWER_SECONDS, max(_ASK_AGAIN_AFTER, end - time.monotonic()))
            try:
                answer = read_answer(
                    await exchange(
                        transport, code.address, stranger, pinned, self.request, patience
                    )
                )
            except AuthorityAwayError as error:
                answer, may_be_certified = Refusal(str(error), try_again=True), True
            if isinstance(answer, Papers):
                return self.settle(answer)
            if not answer.try_again:
                if self._key_is_new and not may_be_certified:
                    self._key_file.unlink()
                raise InputError(answer.reason)
            if time.monotonic() + _ASK_AGAIN_AFTER >= end:
                raise TaskError(f"{answer.reason}. Run the same command again later")
            if answer.reason != said:
                on_wait(said := answer.reason)
            await asyncio.sleep(_ASK_AGAIN_AFTER)

    def settle(self, papers: Papers) -> Certificate:
        """Checks the answer, and writes the party's files."""
        code, folder, authority = self.code, self._folder, papers.authority
        own = Certificate.verify(papers.certificate, authority)
        desk = Certificate.verify(papers.desk or b"", authority).require(0, Role.AUTHORITY)
        granted = own.name, own.role, own.keys, desk.peer
        if granted != (code.name, code.role, self.keys.public, code.authority):
            raise InputError("the authority's answer does not fit the code")
        server = None if papers.server is None else Certificate.verify(papers.server, authority)
        write_certificate(folder / AUTHORITY_CERTIFICATE, desk, authority)
        write_certificate(self._key_file.with_suffix(".cert"), own, authority)
        if server is not None:
            write_certificate(folder / f"{server.name}.cert", server, authority)
        if papers.revocations is not None:
            listed, file = Revocations.verify(papers.revocations, authority), folder / REVOCATIONS
            if not file.exists() or read_revocations(file, authority).serial < listed.serial:
                write_revocations(file, listed)
        if not self.config_file.exists():
            text = configuration(code, papers, server.name if server else None, self._chosen)
            write_whole(self.config_file, text.encode(), replace=False)
        return own

    def _check_folder(self) -> None:
        code, known = self.code, self._folder / AUTHORITY_CERTIFICATE
        if known.exists() and load_certificate(known).peer != code.authority:
            raise InputError(f"{known} is of another deployment: give --dir a folder of its own")
        if self.keeps_config:
            key = read_settings(self.config_file).get("key")
            if key != str(self._folder / key_setting(code)):
                raise InputError(
                    f"{self.config_file} is for another key: move it away, or give --dir"
                )
