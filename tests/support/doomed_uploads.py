"""Runs a role's command, and sends itself kill -9 around each kind of message about uploads.

Usage: doomed_uploads.py MARKS ROLE ARGUMENTS. It dies once for each kind in `FATAL`: either before
it has committed what the message changed, or just after it has answered.
"""

import os
import signal
import sys
from pathlib import Path

from hushpath.cli.app import run
from hushpath.protocol.wire import codec
from hushpath.roles.actor import Actor

FATAL = {
    "fog": {"Upload": "after", "BatchOpened": "before", "SketchReply": "after"},
    "teller": {"Batch": "after", "Sketch": "before", "SketchEnd": "after", "AskShare": "after"},
    "cloud": {"CountShare": "after"},
}[sys.argv[2]]
real_receive = Actor._receive


def die(mark):
    if not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)


def receive(actor, sender, payload):
    real_receive(actor, sender, payload)
    kind = type(codec.decode(payload)).__name__
    mark = Path(sys.argv[1], f"killed-{sys.argv[2]}-{kind}")
    if FATAL.get(kind) == "before":
        die(mark)
    elif kind in FATAL:
        actor._loop.call_later(0.005, die, mark)


Actor._receive = receive
sys.exit(run(sys.argv[2:]))
