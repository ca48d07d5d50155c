"""Why a worker declines a task. No reason depends on where it has been."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from hushpath.protocol.text import counted


class Decline(IntEnum):
    """Also the worker's standing in the task. The numbers are on the wire, and count down."""

    UNSTATED = 255
    BUDGET = 254
    EPSILON = 253
    NOISE = 252
    METHOD = 251
    GROUPS = 250
    TELLER = 249
    ANSWERED = 248
    UPLOAD = 247

    def __str__(self) -> str:
        return self.name.lower()


# The standings from here up are kept for reasons. One of a later version counts as unstated.
FIRST_DECLINE = 224

_MEANINGS = {
    "unstated": "gave no reason",
    "budget": "had too little budget left",
    "epsilon": "found its epsilon too high",
    "noise": "wanted noise on the counts",
    "method": "did not allow its method",
    "groups": "wanted larger groups or more guardians",
    "teller": "did not trust its teller",
    "answered": "had already been in it",
    "upload": "had their upload turned away",
}


def describe_declines(declined: Mapping[str, int]) -> str:
    reasons = (f"{count:,} {_MEANINGS.get(reason, reason)}" for reason, count in declined.items())
    return f"{counted(sum(declined.values()), 'worker')} declined: {', '.join(reasons)}."


class Objection(NamedTuple):
    """The text is for the worker's own log. Its fog node learns only the reason."""

    reason: Decline
    text: str
