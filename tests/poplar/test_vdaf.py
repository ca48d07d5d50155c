"""Poplar1 on made reports: exact counts, lies, rare draws and bad input."""

import io
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from Crypto.Hash import TurboSHAKE128

from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.vdaf import idpf, sketch, walk, xof
from hushpath.protocol.poplar.vdaf.field import INNER, LEAF, PRIME
from hushpath.protocol.poplar.vdaf.xof import FixedKeyAes, Usage

from support.forged_reports import Lie, forge

CONTEXT = b"test"
KEY = bytes(range(32))
BITS = 10
# Found by search. Under CONTEXT and a nonce of zeros, the left child of each key draws a value
# outside Field64: the first for its vote, and the second for its authenticator.
UNLUCKY_KEYS = [65558 << 64 | 1030, 566278 << 64 | 5578]


class Report(NamedTuple):
    nonce: bytes
    public: bytes
    leader: bytes
    helper: bytes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def report(rng, measurement, lie=None):
    inputs = CONTEXT, measurement, rng.bytes(vdaf.NONCE_BYTES), rng.bytes(vdaf.RAND_BYTES)
    return Report(inputs[2], *(forge(*inputs, lie) if lie else vdaf.shard(*inputs)))


def crowd(rng, size, bits=BITS):
    measurements = rng.random((size, bits)) < 0.5
    return measurements, [report(rng, measurement) for measurement in measurements]


def every_prefix(length):
    return (np.arange(2**length)[:, None] >> np.arange(length)[::-1] & 1).astype(bool)


def evaluate(server, reports, prefixes, bits=BITS):
    parts = (b"".join(each[part] for each in reports) for part in (0, 1, 2 + server))
    return vdaf.evaluate(server, CONTEXT, KEY, bits, prefixes, *parts)


def count(reports, prefixes, bits=BITS):
    """Which reports pass, and the votes of all of them."""
    both = [evaluate(server, reports, prefixes, bits) for server in (0, 1)]
    first = vdaf.add(both[0].sketch, both[1].sketch)
    seconds = [vdaf.second_share(server, both[server].correlation, first) for server in (0, 1)]
    votes = vdaf.to_signed(vdaf.add(both[0].sums, both[1].sums))
    return (vdaf.add(*seconds) == 0).tolist(), votes.tolist()


def true_counts(measurements, prefixes):
    return (measurements[:, None, : prefixes.shape[1]] == prefixes).all(2).sum(0).tolist()


def listed(evaluation):
    return [part.tolist() for part in evaluation]


@pytest.mark.parametrize("length", range(1, BITS))
def test_honest_reports_pass_and_are_counted_exactly(rng, length):
    measurements, reports = crowd(rng, 30)
    everything = every_prefix(length)
    for prefixes in (everything, everything[rng.random(2**length) < 0.3], everything[-1:]):
        assert count(reports, prefixes) == ([True] * 30, true_counts(measurements, prefixes))


@pytest.mark.parametrize("bits", [2, 482])
def test_the_shortest_and_the_longest_measurements(rng, bits):
    measurements, reports = crowd(rng, 3, bits)
    prefixes = np.unique(measurements[:, :-1], axis=0)
    assert count(reports, prefixes, bits) == ([True] * 3, true_counts(measurements, prefixes))


def test_no_reports():
    shapes = [part.shape for part in evaluate(0, [], every_prefix(2))]
    assert shapes == [(0, 3), (0, 2), (4,)]
    assert count([], every_prefix(2)) == ([], [0] * 4)


@pytest.mark.parametrize("lie", Lie)
@pytest.mark.parametrize("length", [2, 5, 9])
def test_liars_fail_and_the_rest_are_counted_exactly(rng, lie, length):
    measurements = rng.random((20, BITS)) < 0.5
    honest = np.arange(20) % 5 != 2
    reports = [
        report(rng, m, None if ok else lie) for m, ok in zip(measurements, honest, strict=True)
    ]
    prefixes = every_prefix(length)
    assert count(reports, prefixes)[0] == honest.tolist()

    liars = reports[2::5]
    kept = [
        vdaf.subtract(evaluate(i, reports, prefixes).sums, evaluate(i, liars, prefixes).sums)
        for i in (0, 1)
    ]
    assert vdaf.add(*kept).tolist() == true_counts(measurements[honest], prefixes)


