"""Poplar1 of the CFRG's "Verifiable Distributed Aggregation Functions", draft 20 (VERSION 18).

Reports are made whole, byte for byte as in the draft. Only their inner levels can be counted.

| module | holds |
| --- | --- |
| `field` | arithmetic on arrays of Field64 |
| `xof` | the two ways to expand a seed, and field elements drawn from them |
| `layout` | the bytes of a public share and of an input share |
| `idpf` | the keys of the incremental distributed point function |
| `walk` | the same function, evaluated for many reports and candidates at once |
| `sharding` | a worker's side: a measurement becomes a report |
| `sketch` | a server's side: sums, and the check that a report votes at most once |

No branch or index depends on a secret, except where a draw outside its field is thrown away.
That does not make the code constant-time: Python's integers and numpy promise no such thing.
"""

from hushpath.protocol.poplar.vdaf.field import (
    Elements,
    add,
    decode,
    encode,
    from_signed,
    subtract,
    to_signed,
)
from hushpath.protocol.poplar.vdaf.layout import (
    NONCE_BYTES,
    input_share_bytes,
    is_well_formed,
    public_share_bytes,
)
from hushpath.protocol.poplar.vdaf.sharding import RAND_BYTES, shard
from hushpath.protocol.poplar.vdaf.sketch import (
    VERIFY_KEY_BYTES,
    Evaluation,
    evaluate,
    second_share,
)

__all__ = [
    "NONCE_BYTES",
    "RAND_BYTES",
    "VERIFY_KEY_BYTES",
    "Elements",
    "Evaluation",
    "add",
    "decode",
    "encode",
    "evaluate",
    "from_signed",
    "input_share_bytes",
    "is_well_formed",
    "public_share_bytes",
    "second_share",
    "shard",
    "subtract",
    "to_signed",
]
