"""Backs up a state folder, and restores it. A backup holds nothing that is unsafe to go back to."""

import os
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from hushpath.protocol.errors import InputError, StorageError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.machine.ended_tasks import remember_ended
from hushpath.protocol.parties.budget import Restored, erase_task
from hushpath.protocol.wire.messages import Offer
from hushpath.protocol.wire.signed_task import read_assignment
from hushpath.roles.storage import Snapshot, SqliteStore, StateFolder


def back_up(folder: Path, file: Path) -> list[str]:
    """Gives the parties that are in it. An earlier backup is replaced, and nothing else."""
    if os.path.lexists(file):
        try:
            Snapshot(file, is_backup=True).close()
        except InputError:
            raise InputError(f"{file} is there and is no backup: choose another file") from None
    with closing(Snapshot(folder)) as snapshot:
        if not (owners := snapshot.owners()):
            raise InputError(f"the state in {folder} is empty: is it the right folder?")
        for role, store in _parties(snapshot):
            if role == str(Role.WORKER):
                # The empty name is the prefix of every task's.
                erase_task(store, "")
            elif role in (str(Role.FOG), str(Role.TELLER)):
                _leave_out_tasks_in_mid_answer(store)
        _write(file, snapshot.as_backup())
    return owners


def restore(file: Path, folder: Path) -> list[str]:
    """Gives the parties that were in it. It never overwrites a state."""
    with closing(Snapshot(file, is_backup=True)) as snapshot, closing(StateFolder(folder)) as state:
        if state.owners():
            raise InputError(f"{folder} already holds a state, which may be later: move it away")
        for role, store in _parties(snapshot):
            if role == str(Role.WORKER):
                store.put("restored", Restored(at=time.time()))
        snapshot.copy_into(state)
        state.commit()
        return snapshot.owners()


def _parties(snapshot: Snapshot) -> Iterator[tuple[str, SqliteStore]]:
    return ((owner.partition("/")[0], snapshot.store(owner)) for owner in snapshot.owners())


def _leave_out_tasks_in_mid_answer(store: SqliteStore) -> None:
    """A server that went back in a task with uploads would answer a level twice, with fresh noise.

    So it finds such a task ended. One in the middle of a level's rounds cannot be resumed either.
    """
    for name, offer in list(store.scan("offer/", Offer)):
        assignment = read_assignment(offer)
        if assignment.task.traits.has_teller or store.has(f"level/{name}"):
            for kind in ("offer", "growth", "joined", "declined", "level"):
                store.delete(f"{kind}/{name}")
            remember_ended(store, assignment.id, assignment.expires, 0.0)


def _write(file: Path, content: bytes) -> None:
    draft = file.with_name(f".{file.name}.{os.getpid()}")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as opened:
            try:
                opened.write(content)
                opened.flush()
                os.fsync(opened.fileno())
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"cannot write {file}: {error.strerror}") from None