@pytest.mark.parametrize(
    ("lie", "votes"), [(Lie.TWICE, {3: 1, 11: 1}), (Lie.TWO, {3: 2}), (Lie.MINUS_ONE, {3: -1})]
)
def test_forgeries_hold_the_votes_that_they_are_named_for(rng, lie, votes):
    forged = report(rng, [False] * 3 + [True] * 7, lie)
    assert vdaf.is_well_formed(BITS, forged.public, forged.leader)
    assert count([forged], every_prefix(5)) == ([False], [votes.get(i, 0) for i in range(32)])


def test_a_report_fails_under_another_nonce(rng):
    _, (first, second) = crowd(rng, 2)
    assert count([first._replace(nonce=second.nonce), second], every_prefix(3))[0] == [False, True]


def one_vote_share(server, forged, prefix):
    """The draft's evaluation, node by node."""
    extender, converter = (
        FixedKeyAes(usage.tag(CONTEXT), forged.nonce).expand
        for usage in (Usage.EXTEND, Usage.CONVERT)
    )

    def number(start, size):
        return int.from_bytes(forged.public[start : start + size], "little")

    seed, control = int.from_bytes(forged[2 + server][:16], "little"), server
    for level, side in enumerate(map(int, prefix)):
        child = idpf.extend(extender, seed)[side]
        seed = (child & ~1) ^ control * number(3 + 16 * level, 16)
        control = (child & 1) ^ (control & number(0, 3) >> 2 * level + side)
        seed, (vote, _) = idpf.convert(converter, seed, INNER)
    return (vote + control * number(3 + 16 * (BITS + level), 8)) * (-1) ** server % PRIME


@pytest.mark.parametrize("server", [0, 1])
def test_garbage_is_evaluated_as_the_draft_says(rng, server):
    """Only a liar sets the lowest bit of a seed's correction, so no vector does."""
    forged, prefixes = report(rng, [False] * BITS, Lie.GARBAGE), every_prefix(6)
    assert vdaf.is_well_formed(BITS, forged.public, forged.helper)
    expected = [one_vote_share(server, forged, prefix) for prefix in prefixes]
    assert evaluate(server, [forged], prefixes).sums.tolist() == expected


def test_neither_tiles_nor_threads_change_the_answer(rng, monkeypatch):
    _, reports = crowd(rng, 23)
    prefixes = every_prefix(7)[rng.random(128) < 0.5]
    whole = listed(evaluate(1, reports, prefixes))
    monkeypatch.setattr(sketch, "_REPORTS_AT_ONCE", 11)
    monkeypatch.setattr(sketch, "_CANDIDATES_AT_ONCE", 25)
    monkeypatch.setattr(walk, "_TILE_CELLS", 20)
    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(lambda _: listed(evaluate(1, reports, prefixes)), range(3)))
    assert answers == [whole] * 3


@pytest.mark.parametrize("key", UNLUCKY_KEYS)
def test_a_draw_outside_the_field_in_the_tree_is_skipped(rng, key):
    nonce, rand = bytes(16), key.to_bytes(16, "little") + rng.bytes(vdaf.RAND_BYTES - 16)
    child, _ = idpf.extend(FixedKeyAes(Usage.EXTEND.tag(CONTEXT), nonce).expand, key)
    converter = FixedKeyAes(Usage.CONVERT.tag(CONTEXT), nonce).expand
    words = np.frombuffer(converter(child & ~1, 40)[16:], "<u8").tolist()
    kept = [word for word in words if word < PRIME]
    assert len(kept) == 2
    assert idpf.convert(converter, child & ~1, INNER)[1] == kept

    unlucky = Report(nonce, *vdaf.shard(CONTEXT, [False] * BITS, nonce, rand))
    reports = [report(rng, [True] * BITS), unlucky]
    assert count(reports, every_prefix(1)) == ([True, True], [1, 1])


