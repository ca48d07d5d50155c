"""The whole protocol in one call, with every party in this process."""

import asyncio
import concurrent.futures
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Unpack

from hushpath._keywords import Parameters, task_and_crowd, warn
from hushpath.protocol.checks import check_choice
from hushpath.protocol.errors import TaskError
from hushpath.protocol.identity.certificates import Authority, Identity, Role
from hushpath.protocol.identity.keys import PrivateKeys
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import Result
from hushpath.roles.actor import TransportChoice
from hushpath.roles.replay.launcher import Launcher
from hushpath.roles.replay.players import THROWAWAY_KEYS_LAST, Replay
from hushpath.traces.crowd import Crowd
from hushpath.transports.registry import secured, transport_for


async def find_hot_paths_async(
    paths: Crowd | Iterable[Sequence[str]],
    *,
    task: Task | None = None,
    fogs: int | None = None,
    drop: float = 0.0,
    address: str = "memory://hushpath",
    transport: TransportChoice = None,
    **parameters: Unpack[Parameters],
) -> Result:
    """Run the real protocol with one worker for each path, and throw-away keys.

    `parameters` override `task`. Without either, the places and the length are those of `paths`.
    Each list of places is one trip, and a crowd from `read_paths` has the routes it was read for.
    Raises `TaskError` if the task fails. This process holds every path, so the call shows what a
    deployment would find; it hides nothing from its caller.
    """
    task, crowd = task_and_crowd(paths, task, parameters)
    replay = Replay.plan(task, crowd, fogs, drop)
    if task.traits.warning:
        warn(task.traits.warning)
    if replay.left_out:
        warn(f"{replay.left_out} `routes` sets the cap.")
    async with AsyncExitStack() as exits:
        shared = transport_for(address) if transport is None else secured(transport)
        if shared is not transport:
            exits.push_async_callback(shared.close)
        result = await Launcher(replay, address, transport=shared).run(lambda phase: None, None)
    if result.state != "done":
        raise TaskError("; ".join(f"{fog}: {reason}" for fog, reason in result.missing.items()))
    return result


def find_hot_paths(
    paths: Crowd | Iterable[Sequence[str]],
    *,
    task: Task | None = None,
    fogs: int | None = None,
    drop: float = 0.0,
    address: str = "memory://hushpath",
    transport: TransportChoice = None,
    **parameters: Unpack[Parameters],
) -> Result:
    """As `find_hot_paths_async`. It also works where an event loop runs, as in a notebook."""
    work = find_hot_paths_async(
        paths, task=task, fogs=fogs, drop=drop, address=address, transport=transport, **parameters
    )
    # A loop of its own in a thread of its own: the caller's loop and signals stay untouched.
    loop = asyncio.new_event_loop()
    job = loop.create_task(work)

    def run() -> Result:
        try:
            return loop.run_until_complete(job)
        finally:
            loop.run_until_complete(loop.shutdown_default_executor())

    try:
        with concurrent.futures.ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(run).result()
            finally:
                loop.call_soon_threadsafe(job.cancel)
    finally:
        loop.close()


def throwaway_identities(roles: Mapping[str, str]) -> dict[str, Identity]:
    """For tests and trials: an identity for each name, under an authority that is then forgotten.

    A role is "cloud", "fog", "teller", "worker" or "requester".
    """
    for role in roles.values():
        check_choice("a role", role, tuple(str(each) for each in Role if each != Role.AUTHORITY))
    authority, expires = Authority(PrivateKeys.generate()), time.time() + THROWAWAY_KEYS_LAST
    return {
        name: authority.enrol(name, Role[role.upper()], expires) for name, role in roles.items()
    }
