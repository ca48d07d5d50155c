"""Decodes Parquet in a child process, which this module is when it is run.

On some damaged files Polars aborts its process, or prints a panic that may quote a cell.
"""

import contextlib
import io
import json
import resource
import struct
import subprocess
import sys
from collections.abc import Sequence
from typing import IO

import polars as pl

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import MAX_ROWS
from hushpath.traces.formats.table import SAMPLE_ROWS

_LENGTH = struct.Struct(">Q")
_GEO = "geo"
_READY = b"ready"
_TOO_LONG = b"too long"


class ParquetDecoder:
    """One child serves a whole folder of files. It starts at the first of them."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def decode(self, content: bytes, columns: Sequence[int] | None) -> bytes:
        """Those columns as an Arrow stream or, for None, the first rows of all columns."""
        return self._ask(columns, content)

    def geo_metadata(self, content: bytes) -> bytes:
        """The JSON in which GeoParquet describes its columns, or nothing."""
        return self._ask(_GEO, content)

    def _ask(self, request: object, content: bytes) -> bytes:
        child = self._child or self._start()
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            _write(child.stdin, json.dumps(request).encode(), content)
            reply = _read(child.stdout)
        except (EOFError, BrokenPipeError):
            self.close()
            raise InputError(
                "it is Parquet, but damaged, cut short or too large for the memory"
            ) from None
        if reply == _TOO_LONG:
            raise InputError(f"it has more rows than the limit of {MAX_ROWS:,}")
        return reply

    def close(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.kill()
            with contextlib.suppress(BrokenPipeError), child:
                pass

    def _start(self) -> "subprocess.Popen[bytes]":
        with contextlib.suppress(OSError, EOFError):
            self._child = child = subprocess.Popen(
                (sys.executable, "-P", "-m", __name__),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            assert child.stdout is not None
            if child.stdout.readline().strip() == _READY:
                return child
        self.close()
        raise InputError(
            f"Parquet is read by `{sys.executable} -m {__name__}`, which did not start"
        )


def _write(pipe: IO[bytes], *parts: bytes) -> None:
    for part in parts:
        pipe.write(_LENGTH.pack(len(part)))
        pipe.write(part)
    pipe.flush()


def _read(pipe: IO[bytes]) -> bytes:
    head = pipe.read(_LENGTH.size)
    if len(head) == _LENGTH.size:
        (length,) = _LENGTH.unpack(head)
        if len(part := pipe.read(length)) == length:
            return part
    raise EOFError


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Any fault ends the process, which is how the parent learns of it."""
    # A core dump would leave the locations on disk.
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    replies.write(_READY + b"\n")
    replies.flush()
    while True:
        columns = json.loads(_read(requests))
        file = io.BytesIO(_read(requests))
        if columns == _GEO:
            _write(replies, pl.read_parquet_metadata(file).get(_GEO, "").encode())
            continue
        scan = pl.scan_parquet(file)
        if scan.select(pl.len()).collect().item() > MAX_ROWS:
            _write(replies, _TOO_LONG)
        else:
            query = scan.head(SAMPLE_ROWS) if columns is None else scan.select(pl.nth(columns))
            _write(replies, query.collect().write_ipc_stream(None).getvalue())


if __name__ == "__main__":
    _serve(sys.stdin.buffer, sys.stdout.buffer)
