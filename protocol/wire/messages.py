"""Every message of the protocol. docs/wire.md gives the layout of each `bytes` field."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from hushpath.protocol.task.sizing import Sizing

TASK_ID_BYTES = 16
MAX_RUNNING_TASKS = 256
# Counts the additions to version 1. A party of revision 0 takes a later message for a fault.
REVISION = 1
# A Hello gives its sender's revision as the standing in this task, which no cloud ever signs.
# A server of revision 0 just answers that the task has ended.
NO_TASK = bytes(TASK_ID_BYTES)

TaskId: TypeAlias = Annotated[bytes, Meta(min_length=TASK_ID_BYTES, max_length=TASK_ID_BYTES)]
Bytes32: TypeAlias = Annotated[bytes, Meta(min_length=32, max_length=32)]
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**48)]
Seconds: TypeAlias = Annotated[float, Meta(ge=0, le=2**35)]
Text: TypeAlias = Annotated[str, Meta(max_length=500)]
# Per task: its id, and one byte for the sender's standing in it.
Standings: TypeAlias = Annotated[
    bytes, Meta(max_length=(2 * MAX_RUNNING_TASKS + 1) * (TASK_ID_BYTES + 1))
]
Stage: TypeAlias = Literal[
    "gathering",
    "window",
    "intention",
    "shares",
    "report",
    "recovery",
    "cloud",
    "uploads",
    "teller",
    "counting",
]


class Message(Struct, frozen=True, array_like=True, forbid_unknown_fields=True):
    pass


# Between any party and the server that it dials.


class Hello(Message, frozen=True, tag=1):
    """Enrols, answers an offer, and serves as the heartbeat."""

    # Empty once the sender has been welcomed.
    certificate: bytes
    standings: Standings


class Welcome(Message, frozen=True, tag=2):
    pass


class TimedWelcome(Welcome, frozen=True, tag=8):
    """Takes the place of `Welcome` for a client that has stated a revision."""

    revision: Count
    now: Seconds
    # The serial of the server's revocation list, and the expiry of its certificate.
    serial: Count
    expires: Count


class AskCredentials(Message, frozen=True, tag=70):
    """From a client that a `TimedWelcome` has shown to be behind."""

    serial: Count


class Credentials(Message, frozen=True, tag=71):
    certificate: bytes
    # Empty unless it is later than the client's.
    revocations: bytes


class HelloAgain(Message, frozen=True, tag=3):
    """The server does not know the sender, as after a restart."""


class Refused(Message, frozen=True, tag=4):
    reason: Text


class Offer(Message, frozen=True, tag=5):
    """A task, signed by the cloud."""

    assignment: bytes
    certificate: bytes
    signature: bytes


class TaskEnded(Message, frozen=True, tag=6):
    task: TaskId


# The rounds of a level, between a fog node and a worker.


class LevelEnded(Message, frozen=True, tag=7):
    task: TaskId
    level: Count


class RoundMessage(Message, frozen=True):
    task: TaskId
    level: Count
    attempt: Annotated[int, Meta(ge=1, lt=2**32)]


class Announce(RoundMessage, frozen=True, tag=10):
    prefixes: bytes
    seconds_left: Seconds


class Intention(RoundMessage, frozen=True, tag=11):
    # None: the worker sits this level out.
    nodes: bytes | None


class Groups(RoundMessage, frozen=True, tag=12):
    t: Count
    group_sizes: bytes
    certificates: bytes
    guardians: bytes
    wards: bytes
    links: bytes


class Shares(RoundMessage, frozen=True, tag=13):
    round_key: Bytes32
    seed_check: Bytes32
    envelopes: bytes


class Envelopes(RoundMessage, frozen=True, tag=14):
    senders: bytes
    envelopes: bytes


class Report(RoundMessage, frozen=True, tag=15):
    refused: bytes
    # None: the worker has no neighbour left on some node, and serves only as a guardian.
    values: bytes | None


class Recovery(RoundMessage, frozen=True, tag=16):
    seeds: bytes
    keys: bytes


class Release(RoundMessage, frozen=True, tag=17):
    shares: bytes


# Between a fog node and the cloud.


class Progress(Message, frozen=True, tag=20):
    task: TaskId
    level: Count
    stage: Stage
    answered: Count
    expected: Count


class Turnout(Struct, frozen=True, array_like=True):
    workers: Count = 0
    participants: Count = 0
    dropouts: Count = 0
    counted: Count = 0
    seconds: Seconds = 0.0
    bytes: Count = 0


class Tally(Message, frozen=True, tag=21):
    task: TaskId
    level: Count
    paths: bytes
    estimates: bytes
    # No path that this fog node pruned at this level had a larger estimate.
    ceiling: Annotated[float, Meta(ge=0, le=1e18)]
    turnout: Turnout
    sizing: Sizing | None


class TallyReceipt(Message, frozen=True, tag=22):
    """Acknowledges a tally. Under global pruning it also gives the survivors."""

    task: TaskId
    level: Count
    prefixes: bytes | None


class Failure(Message, frozen=True, tag=23):
    task: TaskId
    reason: Text


class Revoked(Message, frozen=True, tag=24):
    revocations: bytes


class TellerAddress(Message, frozen=True, tag=25):
    """From the teller to the cloud, and on to the fog nodes."""

    task: TaskId
    address: Text


class CloseUploads(Message, frozen=True, tag=26):
    task: TaskId


class CountShare(Message, frozen=True, tag=27):
    """A fog node's or the teller's noisy share of a level's counts, in place of a tally."""

    task: TaskId
    level: Count
    values: bytes
    turnout: Turnout
    rejected: Count


