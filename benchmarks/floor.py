"""An esr task's CPU over all processes, against its public-key operations timed alone.

Usage: HUSHPATH_DATA=... python benchmarks/floor.py

The operations are counted in a rehearsal of the same task. That leaves ZeroMQ's handshakes out of
the floor, though not out of the task.
"""

import json
import time
from collections import Counter
from contextlib import ExitStack
from unittest import mock

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.hashes import SHA256
from measuring import HUSHPATH, NEW_YORK_PLACES, data_file, measure

import hushpath
from hushpath.analysis.in_memory import run_in_memory
from hushpath.protocol.identity import authority_key, certificates
from hushpath.protocol.peer_sum.masking import envelopes, masks
from hushpath.protocol.wire import signed_task

REPEATS = 5_000
RUNS = 7
COUNTED = {
    "P-256 check": [(certificates, "is_certified")],
    "P-256 sign": [(authority_key.AuthorityKey, "sign")],
    "task check": [(signed_task, "is_signed")],
    "exchange": [(envelopes, "agree"), (masks, "agree")],
    "X25519 key": [(X25519PrivateKey, "from_private_bytes")],
    "Ed25519 key": [(Ed25519PrivateKey, "from_private_bytes")],
}


def count_operations(file: str) -> Counter[str]:
    crowd = hushpath.read_paths(file, hushpath.grid_over((-74.26, 40.48, -73.70, 40.92), 4, 4))
    counts: Counter[str] = Counter()

    def counting(name, real):
        def call(*arguments):
            counts[name] += 1
            return real(*arguments)

        return call

    with ExitStack() as patches:
        for name, places in COUNTED.items():
            for owner, attribute in places:
                counter = counting(name, getattr(owner, attribute))
                patches.enter_context(mock.patch.object(owner, attribute, counter))
        assert (
            run_in_memory(hushpath.Task(places=crowd.places), crowd.named_paths()).state == "done"
        )
    return counts


def time_operations() -> dict[str, float]:
    signing, exchanging, body = (
        Ed25519PrivateKey.generate(),
        X25519PrivateKey.generate(),
        bytes(130),
    )
    checking, signature, peer = signing.public_key(), signing.sign(body), exchanging.public_key()
    authority, ecdsa = ec.generate_private_key(ec.SECP256R1()), ec.ECDSA(SHA256())
    trusted, certified = authority.public_key(), authority.sign(body, ecdsa)
    operations = {
        "P-256 check": lambda: trusted.verify(certified, body, ecdsa),
        "P-256 sign": lambda: authority.sign(body, ecdsa),
        "task check": lambda: checking.verify(signature, body),
        "exchange": lambda: exchanging.exchange(peer),
        "X25519 key": lambda: X25519PrivateKey.from_private_bytes(body[:32]),
        "Ed25519 key": lambda: Ed25519PrivateKey.from_private_bytes(body[:32]),
    }
    seconds = {}
    for name, operation in operations.items():
        started = time.process_time()
        for _ in range(REPEATS):
            operation()
        seconds[name] = (time.process_time() - started) / REPEATS
    return seconds


def main() -> None:
    file = data_file("gowalla_nyc.csv.gz")
    counts = count_operations(file)
    print(", ".join(f"{count:,} × {name}" for name, count in counts.most_common()))

    def floor() -> float:
        return sum(counts[name] * seconds for name, seconds in time_operations().items())

    # A shared machine's speed drifts, so the floor is timed just before and after each run.
    for _ in range(RUNS):
        before = floor()
        run = measure([*HUSHPATH, "run", file, *NEW_YORK_PLACES, "--json"])
        alone, precision = (before + floor()) / 2, json.loads(run.output)["precision"]
        print(
            f"floor {alone:.1f} s, task {run.cpu_seconds:.1f} s: {run.cpu_seconds / alone:.2f} "
            f"times; {run.seconds:.1f} s, {run.peak_mb:.0f} MB, precision {precision:.1f}"
        )


if __name__ == "__main__":
    main()
