"""Fuzzes one of Hushpath's decoders with atheris. Only the documented error may come out.

Usage: pip install atheris; python benchmarks/fuzz.py TARGET [SECONDS]

Targets: messages, certificates, enrolment, tasks, and machines, which puts each message into a
running task.
A finding is written to the current folder as crash-*. Pass it in place of SECONDS to repeat it.
"""

import sys
import tempfile
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

# atheris keeps the result of each comparison that it traces, and geometry's are large arrays.
with atheris.instrument_imports(
    include=["hushpath", "tomllib"], exclude=["hushpath.traces.places.geometry"]
):
    import msgspec

    from hushpath.analysis.in_memory import Packet
    from hushpath.protocol.enrolment.codes import SECRET_BYTES, Code
    from hushpath.protocol.enrolment.desk import Desk
    from hushpath.protocol.enrolment.messages import CheckIn, Join, encode, read_answer
    from hushpath.protocol.enrolment.register import Register
    from hushpath.protocol.errors import InputError, PeerError
    from hushpath.protocol.identity.authority_key import AuthorityKey
    from hushpath.protocol.identity.certificates import Authority, Certificate, Revocations, Role
    from hushpath.protocol.identity.keys import PrivateKeys
    from hushpath.protocol.machine.party import MemoryStore
    from hushpath.protocol.task.parameters import Timing
    from hushpath.protocol.task.places import Box, Grid, Reach, Zone, Zones
    from hushpath.protocol.task.trips import Steps
    from hushpath.protocol.wire import codec
    from hushpath.protocol.wire.signed_task import read_task
    from hushpath.roles.credentials import load_certificate, write_certificate
    from hushpath.traces.task_file import parse_task

from support.scenes import CROWD, Tap, seeded, small_task, stage  # noqa: E402
from support.uploads import poplar_task, stage_uploads  # noqa: E402

TIMING = Timing(round=2, grace=1, settle=0, patience=2, collect=2)
TASKS = (
    small_task(pruning="global", timing=TIMING),
    poplar_task(timing=TIMING, expected_workers=4, noise_epsilon=1),
)


def staged(task, tap):
    return (stage_uploads if task.teller else stage)(task, CROWD[7:11], tap)


def recorded(task) -> list[Packet]:
    """The last packet of each kind between each two kinds of party."""
    tap = Tap()
    run = staged(task, tap)
    run.finish(run.submit(task))
    return list({(p.sender[:3], p.recipient[:3], type(p.message)): p for p in tap.sent}.values())


