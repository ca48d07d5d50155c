"""What Poplar1 costs a server for each report and candidate, and a worker for each report.

Usage: python benchmarks/counting.py [FOLDER]

FOLDER holds the package `vdaf_poc`, the draft's reference code, which needs pycryptodomex and
Python 3.12. It is then timed as well, and its sketch is compared with ours. Times are CPU times,
the best of several runs, and the unit of one AES block is measured between those runs.
"""

import os
import sys
import time
import tracemalloc
from fractions import Fraction
from functools import partial

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.laplace import discrete_laplace

CONTEXT = bytes(48)
VERIFY_KEY = bytes(vdaf.VERIFY_KEY_BYTES)
TARGET_BLOCKS = 100
# Reports, places in a route, bits in a place, the length counted, and surviving prefixes.
TYPICAL = (500, 5, 4, 5, 40)
SHAPES = (
    (500, 5, 4, 1, 1),
    (500, 5, 4, 2, 16),
    (500, 5, 4, 3, 40),
    TYPICAL,
    (50, 5, 9, 5, 40),
    (100, 120, 4, 120, 40),
)


def best(work, runs=7):
    seconds = []
    for _ in range(runs):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return min(seconds)


def aes_block_seconds():
    """Bulk ECB within the cache: by `update`, and by `update_into`, which allocates nothing."""
    encryptor = Cipher(algorithms.AES(bytes(16)), modes.ECB()).encryptor()
    plain, encrypted = bytes(2**16), bytearray(2**16 + 16)
    calls = partial(encryptor.update, plain), partial(encryptor.update_into, plain, encrypted)
    return np.array(
        [best(lambda c=call: all(c() for _ in range(256)), 3) / 2**20 for call in calls]
    )


def candidates(rng, width, length, survivors):
    """Every place after each of some random prefixes, which share fewer nodes than real ones."""
    stems = set()
    while len(stems) < survivors:
        stems.add((0, *rng.integers(0, 2, width * (length - 1)).tolist()))
    places = (np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1).astype(bool)
    stems = np.array(sorted(stems), bool)
    return np.hstack([stems.repeat(len(places), axis=0), np.tile(places, (survivors, 1))])


def report_inputs(rng, bits):
    measurement = tuple((rng.random(bits) < 0.5).tolist())
    return CONTEXT, measurement, rng.bytes(vdaf.NONCE_BYTES), rng.bytes(vdaf.RAND_BYTES)


def counting(rng, reports, places, width, length, survivors):
    bits = places * width + 2
    prefixes = candidates(rng, width, length, survivors)
    inputs = [report_inputs(rng, bits) for _ in range(reports)]
    public, _, helper = map(b"".join, zip(*(vdaf.shard(*each) for each in inputs), strict=True))
    nonces = b"".join(each[2] for each in inputs)
    work = partial(vdaf.evaluate, 1, CONTEXT, VERIFY_KEY, bits, prefixes, nonces, public, helper)
    runs = [(best(work, 1), *aes_block_seconds()) for _ in range(25)]
    seconds, block, bare_block = np.min(runs, axis=0)
    each = seconds / reports / len(prefixes)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{bits:4} {prefixes.shape[1]:6} {reports:7} {len(prefixes):10,}"
        f" {seconds / reports * 1e6:9,.0f} {each * 1e9:7,.0f} {peak / 1e6:4.0f}"
        f" {each / block:7,.0f} of {block * 1e9:.2f} ns"
        f" {each / bare_block:7,.0f} of {bare_block * 1e9:.2f} ns"
    )


def reference(folder, rng):
    sys.path.insert(0, folder)
    from vdaf_poc.vdaf_poplar1 import Poplar1

    _, places, width, length, survivors = TYPICAL
    bits = places * width + 2
    theirs, inputs = Poplar1(bits), report_inputs(rng, bits)
    nonce, prefixes = inputs[2], candidates(rng, width, length, survivors)
    public, (_, helper) = theirs.shard(*inputs)
    level = (prefixes.shape[1] - 1, [tuple(prefix) for prefix in prefixes.tolist()])
    started = time.process_time()
    _, sketch = theirs.verify_init(VERIFY_KEY, CONTEXT, 1, level, nonce, public, helper)
    each = (time.process_time() - started) / len(prefixes)

    our_public, _, our_helper = vdaf.shard(*inputs)
    ours = vdaf.evaluate(1, CONTEXT, VERIFY_KEY, bits, prefixes, nonce, our_public, our_helper)
    if ours.sketch[0].tolist() != [element.int() for element in sketch]:
        sys.exit("the reference code gives another sketch")
    print(
        f"reference code at {bits} bits, with the same sketch: {each * 1e3:.2f} ms or"
        f" {each / aes_block_seconds()[0]:,.0f} blocks for each of {len(prefixes)} candidates,"
        f" and {best(lambda: theirs.shard(*inputs)) * 1e3:.1f} ms to make a report"
    )


def main():
    rng = np.random.default_rng(0)
    print(f"evaluate, at one server (target: {TARGET_BLOCKS} blocks for each report and candidate)")
    print(
        "bits prefix reports candidates µs/report ns each   MB   blocks by update  by update_into"
    )
    for shape in SHAPES:
        counting(rng, *shape)
    inputs = [report_inputs(rng, 22) for _ in range(100)]
    seconds = best(lambda: [vdaf.shard(*each) for each in inputs]) / len(inputs)
    print(f"making a report of 22 bits: {seconds * 1e3:.2f} ms")
    public, leader, _ = vdaf.shard(*inputs[0])
    seconds = best(lambda: [vdaf.is_well_formed(22, public, leader) for _ in range(1000)]) / 1000
    print(f"checking its form: {seconds * 1e6:.0f} µs")
    seconds = best(lambda: discrete_laplace(Fraction(2**31 + 1, 2**32 - 1), 3, 200_000, os.urandom))
    print(f"200,000 draws of noise: {seconds:.2f} s")
    if len(sys.argv) > 1:
        reference(sys.argv[1], rng)


if __name__ == "__main__":
    main()
