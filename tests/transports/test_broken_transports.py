"""The conformance suite must fail a transport with a flaw, and say which."""

import asyncio
import time
from dataclasses import replace

import pytest

from hushpath.transports import Limits, MemoryTransport, memory, waiting
from hushpath.transports.conformance import TransportConformance

Listener, Connection = memory._Listener, memory._Connection


def wrapped(owner, name, wrapper):
    original = getattr(owner, name)
    return owner, name, lambda *arguments: wrapper(original, *arguments)


def with_limits(name, **changes):
    def change(original, *arguments):
        return original(*(replace(a, **changes) if isinstance(a, Limits) else a for a in arguments))

    return wrapped(MemoryTransport, name, change)


def believe_any_server(dial, self):
    if listener := self._hub._listeners.get(self._address):
        self._server = replace(
            self._server, keys=replace(self._server.keys, transport=listener.key)
        )
    dial(self)


def send_to_everyone(_, self, peer, message):
    for connection in self._hub._connections[self.address]:
        connection.deliver(message)


def when_full(action):
    def put(original, *arguments):
        return original(*arguments) or action()

    return wrapped(waiting.Inbox, "put", put)


def one_queue_for_all(_, self, peer, message):
    self._inbox._capacity = 10**6
    self._inbox.put(None, (peer, message))


async def from_the_one_queue(_, self):
    return (await self._inbox.get())[1]


async def lose_on_cancel(receive, self):
    arrival = await receive(self)
    await asyncio.sleep(0)
    return arrival


FLAWS = {
    "wrong sender": (
        [wrapped(Listener, "deliver", lambda f, self, _, message: f(self, bytes(32), message))],
        "test_each_message_has_its_true_sender_and_recipient",
        "wrong sender",
    ),
    "broadcast": (
        [wrapped(Listener, "send", send_to_everyone)],
        "test_each_message_has_its_true_sender_and_recipient",
        "another message",
    ),
    "truncation": (
        [wrapped(Connection, "send", lambda f, self, message: f(self, message[:65535]))],
        "test_messages_arrive_whole_in_both_directions",
        "another message",
    ),
    "short queue": (
        [with_limits("listen", queued_messages=4)],
        "test_a_burst_that_fits_the_queue_is_not_lost",
        "did not arrive",
    ),
    "no server check": (
        [wrapped(Connection, "dial", believe_any_server)],
        "test_a_wrong_server_gets_nothing_and_is_reported",
        "wrong server",
    ),
    "no size limit at the listener": (
        [with_limits("listen", message_bytes=2**30)],
        "test_the_listener_refuses_an_oversized_message",
        "oversized",
    ),
    "no size limit at the client": (
        [with_limits("connect", message_bytes=2**30)],
        "test_a_client_refuses_an_oversized_message",
        "oversized",
    ),
    "blocking send": (
        [when_full(lambda: time.sleep(0.05))],
        "test_send_neither_blocks_nor_raises",
        "blocked",
    ),
    "raising send": ([when_full(lambda: 1 / 0)], "test_send_neither_blocks_nor_raises", "raised"),
    "no reconnect": (
        [(Connection, "cut", lambda self: None)],
        "test_a_client_comes_back_after_a_restart",
        "did not come back",
    ),
    "strangers stay": (
        [with_limits("listen", enrol_seconds=1000)],
        "test_only_a_confirmed_peer_stays_connected",
        "unconfirmed peer stayed",
    ),
    "no disconnect": (
        [(Listener, "disconnect", lambda self, peer: None)],
        "test_disconnect_closes_after_what_was_sent",
        "disconnected peer stayed",
    ),
    "unfair": (
        [
            wrapped(Listener, "deliver", one_queue_for_all),
            wrapped(Listener, "receive", from_the_one_queue),
        ],
        "test_a_flood_does_not_bury_another_peer",
        "flood",
    ),
    "lossy cancel": (
        [wrapped(Listener, "receive", lose_on_cancel)],
        "test_cancelling_a_receive_loses_nothing",
        "did not arrive",
    ),
    "starvation": (
        [(waiting, "_MESSAGES_PER_TURN", 10**6)],
        "test_waiting_messages_do_not_starve_the_loop",
        "never let another task run",
    ),
    "any address": (
        [(memory, "_checked", lambda address: address)],
        "test_an_unusable_address_is_an_input_error",
        "accepted as an address",
    ),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_the_suite_finds(flaw, monkeypatch):
    patches, test, complaint = FLAWS[flaw]
    for patch in patches:
        monkeypatch.setattr(*patch)
    suite = TransportConformance()
    suite.patience = 0.3
    with pytest.raises(AssertionError, match=complaint):
        getattr(suite, test)((MemoryTransport(), "memory://"))
