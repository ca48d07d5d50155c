"""Keeps a worker's budget with its key, whichever state folder the key is started with.

A note beside the key, NAME.budget, names the folder that was used last. That folder's charges are
carried into any other, and the worker does not start if they cannot be found.
"""

import contextlib
import fcntl
import logging
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Identity
from hushpath.protocol.parties.budget import Restored, erase_task, read_charges, write_charge
from hushpath.roles.logs import log
from hushpath.roles.storage import Database, Snapshot, SqliteStore, StateFolder, has_state

_LONGEST_NOTE = 2**16


class Home(Struct, frozen=True, kw_only=True):
    """Stored both in the note and with the worker's records."""

    format: Literal[1] = 1
    peer: bytes
    # New at every move, so that a folder that was left behind is not taken for the latest.
    stamp: bytes
    # The one that it replaced, in case the note could not be replaced as well.
    before: bytes | None
    state: str


def folders_of(key: Path, peer: bytes, chosen: Path) -> list[Path]:
    """Where a key's budget may be, the likeliest first. The last two are its defaults."""
    note = _read_note(key, peer)
    noted = [Path(note.state)] if note else []
    return [*noted, chosen, key.with_suffix(".state"), key.parent / "state"]


class KeyRecords:
    """Finds a key's records in a database, under whatever name the key was certified."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._owners: defaultdict[bytes, list[str]] = defaultdict(list)
        for owner in database.owners_with("home"):
            if home := database.store(owner).get("home", Home):
                self._owners[home.peer].append(owner)

    def of(self, identity: Identity) -> Iterator[tuple[SqliteStore, Home | None]]:
        for owner in dict.fromkeys([f"worker/{identity.name}", *self._owners[identity.peer]]):
            store = self._database.store(owner)
            home = store.get("home", Home)
            if home is None or home.peer == identity.peer:
                yield store, home


class Folders(contextlib.ExitStack):
    """Reads each state folder once, however many keys ask about it."""

    def __init__(self) -> None:
        super().__init__()
        self.read: dict[Path, KeyRecords] = {}

    def stores_of(
        self, identity: Identity, folders: Iterable[Path]
    ) -> Iterator[tuple[SqliteStore, Home | None]]:
        for folder in dict.fromkeys(each.resolve() for each in folders if has_state(each)):
            if folder not in self.read:
                snapshot = self.enter_context(contextlib.closing(Snapshot(folder)))
                self.read[folder] = KeyRecords(snapshot)
            yield from self.read[folder].of(identity)


class BudgetHome(Folders):
    """For as long as it is open, no other process can run the keys that it has taken in."""

    def __init__(self, state: StateFolder) -> None:
        super().__init__()
        self._state, self._folder = state, state.folder.resolve()
        self.read[self._folder] = KeyRecords(state)

    def take_in(self, key: Path, identity: Identity) -> None:
        self._lock(key)
        own, note = self._state.store(f"worker/{identity.name}"), _read_note(key, identity.peer)
        here = own.get("home", Home)
        if note is not None and note == here and note.state == str(self._folder):
            return
        found = list(self.stores_of(identity, folders_of(key, identity.peer, self._folder)))
        stamps = {stamp for _, home in found if home for stamp in (home.stamp, home.before)}
        if note and note.stamp not in stamps and not own.get("restored", Restored):
            raise InputError(
                f"the budget of {identity.name} was kept in {note.state}, and is no longer "
                "there: put that folder back, or use `hushpath restore`. "
                f"To start anew, delete {_note(key)}"
            )
        known = read_charges(own)
        for store, _ in found:
            for name, charge in read_charges(store).items():
                if name not in known:
                    write_charge(own, name, charge)
                    # It has answered from the other folder, and would draw afresh from this one.
                    erase_task(own, name)
            if restored := store.get("restored", Restored):
                own.put("restored", restored)
        before = note.stamp if note else None
        home = Home(
            peer=identity.peer, stamp=os.urandom(16), before=before, state=str(self._folder)
        )
        own.put("home", home)
        self._state.commit()
        _write_note(key, identity.name, home)

    def _lock(self, key: Path) -> None:
        try:
            fcntl.flock(self.enter_context(key.open("rb")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another process is running {key}, and the two would not share one budget: stop it"
            ) from None
        except OSError:
            # Some network file systems lock only what is open for writing.
            return


def _note(key: Path) -> Path:
    return key.with_suffix(".budget")


def _write_note(key: Path, name: str, home: Home) -> None:
    draft = key.with_suffix(".budget-new")
    try:
        with draft.open("wb") as file:
            file.write(msgspec.json.encode(home) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(_note(key))
    except OSError as error:
        reason = f"cannot write {_note(key)}: {error.strerror}; keep to this state folder"
        log(logging.INFO, name, "budget_not_noted", {"reason": reason})


def _read_note(key: Path, peer: bytes) -> Home | None:
    """None also for the note of an earlier key of the same name."""
    try:
        with _note(key).open("rb") as file:
            note = msgspec.json.decode(file.read(_LONGEST_NOTE), type=Home)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {_note(key)}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise InputError(
            f"{_note(key)} is damaged, or of a later Hushpath: delete it, and start with the state "
            "folder that this key used last"
        ) from None
    return note if note.peer == peer else None
