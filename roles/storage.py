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
_BACKUP_ID = int.from_bytes(b"hbak", "big")
_FILE = "state.sqlite3"
# A role and a snapshot of its state wait this long for each other.
_BUSY_SECONDS = 60.0
# Sorts after every character of a key.
_AFTER = "\x7f"


class Database:
    """Records by owner and key. `folder` says in errors where they are from."""

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self.folder = folder
        self._database = database
        self._failure: StorageError | None = None

    def store(self, owner: str) -> "SqliteStore":
        return SqliteStore(self, owner)

    def owners(self) -> list[str]:
        return [owner for (owner,) in self.execute("SELECT DISTINCT owner FROM records ORDER BY 1")]

    def owners_with(self, key: str) -> list[str]:
        return [owner for (owner,) in self.execute("SELECT owner FROM records WHERE key = ?", key)]

    @property
    def is_dirty(self) -> bool:
        return self._failure is not None or self._database.in_transaction

    def commit(self) -> None:
        if self.is_dirty:
            self.execute("COMMIT")

    def close(self) -> None:
        """What was not committed is dropped: no message that depends on it has been sent."""
        self._database.close()

    def execute(self, statement: str, *values: object) -> list[Any]:
        # After a failure the parties' memory is ahead of the disk, so none of them may go on.
        if self._failure is None:
            try:
                return self._database.execute(statement, values).fetchall()
            except sqlite3.Error as error:
                self._failure = StorageError(
                    f"cannot use the state in {self.folder}: {error}. {_advice(error)}"
                )
                self._failure.__cause__ = error
        raise self._failure

    def _check_kind(self, schema: str, application: int, what: str) -> None:
        if self.execute(f"PRAGMA {schema}.application_id") != [(application,)]:
            raise InputError(f"{what} is not Hushpath's")
        [(version,)] = self.execute(f"PRAGMA {schema}.user_version")
        if version != SCHEMA_VERSION:
            raise InputError(
                f"{what} has schema version {version}, and this Hushpath reads version "
                f"{SCHEMA_VERSION}: upgrade it"
            )

    def _create(self, application: int) -> None:
        self.execute("BEGIN IMMEDIATE")
        self.execute(
            "CREATE TABLE records (owner TEXT, key TEXT, value BLOB NOT NULL,"
            " PRIMARY KEY (owner, key))"
        )
        self.execute(f"PRAGMA application_id = {application}")
        self.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
        self.commit()


class StateFolder(Database):
    """The workers of one host can share it: each has records of its own."""

    def __init__(self, folder: Path) -> None:
        self._lock = _lock(folder)
        try:
            database = sqlite3.connect(folder / _FILE, _BUSY_SECONDS, isolation_level="IMMEDIATE")
        except sqlite3.Error as error:
            os.close(self._lock)
            raise StorageError(f"cannot open the state in {folder}: {error}") from error
        super().__init__(folder, database)
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        super().close()
        os.close(self._lock)

    def _prepare(self) -> None:
        # Erased secrets are overwritten, and no write-ahead log keeps a copy of them.
        for pragma in ("secure_delete = ON", "journal_mode = TRUNCATE", "synchronous = FULL"):
            self.execute(f"PRAGMA {pragma}")
        # The machines keep what they need in memory, so a large page cache would only grow.
        self.execute("PRAGMA cache_size = 32")
        if not self.execute("SELECT 1 FROM sqlite_master"):
            self._create(_APPLICATION_ID)
        self._check_kind("main", _APPLICATION_ID, f"the database in {self.folder}")


class Snapshot(Database):
    """A state folder at one moment, or a backup, in memory. The folder's role may be running.

    Uploads and their keys are never in it: they are large, and must not outlive their task.
    """

    def __init__(self, source: Path, *, is_backup: bool = False) -> None:
        file = source if is_backup else source / _FILE
        if not os.path.isfile(file):
            raise InputError(f"there is no {'backup at' if is_backup else 'state in'} {source}")
        super().__init__(source, sqlite3.connect("file::memory:", _BUSY_SECONDS, uri=True))
        try:
            self._create(_BACKUP_ID)
            # Not read-only, or what a killed role left half written could not be rolled back.
            self.execute("ATTACH ? AS source", f"{file.absolute().as_uri()}?mode=rw")
            if is_backup:
                self._check_kind("source", _BACKUP_ID, f"the backup {source}")
            else:
                self._check_kind("source", _APPLICATION_ID, f"the database in {source}")
            self.execute(
                "INSERT INTO records SELECT * FROM source.records WHERE key NOT LIKE 'poplar/%'"
            )
            self.commit()
            self.execute("DETACH source")
        except BaseException as error:
            self.close()
            if isinstance(error, StorageError):
                raise InputError(f"cannot read {file}: {error.__cause__}") from None
            raise

    def as_backup(self) -> bytes:
        self.commit()
        # Or what was deleted would linger in free pages.
        self.execute("VACUUM")
        return self._database.serialize()

    def copy_into(self, state: StateFolder) -> None:
        for row in self.execute("SELECT * FROM records"):
            state.execute("INSERT INTO records VALUES (?, ?, ?)", *row)


def has_state(folder: Path) -> bool:
    return os.path.isfile(folder / _FILE) and os.path.getsize(folder / _FILE) > 0


class SqliteStore:
    def __init__(self, folder: Database, owner: str) -> None:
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

    def has(self, prefix: str) -> bool:
        return bool(self._under(prefix, "SELECT 1"))

    def delete(self, prefix: str) -> None:
        self._under(prefix, "DELETE")

    def _under(self, prefix: str, verb: str) -> list[Any]:
        statement = f"{verb} FROM records WHERE owner = ? AND key >= ? AND key < ?"
        return self._folder.execute(statement, self._owner, prefix, prefix + _AFTER)

    def _decode(self, value: bytes, kind: type[Record]) -> Record:
        try:
            return msgspec.msgpack.decode(value, type=kind)
        except msgspec.DecodeError:
            raise StorageError(
                f"the state in {self._folder.folder} is damaged, or of a later Hushpath"
            ) from None


def _lock(folder: Path) -> int:
    """The system frees the lock when its process ends, however it ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # SQLite gives its journal the mode of the database.
        if not (folder / _FILE).exists():
            (folder / _FILE).touch(0o600)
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
