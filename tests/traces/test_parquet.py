"""Damaged Parquet and impossible times cost an error or a row, never the process."""

import io
import random
import sys

import polars as pl
import psutil
import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.traces.formats.tabular import parquet_decoder as parquet

from support.checkins import CHECK_INS, GRID, PATHS, own_path, read, write

FRAME = pl.DataFrame(CHECK_INS, ["user", "time", "lat", "lon"], orient="row")
INFINITY = 2**63 - 1


def packed(frame):
    file = io.BytesIO()
    frame.write_parquet(file, compression="uncompressed")
    return file.getvalue()


def decoders():
    children = psutil.Process().children()
    alive = [child for child in children if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in alive if parquet.__name__ in child.cmdline()]


@pytest.mark.parametrize("unit", ["ms", "us"])
@pytest.mark.parametrize("as_file", [True, False])
def test_a_row_at_infinity_has_no_time(tmp_path, unit, as_file):
    kind = pl.Datetime(unit, "UTC")
    odd = FRAME.head(2).with_columns(time=pl.Series([INFINITY, -INFINITY]).cast(kind))
    frame = pl.concat([odd, FRAME.cast({"time": kind})])
    paths, summary = read(write(tmp_path / "a", packed(frame)) if as_file else frame)
    assert paths == PATHS
    assert summary.dropped == {"without a time": 2}


def test_infinity_in_columns_that_are_not_used_does_no_harm(tmp_path):
    forever = pl.lit(INFINITY, pl.Int64)
    frame = FRAME.with_columns(
        valid_to=forever.cast(pl.Datetime("us")),
        expiry=pl.lit(2**31 - 1, pl.Int32).cast(pl.Date),
        lease=forever.cast(pl.Duration("ms")),
        audit=pl.struct(until=forever.cast(pl.Datetime("us"))),
    )
    assert read(write(tmp_path / "a", packed(frame)))[0] == PATHS


def test_a_decoder_that_dies_gives_an_error_and_is_replaced():
    decoder = parquet.ParquetDecoder()
    try:
        first = decoder.decode(packed(FRAME), [0])
        (child,) = decoders()
        child.kill()
        with pytest.raises(InputError, match="damaged"):
            decoder.decode(packed(FRAME), [0])
        assert decoder.decode(packed(FRAME), [0]) == first
    finally:
        decoder.close()
    assert not decoders()


def test_damage_prints_nothing_and_leaves_no_process(tmp_path, capfd):
    refused = 0
    for seed in range(8):
        draw, content = random.Random(seed), bytearray(packed(FRAME))
        for _ in range(8):
            content[draw.randrange(4, len(content) - 8)] = 255
        try:
            read(write(tmp_path / "a", bytes(content)))
        except InputError as problem:
            refused += "damaged" in str(problem)
    assert refused
    assert capfd.readouterr() == ("", "")
    assert not decoders()


def test_a_folder_needs_one_decoder_and_a_worker_leaves_none(tmp_path, monkeypatch):
    started, start = [], parquet.ParquetDecoder._start
    monkeypatch.setattr(parquet.ParquetDecoder, "_start", lambda d: started.append(d) or start(d))
    for number, part in enumerate(FRAME.filter(user="u3").iter_slices(4)):
        write(tmp_path / f"{number}.parquet", packed(part))
    assert tuple(own_path(tmp_path, Task(places=GRID, length=3), 3)) == PATHS[3]
    assert len(started) == 1
    assert not decoders()


def test_a_decoder_that_cannot_start_is_not_taken_for_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-python"))
    with pytest.raises(InputError, match="did not start"):
        read(write(tmp_path / "a", packed(FRAME)))


def test_too_many_rows_are_refused_from_the_footer(tmp_path):
    rows = pl.select(lat=pl.repeat(None, 50_000_001, dtype=pl.Null))
    with pytest.raises(InputError, match="more rows than the limit of 50,000,000"):
        read(write(tmp_path / "a", packed(rows)))
