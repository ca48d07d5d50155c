"""One request to the authority and its answer, over a connection that lasts no longer."""

import asyncio

from hushpath.protocol.errors import TaskError
from hushpath.protocol.identity.certificates import Certificate, Identity
from hushpath.transports.interface import Limits, LinkStatus, Transport

# Time to try the other addresses of a name, before the authority counts as offline.
_AFTER_A_FAILURE = 0.5


class AuthorityAwayError(TaskError):
    pass


async def exchange(
    transport: Transport,
    address: str,
    identity: Identity,
    authority: Certificate,
    request: bytes,
    seconds: float,
) -> bytes:
    """Only the holder of `authority`'s transport key can read the request, or answer it."""
    loop = asyncio.get_running_loop()
    end, connected = loop.time() + seconds, asyncio.Event()
    problem = f"the authority at {address} does not answer: check that `authority serve` is running"
    limit: asyncio.Timeout | None = None

    def on_status(status: LinkStatus) -> None:
        nonlocal problem
        if status is LinkStatus.CONNECTED:
            connected.set()
        elif status is LinkStatus.HANDSHAKE_FAILED:
            problem = f"what answers at {address} is not this deployment's authority"
        if limit is not None and not limit.expired():
            sooner = min(limit.when() or end, loop.time() + _AFTER_A_FAILURE)
            limit.reschedule(end if status is LinkStatus.CONNECTED else sooner)

    connection = await transport.connect(address, identity, authority, Limits(), on_status)
    try:
        async with asyncio.timeout_at(end) as limit:
            await connected.wait()
            connection.send(request)
            return await connection.receive()
    except TimeoutError:
        raise AuthorityAwayError(problem) from None
    finally:
        limit = None
        await connection.close()
