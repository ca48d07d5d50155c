"""The results that the cloud keeps, until they are deleted or their retention time is over."""

from collections.abc import Callable, Iterator

from msgspec.structs import replace

from hushpath.protocol.identity.keys import PeerId
from hushpath.protocol.machine.ended_tasks import has_ended, remember_ended
from hushpath.protocol.machine.party import NEVER, Party
from hushpath.protocol.parties.cloud_task import CloudTask
from hushpath.protocol.wire.status import TaskStatus


class Archive:
    """`is_pinned` names what must not expire: the latest run of a task that still repeats."""

    def __init__(
        self, party: Party, retention: float | None, is_pinned: Callable[[PeerId, TaskStatus], bool]
    ) -> None:
        self._party, self._store = party, party.store
        self._retention, self._is_pinned = retention, is_pinned
        # By id, with its requester. Results stay on disk.
        self._kept = {
            bytes.fromhex(status.id): (bytes.fromhex(key.partition("/")[0]), status)
            for key, status in self._store.scan("status/", TaskStatus)
        }
        self.deadline = NEVER
        self.review()

    def review(self) -> None:
        """Look again at what is due to expire."""
        self.deadline = 0.0 if self._retention else NEVER

    def tick(self, now: float) -> None:
        if now < self.deadline:
            return
        self.deadline = NEVER
        for task_id, (requester, status) in list(self._kept.items()):
            until = self._kept_until(requester, status) or NEVER
            if now >= until:
                self._erase(requester, task_id, "result_expired")
            else:
                self.deadline = min(self.deadline, until)

    def add(self, task: CloudTask, status: TaskStatus, now: float) -> None:
        requester, status = task.ledger.requester, replace(status, ended=now)
        self._store.put(_key("result", requester, task.id), task.result().to_json())
        self._store.put(_key("status", requester, task.id), status)
        # Outlives a deleted result, for a fog node that has yet to hear of the end.
        remember_ended(self._store, task.id, task.expires, now)
        self._kept[task.id] = requester, status
        self.review()

    def has_ended(self, task_id: bytes) -> bool:
        return task_id in self._kept or has_ended(self._store, task_id)

    def status(self, requester: PeerId, task_id: bytes) -> TaskStatus | None:
        owner, status = self._kept.get(task_id, (None, None))
        if status is None or owner != requester:
            return None
        return replace(status, kept_until=self._kept_until(requester, status))

    def statuses(self, requester: PeerId) -> Iterator[TaskStatus]:
        return filter(None, (self.status(requester, task_id) for task_id in self._kept))

    def result(self, requester: PeerId, task_id: bytes) -> bytes | None:
        return self._store.get(_key("result", requester, task_id), bytes)

    def delete(self, requester: PeerId, task_id: bytes) -> None:
        if self.status(requester, task_id):
            self._erase(requester, task_id, "result_deleted")

    def _kept_until(self, requester: PeerId, status: TaskStatus) -> float | None:
        if self._retention is None or self._is_pinned(requester, status):
            return None
        # The first release did not record when a task ended.
        return (status.ended or status.submitted) + self._retention

    def _erase(self, requester: PeerId, task_id: bytes, event: str) -> None:
        del self._kept[task_id]
        for kind in ("result", "status"):
            self._store.delete(_key(kind, requester, task_id))
        self._party.note(event, task=task_id.hex())


def _key(kind: str, requester: PeerId, task_id: bytes) -> str:
    return f"{kind}/{requester.hex()}/{task_id.hex()}"
