"""The tasks that a server has ended and erased, remembered until their signatures expire.

A task that ran twice could have the same reports counted with fresh noise.
"""

from hushpath.protocol.machine.party import Store

ALREADY_ENDED = "the task had already ended here, and cannot run twice"


def remember_ended(store: Store, task_id: bytes, expires: float, now: float) -> None:
    for name, until in list(store.scan("ended/", float)):
        if now >= until:
            store.delete(f"ended/{name}")
    store.put(f"ended/{task_id.hex()}", float(expires))


def has_ended(store: Store, task_id: bytes) -> bool:
    return store.get(f"ended/{task_id.hex()}", float) is not None
