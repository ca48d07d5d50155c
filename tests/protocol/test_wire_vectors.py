"""docs/wire.md, followed to the letter with no Hushpath code, must give the published vectors."""

import base64
import hashlib
import json
import re
import struct
from pathlib import Path

import msgpack
import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, utils, x25519
from cryptography.hazmat.primitives.ciphers import Cipher, aead, algorithms
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

DOCS = Path(__file__).parents[2] / "docs"
VECTORS = json.loads((DOCS / "wire-vectors.json").read_text())
PRIME = 65_521


def label(purpose):
    return f"hushpath/1/{purpose}\0".encode()


def derive(secret, purpose, context=b""):
    return HKDF(hashes.SHA256(), 32, None, label(purpose) + context).derive(secret)


def words(code, packed):
    return [each for (each,) in struct.iter_unpack(f"<{code}", packed)]


def stream(key, count):
    cipher = Cipher(algorithms.ChaCha20(key, bytes(16)), None).encryptor()
    return words("I", cipher.update(bytes(4 * count)))


def marked(bitmap):
    return [at for at in range(8 * len(bitmap)) if bitmap[at // 8] << at % 8 & 0x80]


def public(secret):
    return x25519.X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


def exchange(secret, other):
    private = x25519.X25519PrivateKey.from_private_bytes(secret)
    return private.exchange(x25519.X25519PublicKey.from_public_bytes(other))


def verify(key, purpose, body, signature):
    ed25519.Ed25519PublicKey.from_public_bytes(key).verify(signature, label(purpose) + body)


def certificate(encoded):
    point = bytes.fromhex(VECTORS["authority"])
    signature = utils.encode_dss_signature(*map(int.from_bytes, (encoded[-64:-32], encoded[-32:])))
    ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point).verify(
        signature, label("certificate") + encoded[:-64], ec.ECDSA(hashes.SHA256())
    )
    layout = struct.unpack_from(">BBQ32s32s32s", encoded)
    names = "format", "role", "expiry", "signing", "envelope", "id"
    return dict(zip(names, layout, strict=True)) | {"name": encoded[106:-64].decode()}


def fields(name, level=None):
    """Of the first such message, after the version and the tag."""
    sent = (bytes.fromhex(each["hex"]) for each in VECTORS["messages"] if each["name"] == name)
    return next(f[2:] for f in map(msgpack.unpackb, sent) if level is None or f[3] == level)


OWN = certificate(fields("Hello")[0])
SEED = bytes.fromhex(VECTORS["seeds"][VECTORS["worker"]])


class Level:
    def __init__(self, level):
        self.task, _, attempt, self.t, self.sizes, listed, *bitmaps = fields("Groups", level)
        self.guardians, self.wards, self.links = map(marked, bitmaps)
        self.context = self.task + bytes([level]) + attempt.to_bytes(4, "big")
        secrets = VECTORS["round_secrets"][str(level)]
        self.key_secret, self.seed = (bytes.fromhex(secrets[n]) for n in ("key_secret", "seed"))
        self.round_secret = derive(self.key_secret, "round key", self.context)
        self.peers = []
        while listed:
            self.peers.append(certificate(listed[1 : 1 + listed[0]]))
            listed = listed[1 + listed[0] :]
        senders, post = fields("Envelopes", level)[3:]
        self.received = {
            peer: (post[at : at + 32], post[at + 32 : at + 88])
            for peer, at in zip(marked(senders), range(0, len(post), 88), strict=True)
        }

    def unseal(self, sender, recipient, round_key, sealed):
        shared = exchange(
            derive(SEED, "envelope key"), (sender if recipient is OWN else recipient)["envelope"]
        )
        key = derive(
            shared, "envelope", b"".join(sorted([sender["envelope"], recipient["envelope"]]))
        )
        bound = self.context + sender["id"] + recipient["id"] + round_key
        return aead.ChaCha20Poly1305(key).decrypt(round_key[:12], sealed, bound)


def test_keys_certificates_and_the_signed_task():
    signing = ed25519.Ed25519PrivateKey.from_private_bytes(derive(SEED, "signing key"))
    assert OWN["signing"] == signing.public_key().public_bytes_raw()
    assert OWN["envelope"] == public(derive(SEED, "envelope key"))
    assert OWN["id"] == public(derive(SEED, "transport key"))
    assert (OWN["format"], OWN["role"], OWN["name"]) == (1, 1, VECTORS["worker"])
    assignment, cloud, signature = fields("Offer")
    verify(certificate(cloud)["signing"], "task", assignment, signature)
    assert certificate(cloud)["role"] == 3
    assert base64.b64decode(json.loads(assignment)["id"]) == fields("Announce")[0]


@pytest.mark.parametrize("number", [1, 2])
def test_shares(number):
    level, (round_key, seed_check, sealed) = Level(number), fields("Shares", number)[3:]
    order = [hashlib.sha256(label("order") + level.task + p["id"]).digest() for p in level.peers]
    assert order == sorted(order)
    assert round_key == public(level.round_secret)
    assert seed_check == derive(level.seed, "seed check", level.context)
    points = {
        x: words("H", level.unseal(OWN, level.peers[peer], round_key, sealed[56 * peer :][:56]))
        for x, peer in list(enumerate(level.guardians, 1))[-level.t :]
    }
    secret = [0] * 20
    for x, share in points.items():
        weight = 1
        for other in points.keys() - {x}:
            weight = weight * other * pow(other - x, -1, PRIME) % PRIME
        secret = [
            (total + weight * each) % PRIME for total, each in zip(secret, share, strict=True)
        ]
    assert secret == words("H", level.key_secret + level.seed)


@pytest.mark.parametrize("number", [1, 2])
def test_report(number):
    level, places = Level(number), json.loads(fields("Offer")[0])["task"]["places"]["names"]
    prefixes = [[place] for place in words("H", fields("Announce", number)[3])] or [[]]
    candidates = [[*prefix, place] for prefix in prefixes for place in range(len(places))]
    held = candidates.index([places.index(name) for name in VECTORS["path"][:number]])
    chosen, sizes = marked(fields("Intention", number)[3]), words("I", level.sizes)
    single = len(sizes) == 1
    reported = [node for at, node in enumerate(chosen) if sizes[0 if single else at]]
    assert held in reported

    mask = stream(derive(level.seed, "self mask", level.context), len(reported))
    values = [(node == held) + each for node, each in zip(reported, mask, strict=True)]
    own_key, columns = public(level.round_secret), range(len(reported))
    for peer, (key, _) in level.received.items():
        shared = [
            at for at in columns if (peer if single else peer * len(columns) + at) in level.links
        ]
        both = b"".join(sorted([own_key, key]))
        pair_key = derive(exchange(level.round_secret, key), "pair mask", level.context + both)
        for at, share in zip(shared, stream(pair_key, len(shared)), strict=True):
            values[at] += share if own_key < key else -share
    assert [value % 2**32 for value in values] == words("I", fields("Report", number)[4])


@pytest.mark.parametrize("number", [1, 2])
def test_release(number):
    level, (seeds, keys) = Level(number), map(marked, fields("Recovery", number)[3:])
    assert len(keys) == number - 1
    released = b""
    for peer in sorted(seeds + keys):
        assert peer in level.wards
        content = level.unseal(level.peers[peer], OWN, *level.received[peer])
        released += content[:20] if peer in keys else content[20:]
    assert released == fields("Release", number)[3]


@pytest.mark.parametrize("number", [1, 2])
def test_hushpath_still_gives_these_answers(number):
    from hushpath.protocol.identity.certificates import Certificate, Identity
    from hushpath.protocol.identity.keys import PrivateKeys
    from hushpath.protocol.peer_sum.masking.envelopes import Channels
    from hushpath.protocol.peer_sum.worker_rounds import Choice, Exchanging, Rounds
    from hushpath.protocol.wire import codec
    from hushpath.protocol.wire.signed_task import open_offer

    said = {}
    for each in VECTORS["messages"]:
        message = codec.decode(bytes.fromhex(each["hex"]))
        assert codec.encode(message).hex() == each["hex"]
        if getattr(message, "level", number) == number:
            said[each["name"]] = message
    authority, now, level = bytes.fromhex(VECTORS["authority"]), VECTORS["now"], Level(number)
    own = Identity(PrivateKeys(SEED), Certificate.verify(fields("Hello")[0], authority), authority)
    task = open_offer(said["Offer"], authority, "fog0", now).task
    rounds, chosen = Rounds(task, Channels(own), None, None), marked(said["Intention"].nodes)
    choice = Choice(said["Intention"].nodes, len(chosen), chosen.index(number - 1))
    state = Exchanging(said["Groups"], level.key_secret, level.seed, said["Shares"])
    reported = rounds.report(choice, state, said["Envelopes"], now)
    assert reported.reply == said["Report"]
    assert rounds.release(reported, said["Recovery"]).reply == said["Release"]


def test_the_page_lists_every_message_with_its_fields():
    from hushpath.protocol.wire.codec import MESSAGE_TYPES

    rows = re.findall(r"^\| (\d+) \| `(\w+)` \|(.*)", (DOCS / "wire.md").read_text(), re.M)
    assert {int(tag): name for tag, name, _ in rows} == {
        tag: kind.__name__ for tag, kind in MESSAGE_TYPES.items()
    }
    for tag, _, rest in rows:
        common = 3 if 10 <= int(tag) < 20 else 30 <= int(tag) < 40
        assert (
            tuple(re.findall(r"`(\w+)`", rest))
            == MESSAGE_TYPES[int(tag)].__struct_fields__[common:]
        )