def messages(scratch: Path):
    def check(data: bytes) -> None:
        with suppress(PeerError):
            message = codec.decode(data)
            assert codec.decode(codec.encode(message)) == message
        for unpack in (codec.unpack_list, codec.unpack_standings):
            with suppress(PeerError):
                unpack(data)
        # A task travels inside a message as JSON.
        with suppress(InputError):
            read_task(data)

    triangle = (((0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (0.0, 0.0)),)
    tasks = [
        small_task(reach=Reach.of([[0], [1, 2], [2]]), steps=Steps(windows=(1, 2, 3))),
        small_task(places=Grid(Box(0, 0, 1, 1), 2, 2), regions={"north": ("r1*",)}),
        small_task(places=Zones((Zone("z", (triangle,)),)), level_epsilons=(1.0,)),
    ]
    return check, [
        *(p.payload for task in TASKS for p in recorded(task)),
        *map(msgspec.json.encode, tasks),
    ]


def machines(scratch: Path):
    originals = [(task, packet) for task in TASKS for packet in recorded(task)]

    def check(data: bytes) -> None:
        if not data:
            return
        task, original = originals[data[0] % len(originals)]
        with suppress(PeerError):
            codec.decode(data[1:])
            mutant = Packet(original.sender, original.recipient, data[1:])

            def before_the_original(packet):
                # Not by its bytes, since HPKE draws randomness that cannot be seeded.
                alike = (packet.sender, packet.recipient) == (original.sender, original.recipient)
                return (
                    [mutant, packet]
                    if alike and packet.payload[:21] == original.payload[:21]
                    else None
                )

            rehearsal = staged(task, Tap(before_the_original))
            # A forged reply or submission can mislead the requester, and nobody else.
            with suppress(InputError, msgspec.DecodeError, UnicodeError):
                rehearsal.submit(task)
            rehearsal.run_for(8)

    return check, [bytes([index]) + packet.payload for index, (_, packet) in enumerate(originals)]


def certificates(scratch: Path):
    keys = PrivateKeys.generate(seeded())
    authority, signer = Authority(keys), AuthorityKey(keys.seed)
    certificate = authority.enrol("worker-1", Role.WORKER, 2**32, seeded(1)).certificate
    file = scratch / "fuzzed.cert"
    write_certificate(file, certificate, authority.public_key)
    seeds = [
        file.read_bytes(),
        certificate.encoded,
        Code(Role.WORKER, "van", "tcp://127.0.0.1:7399", bytes(32), bytes(SECRET_BYTES))
        .text()
        .encode(),
        authority.revoke([certificate.peer], 1).encoded,
    ]

    def check(data: bytes) -> None:
        # Also signed properly, or nothing would get past the signature.
        for kind, purpose in ((Certificate, "certificate"), (Revocations, "revocation list")):
            for encoded in (data, data[:-64] + signer.sign(purpose, data[:-64])):
                with suppress(InputError):
                    kind.verify(encoded, authority.public_key)
        with suppress(InputError):
            Code.parse(data.decode("latin-1"))
        file.write_bytes(data)
        with suppress(InputError):
            load_certificate(file)

    return check, seeds


def enrolment(scratch: Path):
    authority, party = (PrivateKeys.generate(seeded(number)) for number in (1, 2))
    before = MemoryStore()
    register = Register(authority, before)
    register.set_address("tcp://127.0.0.1:7399")
    code = register.invite("cloud", Role.CLOUD, 2e9, address="tcp://127.0.0.1:1", entropy=seeded())
    join = encode(Join(code.name, code.secret, party.public.to_bytes()))

    def check(data: bytes) -> bytes:
        store, desk = deepcopy(before), Desk()
        # Once from a stranger, and once from a party that has joined.
        for payload in (data, join, data):
            answer = desk.answer(Register(authority, store), party.public.transport, payload, 1.8e9)
            read_answer(answer)
        with suppress(InputError):
            read_answer(data)
        return answer

    return check, [join, encode(CheckIn("cloud", 0)), check(join)]


def tasks(scratch: Path):
    def check(data: bytes) -> None:
        # A task file may name other files, and the fuzzer is to stay inside its own folder.
        if not any(mark in data for mark in (b"..", b'"/', b"'/", b"~", b"\\", b"\0")):
            with suppress(InputError):
                parse_task(data, 1.8e9, scratch / "task.toml")

    page = (ROOT / "docs/tasks.md").read_text()
    seeds = [block.partition("```")[0].encode() for block in page.split("```toml\n")[1:]]
    names = (
        b'level_epsilons = [0.5, 0.5]\nlength = 3\nplaces.names = ["a"]\nsteps.start = 2027-03-27'
    )
    return check, [*seeds, names, (ROOT / "examples/deploy/task.toml").read_bytes()]


def main(target: str, seconds: str = "600") -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        targets = {
            each.__name__: each for each in (messages, machines, certificates, enrolment, tasks)
        }
        check, seeds = targets[target](scratch)
        (scratch / "corpus").mkdir()
        for number, seed in enumerate(seeds):
            (scratch / "corpus" / str(number)).write_bytes(seed)
        inputs = [f"-max_total_time={seconds}", str(scratch / "corpus")]
        flags = [
            "-timeout=60",
            "-max_len=4096",
            "-rss_limit_mb=1024",
            *(inputs if seconds.isdigit() else [seconds]),
        ]
        atheris.Setup([sys.argv[0], *flags], check)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
