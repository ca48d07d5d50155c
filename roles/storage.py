"""A party's state folder: one SQLite database, used by one process at a time."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from hushpath.protocol.errors import InputError, StorageError
from hushpath.protocol.machine.party import Record

SCHEMA_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"hush", "big")
# Sorts after every character of a key.
_AFTER = "\x7f"


class StateFolder:
    """The workers of one host can share it: each has records of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._failure: StorageError | None = None
        self._lock = _lock(folder)
        try:
            self._database = sqlite3.connect(folder / "state.sqlite3", isolation_level="IMMEDIATE")
        except sqlite3.Error as error:
            os.close(self._lock)
            raise StorageError(f"cannot open the state in {folder}: {error}") from error
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def store(self, owner: str) -> "SqliteStore":
        return SqliteStore(self, owner)

    @property
    def is_dirty(self) -> bool:
        return self._failure is not None or self._database.in_transaction

    def commit(self) -> None:
        if self.is_dirty:
            self.execute("COMMIT")

    def close(self) -> None:
        """What was not committed is dropped: no message that depends on it has been sent."""
        self._database.close()
        os.close(self._lock)

    def execute(self, statement: str, *values: object) -> list[Any]:
        # After a failure the parties' memory is ahead of the disk, so none of them may go on.
        if self._failure is None:
            try:
                return self._database.execute(statement, values).fetchall()
            except sqlite3.Error as error:
                self._failure = StorageError(
                    f"cannot use the state in {self.folder}: {error}. {_advice(error)}"
                )
        raise self._failure

    def _prepare(self) -> None:
        # Erased secrets are overwritten, and no write-ahead log keeps a copy of them.
        for pragma in ("secure_delete = ON", "journal_mode = TRUNCATE", "synchronous = FULL"):
            self.execute(f"PRAGMA {pragma}")
        # The machines keep what they need in memory, so a large page cache would only grow.
        self.execute("PRAGMA cache_size = 32")
        if not self.execute("SELECT 1 FROM sqlite_master"):
            self.execute("BEGIN IMMEDIATE")
            self.execute(
                "CREATE TABLE records (owner TEXT, key TEXT, value BLOB NOT NULL,"
                " PRIMARY KEY (owner, key))"
            )
            self.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            self.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
            self.commit()
        if self.execute("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise InputError(f"the database in {self.folder} is not Hushpath's")
        [(version,)] = self.execute("PRAGMA user_version")
        if version != SCHEMA_VERSION:
            raise InputError(
                f"the state in {self.folder} has schema version {version}, and this Hushpath "
                f"reads version {SCHEMA_VERSION}: upgrade it"
            )


class SqliteStore:
    def __init__(self, folder: StateFolder, owner: str) -> None:
        self._folder = folder
        self._owner = owner

    def put(self, key: str, record: object) -> None:
        value = msgspec.msgpack.encode(record)
        self._folder.execute("REPLACE INTO records VALUES (?, ?, ?)", self._owner, key, value)

    def get(self, key: str, kind: type[Record]) -> Record | None:
        rows = self._folder.execute(
            "SELECT value FROM records WHERE owner = ? AND key = ?", self._owner, key
        )
        return self._decode(rows[0][0], kind) if rows else None

    def scan(self, prefix: str, kind: type[Record]) -> Iterator[tuple[str, Record]]:
        for key, value in self._under(prefix, "SELECT key, value"):
            yield key.removeprefix(prefix), self._decode(value, kind)

    def delete(self, prefix: str) -> None:
        self._under(prefix, "DELETE")

    def _under(self, prefix: str, verb: str) -> list[Any]:
        statement = f"{verb} FROM records WHERE owner = ? AND key >= ? AND key < ?"
        return self._folder.execute(statement, self._owner, prefix, prefix + _AFTER)

    def _decode(self, value: bytes, kind: type[Record]) -> Record:
        try:
            return msgspec.msgpack.decode(value, type=kind)
        except msgspec.DecodeError:
            raise StorageError(f"the state in {self._folder.folder} is damaged") from None


def _lock(folder: Path) -> int:
    """The system frees the lock when its process ends, however it ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # SQLite gives its journal the mode of the database.
        if not (folder / "state.sqlite3").exists():
            (folder / "state.sqlite3").touch(0o600)
        lock = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise InputError(f"cannot use {folder} for state: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(lock)
        raise InputError(
            f"another process is using the state in {folder}: stop it, or choose another folder"
        ) from None
    return lock


def _advice(error: sqlite3.Error) -> str:
    if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
        return "Free some disk space and start again; nothing that was saved is lost"
    return "Check the folder's permissions, or restore it from a backup"
