"""A task as the cloud signs it, so that a fog node cannot alter it on the way."""

from collections.abc import Set
from typing import TypeVar

import msgspec
from msgspec import Struct

from hushpath.protocol.errors import Fault, InputError, PeerError
from hushpath.protocol.identity.certificates import Certificate, Identity, Role, read_certificate
from hushpath.protocol.identity.keys import PeerId, is_signed
from hushpath.protocol.task.encoding import task_fields
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.wire.messages import Offer, Seconds, TaskId

MAX_TASK_BYTES = 4 * 2**20

# A party's standing in a task, in its Hello. A worker inside a level gives that level instead.
JOINED = 0
DECLINED = 255

_Parsed = TypeVar("_Parsed")


class Assignment(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    id: TaskId
    fogs: tuple[str, ...]
    # After this time every party forgets the task, whatever it has or has not heard.
    expires: Seconds
    task: Task
    # Only with a teller: its certificate, and when uploads close.
    teller: bytes | None = None
    closes: Seconds | None = None


def sign_offer(assignment: Assignment, cloud: Identity) -> Offer:
    fields = msgspec.to_builtins(assignment)
    # Every worker downloads this, and an absent parameter means the same as a null one.
    fields["task"] = {
        name: value for name, value in task_fields(assignment.task).items() if value is not None
    }
    body = msgspec.json.encode(fields)
    return Offer(body, cloud.certificate.encoded, cloud.keys.sign("task", body))


def open_offer(offer: Offer, authority: bytes, fog: str | None, now: float) -> Assignment:
    """`fog` is the fog node that must be named in it. A teller has none."""
    try:
        cloud = Certificate.verify(offer.certificate, authority).require(now, Role.CLOUD)
        if not is_signed(cloud.keys.signing, "task", offer.assignment, offer.signature):
            raise InputError("the task does not carry the cloud's signature")
    except InputError as error:
        raise PeerError(Fault.UNCERTIFIED, str(error)) from error
    try:
        assignment = read_assignment(offer)
    except InputError as error:
        raise PeerError(Fault.MALFORMED, str(error)) from error
    if fog not in (*assignment.fogs, None) or now >= assignment.expires:
        raise PeerError(Fault.WRONG_SENDER, "the task has expired or is for another fog node")
    if assignment.task.traits.has_teller:
        _check_teller(assignment, authority, now)
    elif assignment.teller is not None:
        raise PeerError(Fault.MALFORMED, "a task without a teller carries one's certificate")
    return assignment


def revocation_in(offer: Offer, revoked: Set[PeerId]) -> str | None:
    """Why a checked offer no longer holds: its cloud or its teller has been revoked."""
    for encoded in (offer.certificate, read_assignment(offer).teller) if revoked else ():
        if encoded and (party := read_certificate(encoded)).peer in revoked:
            return f"the task's {party.role}, {party.name}, has been revoked"
    return None


def _check_teller(assignment: Assignment, authority: bytes, now: float) -> None:
    try:
        if assignment.teller is None or assignment.closes is None:
            raise InputError("the task does not carry its teller's certificate")
        teller = Certificate.verify(assignment.teller, authority)
        if teller.require(now, Role.TELLER).name != assignment.task.teller:
            raise InputError(
                f"the task names one teller, and carries the certificate of {teller.name}"
            )
    except InputError as error:
        raise PeerError(Fault.UNCERTIFIED, str(error)) from error


def read_assignment(offer: Offer) -> Assignment:
    """For an offer whose signature has been checked."""
    return _parse(offer.assignment, Assignment)


def read_task(encoded: bytes) -> Task:
    if len(encoded) > MAX_TASK_BYTES:
        raise InputError(f"the task is over {MAX_TASK_BYTES >> 20} MiB: simplify its places")
    return _parse(encoded, Task)


def _parse(encoded: bytes, kind: type[_Parsed]) -> _Parsed:
    try:
        return msgspec.json.decode(encoded, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"the task is not valid: {str(error)[:300]}") from error
