"""The authority's signatures: ECDSA over P-256 with SHA-256.

Checking its peers' certificates is a worker's largest cost, and OpenSSL checks these in little
more than half the time of an Ed25519 signature.
"""

from functools import lru_cache
from itertools import count

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from hushpath.protocol.identity.keys import derive, label

_CURVE = ec.SECP256R1()
_ORDER = 0xFFFFFFFF_00000000_FFFFFFFF_FFFFFFFF_BCE6FAAD_A7179E84_F3B9CAC2_FC632551
_ECDSA = ec.ECDSA(SHA256())
_HALF = 32


class AuthorityKey:
    def __init__(self, seed: bytes) -> None:
        draws = (int.from_bytes(derive(seed, "authority key", bytes((n,)))) for n in count())
        self._key = ec.derive_private_key(next(d for d in draws if 0 < d < _ORDER), _CURVE)
        self.public = self._key.public_key().public_bytes(
            Encoding.X962, PublicFormat.UncompressedPoint
        )
        try:
            # RFC 6979 does not depend on randomness. It needs OpenSSL 3.2.
            self._signing = ec.ECDSA(SHA256(), deterministic_signing=True)
        except UnsupportedAlgorithm:
            self._signing = _ECDSA

    def sign(self, purpose: str, body: bytes) -> bytes:
        r, s = utils.decode_dss_signature(self._key.sign(label(purpose) + body, self._signing))
        return r.to_bytes(_HALF) + s.to_bytes(_HALF)


def is_certified(authority: bytes, purpose: str, body: bytes, signature: bytes) -> bool:
    r, s = int.from_bytes(signature[:_HALF]), int.from_bytes(signature[_HALF:])
    try:
        _parsed(authority).verify(utils.encode_dss_signature(r, s), label(purpose) + body, _ECDSA)
    except (InvalidSignature, ValueError):
        return False
    return True


@lru_cache(maxsize=4)
def _parsed(authority: bytes) -> ec.EllipticCurvePublicKey:
    return ec.EllipticCurvePublicKey.from_encoded_point(_CURVE, authority)
