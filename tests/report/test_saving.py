import codecs
import errno
import gzip
import io
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from hushpath.analysis.report import write_result
from hushpath.cli.display import output
from hushpath.cli.display.output import show_result
from hushpath.cli.options.output import OutputOptions
from hushpath.protocol.errors import HushpathError, InputError
from hushpath.protocol.task.result import Result

from support.commands import in_process
from support.results import result_of

RESULT = result_of({("Zürich", "Bern"): 9, ("Bern", "Genève"): 6})
TEXT = json.dumps(json.loads(RESULT.to_json()), indent=1, ensure_ascii=False)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def disk_full(*arguments, **options):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_report_writes_each_format_and_says_where(tmp_path, capsys):
    write_result(RESULT, "saved.json")
    names = ["a.HTML", "a.geojson", "a.csv", "a.json"]
    status, out, err = in_process(capsys, "report", "saved.json", *(f"--out={n}" for n in names))
    assert status == 0
    assert "Zürich → Bern" in out
    assert (tmp_path / "a.HTML").as_uri() in err
    assert all(str(tmp_path / name) in err for name in names)
    assert sorted(os.listdir()) == sorted([*names, "saved.json"])
    assert Result.from_json((tmp_path / "a.json").read_bytes()) == RESULT


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        (TEXT + "\n").replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TEXT.encode()),
    ],
    ids=["bom", "powershell", "gzip"],
)
def test_report_reads_a_result_however_it_was_saved(tmp_path, capsys, content):
    (tmp_path / "saved.json").write_bytes(content)
    assert Result.from_json(in_process(capsys, "report", "saved.json", "--json")[1]) == RESULT


def test_report_reads_standard_input(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(RESULT.to_json())))
    assert Result.from_json(in_process(capsys, "report", "-", "--json")[1]) == RESULT


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "not a Hushpath result"),
        (TEXT[:200], "not a Hushpath result"),
        ('{"format": 1, "workers": 3, "paths": []}', "not a Hushpath result"),
        ('{"format": 2}', "upgrade Hushpath"),
        (TEXT.replace("Zürich", "Basel", 1), "'Basel' is on a path, but is no place"),
        (TEXT.replace('"level": 2', '"level": 7'), "levels are not numbered"),
        (TEXT.replace('"length": 2', '"length": 3'), "not the levels that led to them"),
    ],
    ids=range(7),
)
def test_a_bad_result_gets_one_line(tmp_path, capsys, content, words):
    (tmp_path / "saved.json").write_text(content, encoding="utf-8")
    status, out, err = in_process(capsys, "report", "saved.json", "--out", "a.html")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "saved.json" in err
    assert words in err
    assert os.listdir() == ["saved.json"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("map.png", "end its name with"),
        ("map", "end its name with"),
        ("nowhere/map.html", "no folder nowhere"),
        ("folder.html", "it is a folder"),
        ("pipe.json", "not a regular file"),
        ("x" * 300 + ".csv", "too long"),
    ],
    ids=range(6),
)
def test_a_bad_destination_is_refused_before_the_run(tmp_path, name, words):
    os.mkdir("folder.html")
    os.mkfifo("pipe.json")
    with pytest.raises(InputError, match=words):
        OutputOptions(out=[tmp_path / "fine.csv", Path(name)]).check()
    assert sorted(os.listdir()) == ["folder.html", "pipe.json"]


def test_streets_without_a_page_are_refused(tmp_path):
    with pytest.raises(InputError, match="needs a page"):
        OutputOptions(out=[tmp_path / "a.csv"], street_map=True).check()


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_result(RESULT, "a.csv")
    assert os.listdir() == ["a.csv"]
    assert (tmp_path / "a.csv").read_text() == "old"


def test_replacing_a_file_keeps_its_link_and_permissions(tmp_path):
    (tmp_path / "real.json").touch(0o600)
    os.symlink("real.json", "link.json")
    write_result(RESULT, "link.json")
    assert os.path.islink("link.json")
    assert os.stat("real.json").st_mode & 0o777 == 0o600
    assert Result.from_json((tmp_path / "real.json").read_bytes()) == RESULT


def test_a_failed_write_loses_neither_the_result_nor_the_other_files(tmp_path):
    with pytest.raises(HushpathError, match=r"cannot write .*gone") as caught:
        show_result(RESULT, OutputOptions(out=[tmp_path / "gone/a.html", tmp_path / "a.csv"]))
    (rescued,) = tmp_path.glob("hushpath-*.json")
    assert str(rescued) in str(caught.value)
    assert Result.from_json(rescued.read_bytes()) == RESULT
    assert (tmp_path / "a.csv").exists()


def test_with_nowhere_to_write_the_result_is_printed(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(os, "fsync", disk_full)
    monkeypatch.setattr(tempfile, "NamedTemporaryFile", disk_full)
    result = result_of({("Gare\xa0du\xa0Nord", "Bercy"): 9})
    with pytest.raises(HushpathError, match="the line above"):
        show_result(result, OutputOptions(out=[tmp_path / "a.csv"]))
    assert Result.from_json(capsys.readouterr().err) == result


def test_files_are_written_when_standard_output_has_closed(tmp_path, monkeypatch):
    def closed(encoded):
        raise BrokenPipeError

    monkeypatch.setattr(output, "write_json", closed)
    with pytest.raises(BrokenPipeError):
        show_result(RESULT, OutputOptions(as_json=True, out=[tmp_path / "a.json"]))
    assert Result.from_json((tmp_path / "a.json").read_bytes()) == RESULT


def test_every_file_is_written_when_standard_error_has_closed(tmp_path, monkeypatch):
    def closed(text):
        raise BrokenPipeError

    monkeypatch.setattr(output, "note", closed)
    files = [tmp_path / "a.json", tmp_path / "a.csv"]
    with pytest.raises(BrokenPipeError):
        show_result(RESULT, OutputOptions(as_json=True, out=files))
    assert all(file.exists() for file in files)


def test_the_options_load_no_heavy_library():
    heavy = "{'numpy', 'shapely', 'h3'} & set(sys.modules)"
    code = f"import sys, hushpath.cli.commands.report; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
