"""Runs a role's command, and sends kill -9 in round j of level j, once for each j.

Usage: doomed.py MARKS VICTIM_PID_FILE ROLE ARGUMENTS. The process that runs this sees the rounds.
The victim may be the same process, or the cloud, which has no rounds of its own.
"""

import os
import signal
import sys
from collections import Counter
from pathlib import Path

from hushpath.cli.app import run
from hushpath.protocol.wire import codec, messages
from hushpath.roles.actor import Actor

ROUNDS = [
    (messages.Announce, messages.Intention),
    (messages.Groups, messages.Shares),
    (messages.Envelopes, messages.Report),
    (messages.Recovery, messages.Release),
]
marks, victim = map(Path, sys.argv[1:3])
seen = Counter()
real_receive = Actor._receive


def receive(actor, sender, payload):
    real_receive(actor, sender, payload)
    message = codec.decode(payload)
    if isinstance(message, messages.RoundMessage) and isinstance(
        message, ROUNDS[message.level - 1]
    ):
        seen[message.level] += 1
        mark = marks / f"killed-in-round-{message.level}"
        if seen[message.level] == 5 and not mark.exists():
            mark.touch()
            os.kill(int(victim.read_text()), signal.SIGKILL)


Actor._receive = receive
sys.exit(run(sys.argv[3:]))
