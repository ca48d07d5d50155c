"""The authority's folder: its key, and its register on disk."""

import fcntl
import os
from contextlib import ExitStack, closing
from pathlib import Path

from hushpath.protocol.enrolment.register import Register
from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.roles.credentials import read_private_key, write_private_key, write_revocations
from hushpath.roles.storage import StateFolder

_KEY = "authority.key"


class AuthorityFolder(Register):
    """Open for one command or one batch of requests. Others wait for their turn meanwhile."""

    def __init__(self, folder: Path, *, is_indexed: bool = False) -> None:
        if not (folder / _KEY).exists():
            raise InputError(f"{folder} holds no authority: run `hushpath init` first")
        keys = read_private_key(folder / _KEY)
        self.revocations_file = folder / "revocations.json"
        with ExitStack() as exits:
            turn = os.open(folder / _KEY, os.O_RDONLY)
            exits.callback(os.close, turn)
            fcntl.flock(turn, fcntl.LOCK_EX)
            self._state = exits.enter_context(closing(StateFolder(folder)))
            super().__init__(keys, self._state.store("authority"))
            if not is_indexed:
                self.index_names()
                self._state.commit()
            self._exits = exits.pop_all()
        self._published = self.revocations

    @classmethod
    def create(cls, folder: Path) -> "AuthorityFolder":
        if (folder / _KEY).exists():
            raise InputError(f"{folder} already holds an authority, and it was left as it is")
        StateFolder(folder).close()
        write_private_key(folder / _KEY, PrivateKeys.generate())
        return cls(folder)

    def commit(self) -> None:
        self._state.commit()
        if self.revocations != self._published:
            write_revocations(self.revocations_file, self.revocations)
            self._published = self.revocations

    def close(self) -> None:
        """What was not committed is dropped."""
        self._exits.close()
