"""The test vectors of draft 20."""

import json

import numpy as np
import pytest

from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.vdaf import idpf, walk, xof
from hushpath.protocol.poplar.vdaf.field import Field
from hushpath.protocol.poplar.vdaf.layout import public_share_layout

FIELD128 = Field(2**66 * 4611686018427387897 + 1, 16)
unhex = bytes.fromhex


@pytest.fixture
def load(data):
    return lambda name: json.loads((data / "vdaf" / f"{name}.json").read_text())


def prefixes_of(vector):
    packed = unhex(vector["agg_param"])
    level, count = int.from_bytes(packed[:2]), int.from_bytes(packed[2:6])
    rows = np.frombuffer(packed[6:], np.uint8).reshape(count, -1)
    return np.unpackbits(rows, axis=1, count=level + 1).astype(bool)


def evaluate(vector, server):
    (report,) = vector["reports"]
    parts = report["nonce"], report["public_share"], report["input_shares"][server]
    context, key = unhex(vector["ctx"]), unhex(vector["verify_key"])
    bits, prefixes = vector["bits"], prefixes_of(vector)
    return vdaf.evaluate(server, context, key, bits, prefixes, *map(unhex, parts))


def hexes(arrays):
    return [vdaf.encode(array).hex() for array in arrays]


def verify(vector):
    """Compare both rounds with the vector, and give the evaluations and the verdict."""
    (report,) = vector["reports"]
    both = [evaluate(vector, server) for server in (0, 1)]
    assert hexes(each.sketch for each in both) == report["verifier_shares"][0]
    sketch = vdaf.add(both[0].sketch, both[1].sketch)
    assert vdaf.encode(sketch).hex() == report["verifier_messages"][0]
    seconds = [vdaf.second_share(server, both[server].correlation, sketch) for server in (0, 1)]
    assert hexes(seconds) == report["verifier_shares"][1]
    return both, vdaf.add(*seconds).tolist() == [0]


def test_turboshake(load):
    vector = load("XofTurboShake128")
    inputs = [unhex(vector[name]) for name in ("seed", "dst", "binder")]
    assert xof.turboshake(*inputs)(xof.SEED_BYTES).hex() == vector["derived_seed"]
    drawn = xof.draw(xof.turboshake(*inputs), FIELD128, vector["length"])
    assert FIELD128.pack(drawn).hex() == vector["expanded_vec_field128"]


def test_fixed_key_aes_for_one_seed_and_for_arrays(load):
    vector = load("XofFixedKeyAes128")
    cipher = xof.FixedKeyAes(unhex(vector["dst"]), unhex(vector["binder"]))
    seed, length = int.from_bytes(unhex(vector["seed"]), "little"), vector["length"]
    assert cipher.expand(seed, 16).hex() == vector["derived_seed"]
    assert cipher.expand(seed, 16 * length).hex() == vector["expanded_vec_field128"]

    halves = np.frombuffer(unhex(vector["seed"]) * length, "<u8").reshape(1, length, 2)
    blocks = xof.first_blocks(halves[..., 0], halves[..., 1])
    blocks[..., 1] ^= np.arange(length, dtype=np.uint64)
    hashed = np.stack(xof.hash_blocks([cipher], blocks), axis=2)
    assert vdaf.encode(hashed).hex() == vector["expanded_vec_field128"]


def test_idpf(load):
    vector = load("IdpfBBCGGI21_0")
    context, nonce, path = unhex(vector["ctx"]), unhex(vector["nonce"]), vector["alpha"]
    keys = [unhex(key) for key in vector["keys"]]
    values = [[int(x) for x in pair] for pair in [*vector["beta_inner"], vector["beta_leaf"]]]
    public = idpf.generate(context, path, values, nonce, keys)
    assert public.hex() == vector["public_share"]

    shares = np.frombuffer(public, public_share_layout(vector["bits"]))
    for level, pair in enumerate(values[:-1]):
        steps = walk.plan(np.array([path[: level + 1], [*path[:level], True]]))
        (leader,), (helper,) = (
            walk.Trees(server, context, [nonce], shares, np.frombuffer(key, "<u8")[None]).tiles(
                steps
            )
            for server, key in enumerate(keys)
        )
        assert vdaf.add(leader.votes, helper.votes).tolist() == [[pair[0], 0]]
        assert vdaf.add(leader.authenticators, helper.authenticators).tolist() == [[pair[1], 0]]


@pytest.mark.parametrize("number", range(6))
def test_reports_match_byte_for_byte(load, number):
    vector = load(f"Poplar1_{number}")
    (report,) = vector["reports"]
    nonce, rand = unhex(report["nonce"]), unhex(report["rand"])
    public, *inputs = vdaf.shard(unhex(vector["ctx"]), report["measurement"], nonce, rand)
    assert public.hex() == report["public_share"]
    assert [share.hex() for share in inputs] == report["input_shares"]
    assert all(vdaf.is_well_formed(vector["bits"], public, share) for share in inputs)


@pytest.mark.parametrize("number", [0, 1, 2, 4])
def test_every_step_at_an_inner_level(load, number):
    vector = load(f"Poplar1_{number}")
    (leader, helper), passed = verify(vector)
    assert passed
    sums = leader.sums, helper.sums
    assert hexes(sums) == vector["reports"][0]["out_shares"] == vector["agg_shares"]
    assert vdaf.to_signed(vdaf.add(*sums)).tolist() == vector["agg_result"]


@pytest.mark.parametrize("number", [3, 5])
def test_the_leaf_level_is_refused(load, number):
    with pytest.raises(ValueError, match="inner level"):
        evaluate(load(f"Poplar1_{number}"), 0)


def test_the_bad_report_fails_in_the_second_round(load):
    _, passed = verify(load("Poplar1_bad_corr_inner"))
    assert not passed