@pytest.mark.parametrize(
    ("usage", "offset", "outside"),
    [
        (Usage.SHARD, 8, INNER),
        (Usage.SHARD, 8 * (BITS - 1), LEAF),
        (Usage.SHARD, 8 * (BITS - 1) + 32, INNER),
        (Usage.SHARD, 24 * (BITS - 1) + 32, LEAF),
        (Usage.INNER_MASKS, 0, INNER),
        (Usage.INNER_MASKS, 8 * 8, INNER),
        (Usage.LEAF_MASKS, 32, LEAF),
        (Usage.CONVERT, 16, LEAF),
        (Usage.VERIFY, 0, INNER),
        (Usage.VERIFY, 8 * 7, INNER),
    ],
)
def test_draws_outside_the_field_in_a_stream_change_nothing(monkeypatch, usage, offset, outside):
    def run():
        _, reports = crowd(np.random.default_rng(0), 2)
        return reports, listed(evaluate(1, reports, every_prefix(3)))

    def with_two_bad_draws(domain, data):
        stream = TurboSHAKE128.new(domain=domain, data=data).read(1000)
        if domain == 1 and data[2:].startswith(usage.tag(CONTEXT)):
            injected.append(data)
            bad = outside.prime.to_bytes(outside.size, "little") + b"\xff" * outside.size
            stream = stream[:offset] + bad + stream[offset:]
        return io.BytesIO(stream)

    monkeypatch.setattr(sketch, "_CANDIDATES_AT_ONCE", 3)
    expected, injected = run(), []
    monkeypatch.setattr(xof, "TurboSHAKE128", SimpleNamespace(new=with_two_bad_draws))
    assert run() == expected
    assert injected


def test_sizes(rng):
    made = report(rng, [True] * 21)
    assert len(made.public) == vdaf.public_share_bytes(21) == 726
    assert len(made.leader) == len(made.helper) == vdaf.input_share_bytes(21) == 432


@pytest.mark.parametrize("bits", range(1, 6))
def test_only_padding_bits_must_be_zero(rng, bits):
    made = report(rng, [True] * bits)
    for bit in range((2 * bits + 7) // 8 * 8):
        public = bytearray(made.public)
        public[bit // 8] |= 1 << bit % 8
        assert vdaf.is_well_formed(bits, bytes(public), made.leader) == (bit < 2 * bits)


@pytest.mark.parametrize("part", [0, 1])
def test_wrong_lengths_and_values_outside_their_field_are_malformed(rng, part):
    shares = report(rng, [True] * BITS)[1:3]
    share = shares[part]

    def passes(changed):
        return vdaf.is_well_formed(BITS, *shares[:part], changed, *shares[part + 1 :])

    assert not any(map(passes, [b"", share[:-1], share + b"\0", share * 2]))
    from_end = [(LEAF, 32), (LEAF, 64), (INNER, 72), (INNER, 64 + 16 * (BITS - 1))]
    for (prime, size), distance in from_end:
        before, after = share[:-distance], share[-distance:][size:]
        for value in (prime - 1, prime, 256**size - 1, 2 ** (8 * size - 1)):
            assert passes(before + value.to_bytes(size, "little") + after) == (value < prime)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"server": 2}, "Leader"),
        ({"verify_key": bytes(16)}, "verification key"),
        ({"context": bytes(2**16 - 8)}, "context"),
        ({"prefixes": every_prefix(2)[::-1]}, "ascending"),
        ({"prefixes": every_prefix(2)[[0, 1, 1]]}, "distinct"),
        ({"prefixes": every_prefix(3)[[0, 1, 2, 3, 3, 4]]}, "distinct"),
        ({"prefixes": every_prefix(BITS)}, "inner level"),
        ({"prefixes": every_prefix(0)}, "inner level"),
        ({"prefixes": every_prefix(2).astype(int)}, "rows of bits"),
        ({"nonces": bytes(16)}, "each report"),
        ({"input_shares": bytes(5)}, "size"),
    ],
)
def test_bad_arguments_to_evaluate(monkeypatch, change, complaint):
    monkeypatch.setattr(sketch, "_CANDIDATES_AT_ONCE", 4)
    good = {"server": 0, "context": CONTEXT, "verify_key": KEY, "bits": BITS}
    good |= {"prefixes": every_prefix(2), "nonces": b"", "public_shares": b"", "input_shares": b""}
    with pytest.raises(ValueError, match=complaint):
        vdaf.evaluate(**good | change)


@pytest.mark.parametrize(
    ("measurement", "nonce", "rand"),
    [([], 16, 128), ([2], 16, 128), ([1], 15, 128), ([1], 16, 127)],
)
def test_bad_arguments_to_shard(measurement, nonce, rand):
    with pytest.raises(ValueError, match=r"a report needs|a measurement is"):
        vdaf.shard(CONTEXT, measurement, bytes(nonce), bytes(rand))


@pytest.mark.parametrize(("server", "reports"), [(2, 2), (0, 1)])
def test_bad_arguments_to_second_share(server, reports):
    with pytest.raises(ValueError, match=r"Leader|each report"):
        vdaf.second_share(server, np.zeros((2, 2), np.uint64), np.zeros((reports, 3), np.uint64))