class AskShare(Message, frozen=True, tag=28):
    task: TaskId
    level: Count
    fogs: bytes


class Declines(Message, frozen=True, tag=60):
    """How many of a fog node's workers have declined, for each reason. Revision 1."""

    task: TaskId
    totals: Annotated[bytes, Meta(max_length=128)]


class TaskMissing(Message, frozen=True, tag=61):
    """A server's Hello lacked a task that it had taken. Revision 1."""

    task: TaskId


# Between a requester and the cloud.


class Request(Message, frozen=True):
    # Random. It pairs a reply with its request, and makes a repeated submission the same task.
    nonce: TaskId


class Submit(Request, frozen=True, tag=30):
    task: bytes


class AskStatus(Request, frozen=True, tag=31):
    task: TaskId | None


class AskResult(Request, frozen=True, tag=32):
    task: TaskId


class Cancel(Request, frozen=True, tag=33):
    task: TaskId


class AskRuns(Request, frozen=True, tag=35):
    """This and the next two are of revision 1."""

    name: Text | None


class StopRepeating(Request, frozen=True, tag=36):
    name: Text


class Delete(Request, frozen=True, tag=37):
    task: TaskId


class Reply(Message, frozen=True, tag=34):
    nonce: TaskId
    error: Text | None
    body: bytes


# Uploads, between a worker and its fog node.


class AskOpenTasks(Message, frozen=True, tag=40):
    pass


class OpenTasks(Message, frozen=True, tag=41):
    openings: Standings


class TellerKey(Message, frozen=True, tag=42):
    task: TaskId
    key: Bytes32
    signature: bytes


class Upload(Message, frozen=True, tag=43):
    task: TaskId
    nonces: bytes
    public_shares: bytes
    input_shares: bytes
    sealed: bytes


class UploadReceipt(Message, frozen=True, tag=44):
    task: TaskId
    # None: the upload is on the fog node's disk.
    refusal: Text | None


# Between a fog node and a teller.


class TellerMessage(Message, frozen=True):
    task: TaskId


class AskKeys(TellerMessage, frozen=True, tag=50):
    pass


class Keys(TellerMessage, frozen=True, tag=51):
    sealing_key: Bytes32
    signature: bytes
    verify_key: Bytes32


class Batch(TellerMessage, frozen=True, tag=52):
    batch: Count
    certificates: bytes
    nonces: bytes
    public_shares: bytes
    sealed: bytes


class BatchOpened(TellerMessage, frozen=True, tag=53):
    batch: Count
    opened: bytes


class CheckMessage(TellerMessage, frozen=True):
    level: Count
    batch: Count


class Sketch(CheckMessage, frozen=True, tag=54):
    candidates: Bytes32
    first: bytes


class SketchReply(CheckMessage, frozen=True, tag=55):
    first: bytes
    second: bytes


class SketchEnd(CheckMessage, frozen=True, tag=56):
    second: bytes


class BatchCounted(CheckMessage, frozen=True, tag=57):
    pass
