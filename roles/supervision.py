"""Doing some work for as long as nothing that it depends on has failed."""

import asyncio
from collections.abc import Awaitable, Iterable, Sequence
from typing import Any, TypeVar

_Outcome = TypeVar("_Outcome")


async def unless_failed(work: Awaitable[_Outcome], watches: Iterable[Awaitable[None]]) -> _Outcome:
    """A watch never returns: it waits, or raises. All are cancelled when the first one ends."""
    main = asyncio.ensure_future(work)
    others = [asyncio.ensure_future(watch) for watch in watches]
    try:
        await asyncio.wait([main, *others], return_when=asyncio.FIRST_COMPLETED)
        for watch in others:
            if watch.done() and not main.done():
                watch.result()
        return main.result()
    finally:
        await _cancel([main, *others])


async def all_of(work: Iterable[Awaitable[object]]) -> None:
    """Raises the first failure as it is, not in a group, and stops the rest."""
    jobs = [asyncio.ensure_future(each) for each in work]
    try:
        await asyncio.gather(*jobs)
    finally:
        await _cancel(jobs)


async def _cancel(jobs: Sequence[asyncio.Future[Any]]) -> None:
    for job in jobs:
        job.cancel()
    await asyncio.gather(*jobs, return_exceptions=True)
