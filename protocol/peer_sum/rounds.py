"""The rounds of a level, in their order."""

from typing import NamedTuple

from hushpath.protocol.wire import messages
from hushpath.protocol.wire.messages import RoundMessage, Stage


class Round(NamedTuple):
    stage: Stage
    # The fog node sends each worker the request, and waits for the answers.
    request: type[RoundMessage]
    answer: type[RoundMessage]
    # The answers, as a status names them.
    awaited: str


ROUNDS = INTENTION, SHARES, REPORT, RECOVERY = (
    Round("intention", messages.Announce, messages.Intention, "intentions"),
    Round("shares", messages.Groups, messages.Shares, "sealed shares"),
    Round("report", messages.Envelopes, messages.Report, "masked reports"),
    Round("recovery", messages.Recovery, messages.Release, "guardians' recovery shares"),
)
# Where a participant can drop out. One that misses the intention round is no participant.
PARTICIPANT_ROUNDS = ROUNDS[1:]
