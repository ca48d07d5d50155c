"""The two-server sum at a worker: it makes one upload, and repeats it until it is acknowledged."""

from collections.abc import Callable, Sequence

from msgspec import Struct

from hushpath.protocol.counting.sums import Setting, WorkerSum
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.machine.party import NEVER, PathWanted
from hushpath.protocol.poplar.uploads import UploadFormat
from hushpath.protocol.wire.messages import Message, TellerKey, Upload, UploadReceipt
from hushpath.protocol.wire.signed_task import JOINED

_LOOKUP_SECONDS = 60.0


class _Stored(Struct, frozen=True):
    fog: bytes
    upload: Upload


class PoplarAtWorker(WorkerSum):
    def __init__(self, setting: Setting, charge: Callable[[], None]) -> None:
        super().__init__(setting, charge)
        self._task, self._fog = setting.task, setting.server_link
        self._format = UploadFormat(setting)
        self._stored = setting.party.store.get(setting.key("level"), _Stored)
        self._sealing_key: bytes | None = None
        self._opens = self._task.window_end(self._task.length)
        self._due = NEVER

    def standing(self) -> int:
        return JOINED

    def deadline(self) -> float:
        return self._due

    def tick(self, now: float) -> None:
        if now >= self._due:
            self._due = NEVER
            self._proceed(now)

    def receive(self, message: Message, now: float) -> None:
        match message:
            case TellerKey():
                assert self._setting.teller is not None
                self._format.check_key(self._setting.teller, message.key, message.signature)
                if self._sealing_key is None:
                    self._sealing_key = message.key
                    self._proceed(now)
            case UploadReceipt():
                self.finished, self.refusal = True, message.refusal
            case _:
                raise PeerError(Fault.WRONG_SENDER)

    def provide_routes(self, level: int, routes: Sequence[Sequence[int]], now: float) -> None:
        if self._stored is not None or self._sealing_key is None:
            return
        setting, length = self._setting, self._task.length
        routes = [route for route in routes if len(route) == length and min(route) >= 0]
        fog = self._fog.server.peer
        try:
            upload = self._format.make(
                routes, setting.party.identity, fog, self._sealing_key, setting.entropy
            )
        except PeerError as error:
            setting.party.reject(error)
            self.finished, self.refusal = True, str(error)
            return
        self._stored = _Stored(fog, upload)
        setting.party.store.put(setting.key("level"), self._stored)
        self._charge()
        self._proceed(now)

    def _proceed(self, now: float) -> None:
        if self._stored is None and now < self._opens:
            self._due = self._opens
        elif self._stored is None:
            wanted = PathWanted(
                self._setting.task_id, self._task, self._task.length, _LOOKUP_SECONDS
            )
            self._setting.party.events.append(wanted)
        elif self._stored.fog == self._fog.server.peer:
            self._fog.send(self._stored.upload, now)
            self._due = now + self._task.timing.grace
        else:
            # Two fog nodes with the same shares would evaluate them twice.
            self.finished, self.refusal = True, "its upload was made for another fog node"
