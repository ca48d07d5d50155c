"""Tests that any transport or byte mover must pass. They need pytest, and no plug-in of it.

    class TestMine(TransportConformance):
        @pytest.fixture
        def subject(self):
            return MyMover(), "mine://127.0.0.1:0"

They try the contract from outside. They cannot tell whether a `Transport` really encrypts.
"""

import asyncio
import contextlib
import functools
import os
import time
from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Any

import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.transports.conformance_bench import LIMITS, Bench, Subject, check
from hushpath.transports.interface import LinkStatus

__all__ = ["TransportConformance"]


def _scenario(
    play: Callable[["TransportConformance", Bench], Coroutine[Any, Any, None]],
) -> Callable[["TransportConformance", Subject], None]:
    def test(self: "TransportConformance", subject: Subject) -> None:
        async def run() -> None:
            bench = Bench(subject, self.patience)
            async with bench.running():
                await play(self, bench)

        with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
            runner.run(run())

    return test


class TransportConformance:
    """Subclass it as `Test...` and override the fixture `subject`."""

    # Seconds to wait for what must happen. Raise it for a slow link.
    patience = 20.0

    @pytest.fixture
    def subject(self) -> Subject:
        """A new transport or byte mover, and a base address on which it can listen."""
        raise NotImplementedError("override the fixture `subject`")

    @_scenario
    async def test_messages_arrive_whole_in_both_directions(self, bench: Bench) -> None:
        listener = await bench.listen()
        client = await bench.join()
        for message in (b"", b"\0", bytes(range(256)), os.urandom(LIMITS.message_bytes)):
            client.end.send(message)
            await bench.expect(client, message)
            listener.send(client.peer, message)
            await bench.expect_reply(client, message)

    @_scenario
    async def test_each_message_has_its_true_sender_and_recipient(self, bench: Bench) -> None:
        listener = await bench.listen()
        clients = [await bench.join() for _ in range(5)]
        for client in clients:
            client.end.send(clients[0].identity.certificate.encoded)
            await bench.expect(client, clients[0].identity.certificate.encoded)
            listener.send(client.peer, client.peer)
        for client in clients:
            await bench.expect_reply(client, client.peer)

    @_scenario
    async def test_a_burst_that_fits_the_queue_is_not_lost(self, bench: Bench) -> None:
        listener = await bench.listen()
        client = await bench.join()
        burst = [b"%03d" % number for number in range(LIMITS.queued_messages)]
        for message in burst:
            client.end.send(message)
            listener.send(client.peer, message)
        up = [(await bench.next_message())[1] for _ in burst]
        down = [await bench.within(client.end.receive(), "a burst was cut short") for _ in burst]
        check(sorted(up) == sorted(down) == burst, "a burst was changed on the way")

    @_scenario
    async def test_a_wrong_server_gets_nothing_and_is_reported(self, bench: Bench) -> None:
        await bench.listen()
        misled = await bench.connect(server=bench.enrol(Role.FOG).certificate)
        misled.end.send(b"secret")
        await bench.until(
            lambda: LinkStatus.HANDSHAKE_FAILED in misled.states, "a wrong server was not reported"
        )
        check(LinkStatus.CONNECTED not in misled.states, "a wrong server was accepted")
        await bench.join()

    @_scenario
    async def test_the_listener_refuses_an_oversized_message(self, bench: Bench) -> None:
        await bench.listen(limits=replace(LIMITS, message_bytes=1000))
        client = await bench.join()
        client.end.send(bytes(1001))
        client.end.send(bytes(100_000))
        _, message = await bench.first_after(client, b"small")
        check(message == b"small", "an oversized message reached the listener")

    @_scenario
    async def test_a_client_refuses_an_oversized_message(self, bench: Bench) -> None:
        listener = await bench.listen()
        client = await bench.join(replace(LIMITS, message_bytes=1000))
        listener.send(client.peer, bytes(1001))
        listener.send(client.peer, bytes(100_000))
        async with bench.echoing():
            send = functools.partial(client.end.send, b"small")
            message = await bench.insist(send, client.end.receive, "the client did not come back")
        check(message == b"small", "an oversized message reached the client")

    @_scenario
    async def test_a_client_waits_for_a_server_that_starts_late(self, bench: Bench) -> None:
        await (await bench.listen()).close()
        client = await bench.connect()
        await bench.until(
            lambda: LinkStatus.UNREACHABLE in client.states, "an absent server was not reported"
        )
        await bench.listen(bench.listener.address)
        check(await bench.first_after(client, b"hi") == (client.peer, b"hi"), "wrong message")
        await bench.until(
            lambda: client.states[-1] is LinkStatus.CONNECTED, "the link was not reported"
        )

    @_scenario
    async def test_a_client_comes_back_after_a_restart(self, bench: Bench) -> None:
        await bench.listen()
        client = await bench.join()
        await bench.listener.close()
        listener = await bench.listen(bench.listener.address)
        check(await bench.first_after(client, b"hi") == (client.peer, b"hi"), "wrong message")
        listener.send(client.peer, b"welcome back")
        await bench.expect_reply(client, b"welcome back")

    @_scenario
    async def test_only_a_confirmed_peer_stays_connected(self, bench: Bench) -> None:
        for seconds in bench.longer_and_longer():
            listener = await bench.listen(limits=replace(LIMITS, enrol_seconds=2 * seconds))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    member = await bench.join()
                    stranger = await bench.join(confirm=False)
                break
        else:
            raise AssertionError("two clients could not join")
        await bench.until(stranger.was_cut_off, "an unconfirmed peer stayed connected")
        listener.send(member.peer, b"still here")
        await bench.expect_reply(member, b"still here")
        check(not member.was_cut_off(), "a confirmed peer was cut off")

    @_scenario
    async def test_disconnect_closes_after_what_was_sent(self, bench: Bench) -> None:
        listener = await bench.listen()
        client = await bench.join()
        listener.send(client.peer, b"goodbye")
        listener.disconnect(client.peer)
        await bench.expect_reply(client, b"goodbye")
        await bench.until(client.was_cut_off, "a disconnected peer stayed connected")

    @_scenario
    async def test_a_last_message_leaves_before_closing(self, bench: Bench) -> None:
        listener = await bench.listen()
        leaver, stayer = await bench.join(), await bench.join()
        leaver.end.send(b"last")
        await leaver.end.close()
        await bench.expect(leaver, b"last")
        listener.send(stayer.peer, b"last")
        await listener.close()
        await bench.expect_reply(stayer, b"last")

    @_scenario
    async def test_send_neither_blocks_nor_raises(self, bench: Bench) -> None:
        listener = await bench.listen()
        deaf, other = await bench.join(), await bench.join()

        def flood(send: Callable[[bytes], None]) -> None:
            deadline = time.monotonic() + self.patience
            for _ in range(10 * LIMITS.queued_messages):
                try:
                    send(bytes(2**15))
                except Exception as error:
                    raise AssertionError("send() raised") from error
                check(time.monotonic() < deadline, "send() blocked")

        flood(functools.partial(listener.send, deaf.peer))
        flood(functools.partial(listener.send, bench.enrol().peer))
        send = functools.partial(listener.send, other.peer, b"served")
        await bench.insist(send, other.end.receive, "a peer that does not read stalled another")
        await listener.close()
        flood(functools.partial(listener.send, deaf.peer))
        flood(other.end.send)
        await other.end.close()
        flood(other.end.send)

    @_scenario
    async def test_a_flood_does_not_bury_another_peer(self, bench: Bench) -> None:
        for seconds in bench.longer_and_longer():
            await bench.listen()
            loud, quiet = await bench.join(), await bench.join()
            for _ in range(20):
                for _ in range(LIMITS.queued_messages):
                    loud.end.send(b"noise")
                await asyncio.sleep(0.002)
            quiet.end.send(b"word")
            await asyncio.sleep(seconds)
            for _ in range(LIMITS.queued_messages // 2):
                if (await bench.next_message())[0] == quiet.peer:
                    return
        raise AssertionError("one peer's flood was served before another's message")

    @_scenario
    async def test_cancelling_a_receive_loses_nothing(self, bench: Bench) -> None:
        listener = await bench.listen()
        client = await bench.join()
        for turns in range(8):
            message = b"%d" % turns
            client.end.send(message)
            listener.send(client.peer, message)
            up = asyncio.ensure_future(listener.receive())
            down = asyncio.ensure_future(client.end.receive())
            for _ in range(turns):
                await asyncio.sleep(0)
            up.cancel()
            down.cancel()
            await asyncio.wait([up, down])
            if up.cancelled():
                await bench.expect(client, message)
            if down.cancelled():
                await bench.expect_reply(client, message)

    @_scenario
    async def test_waiting_messages_do_not_starve_the_loop(self, bench: Bench) -> None:
        limits = replace(LIMITS, queued_messages=500)
        listener = await bench.listen(limits=limits)
        client = await bench.join(limits)
        for _ in range(limits.queued_messages):
            client.end.send(b"more")
        await asyncio.sleep(0.2)
        other_work = asyncio.ensure_future(asyncio.sleep(0))
        for _ in range(limits.queued_messages):
            await bench.within(listener.receive(), "a burst was cut short")
        check(other_work.done(), "receive() never let another task run")

    @_scenario
    async def test_an_unusable_address_is_an_input_error(self, bench: Bench) -> None:
        address = bench.base.partition("://")[0] + "://"
        server = bench.server
        for attempt in (
            lambda: bench.transport.listen(address, server, LIMITS),
            lambda: bench.transport.connect(address, bench.enrol(), server.certificate, LIMITS),
        ):
            with contextlib.suppress(InputError):
                await (await attempt()).close()
                raise AssertionError(f"{address} was accepted as an address")
