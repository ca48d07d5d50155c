"""The heavy step, as a job of bytes that a thread or a cluster can run."""

import msgspec
from msgspec import Struct

from hushpath.protocol.arrays import unpack_flags
from hushpath.protocol.poplar import vdaf


class Request(Struct, frozen=True, array_like=True):
    server: int
    context: bytes
    verify_key: bytes
    bits: int
    candidates: int
    depth: int
    prefixes: bytes
    nonces: bytes
    public_shares: bytes
    input_shares: bytes


class Evaluated(Struct, frozen=True, array_like=True):
    """The fields of `vdaf.Evaluation`, encoded."""

    sketch: bytes
    correlation: bytes
    sums: bytes


def evaluate(request: bytes) -> bytes:
    job = msgspec.msgpack.decode(request, type=Request)
    prefixes = unpack_flags(job.prefixes, job.candidates * job.depth).reshape(-1, job.depth)
    reports = job.nonces, job.public_shares, job.input_shares
    parts = vdaf.evaluate(job.server, job.context, job.verify_key, job.bits, prefixes, *reports)
    return msgspec.msgpack.encode(Evaluated(*map(vdaf.encode, parts)))
