"""The authority online: its desk behind a listener, until cancelled."""

import asyncio
import logging
import time
from contextlib import AsyncExitStack, closing
from pathlib import Path

from hushpath.protocol.enrolment.desk import Desk
from hushpath.protocol.enrolment.messages import MAX_REQUEST_BYTES
from hushpath.protocol.errors import InputError
from hushpath.roles.authority import AuthorityFolder
from hushpath.roles.enrolment.addresses import bound_address
from hushpath.roles.logs import log
from hushpath.transports.interface import Limits
from hushpath.transports.registry import transport_for

_MOST_IN_A_BATCH = 64


async def serve_authority(folder: Path, listen: str | None, desk: Desk) -> None:
    """No peer is ever confirmed, so the listener closes each connection after a short while."""
    with closing(AuthorityFolder(folder)) as register:
        identity, address = register.identity, register.address
    if listen is None:
        if address is None:
            raise InputError("the authority has no address yet: invite a party with --at HOST")
        listen = bound_address(address)
    if not listen.startswith("tcp://"):
        raise InputError("the authority listens on tcp://HOST:PORT only")
    async with AsyncExitStack() as exits:
        transport = transport_for(listen)
        exits.push_async_callback(transport.close)
        listener = await transport.listen(listen, identity, Limits(message_bytes=MAX_REQUEST_BYTES))
        log(logging.INFO, identity.name, "listening", {"address": listener.address})
        while True:
            requests = [await listener.receive()]
            # One commit then serves every request that is already waiting.
            try:
                async with asyncio.timeout(0.002):
                    while len(requests) < _MOST_IN_A_BATCH:
                        requests.append(await listener.receive())
            except TimeoutError:
                pass
            # Opened afresh, so that `invite` and `revoke` can run meanwhile and count at once.
            with closing(AuthorityFolder(folder, is_indexed=True)) as register:
                answers = [desk.answer(register, *each, time.time()) for each in requests]
                register.commit()
            for (peer, _), answer in zip(requests, answers, strict=True):
                listener.send(peer, answer)
            for notice in desk.notices:
                severity = logging.WARNING if notice.warning else logging.INFO
                log(severity, identity.name, notice.event, notice.details)
            desk.notices.clear()
