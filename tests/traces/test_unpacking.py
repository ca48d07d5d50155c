"""Archives keep to their limits, and a file that was cut off gives what it has."""

import gzip
import io
import tracemalloc
import zipfile

import pytest

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.parameters import Task
from hushpath.traces.formats import files
from hushpath.traces.places.building import PlacesFromData

from support.checkins import CHECK_INS, GRID, PATHS, own_path, read, table, write
from support.trace_forms import PERSONAL_FORMS, nmea, tarred, zipped

OWN = [each for each in CHECK_INS if each.user == "u3"]
MIB = b"\n" * 2**20


@pytest.fixture
def file(tmp_path):
    return lambda content: write(tmp_path / "in", content)


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr(files, "_ALWAYS_ALLOWED", 2**20)
    monkeypatch.setattr(files, "MAX_EXPANSION", 1)


def test_a_bomb_is_refused_without_being_held(file, monkeypatch):
    monkeypatch.setattr(files, "_ALWAYS_ALLOWED", 2**20)
    path = file(gzip.compress(MIB) * 250)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"unpacks to more than [45]\d MiB"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 12 * 2**20
    finally:
        tracemalloc.stop()


def test_a_file_that_shrank_well_is_still_read(file, monkeypatch):
    monkeypatch.setattr(files, "_ALWAYS_ALLOWED", 2**20)
    assert read(file(gzip.compress(table().encode() + MIB[:600_000])))[0] == PATHS


@pytest.mark.usefixtures("low_limit")
@pytest.mark.parametrize("pack", [zipped, tarred])
def test_the_members_of_an_archive_share_one_limit(file, pack):
    member = gzip.compress(table().encode() + MIB[:400_000])
    assert read(file(pack({"a.csv.gz": member})))[0] == PATHS
    with pytest.raises(InputError, match="unpacks to more than"):
        read(file(pack({f"{number}.csv.gz": member for number in range(3)})))


@pytest.mark.usefixtures("low_limit")
def test_a_zip_is_held_to_the_sizes_that_it_declares(file):
    content = zipped({"a.csv": MIB * 2})
    with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
        read(file(content))
    with pytest.raises(InputError, match="damaged"):
        read(file(content.replace((2 * 2**20).to_bytes(4, "little"), (99).to_bytes(4, "little"))))


def test_an_archive_writes_nothing(tmp_path, monkeypatch):
    path = write(tmp_path / "a/b/in", zipped({"../x.csv": table(), f"{tmp_path}/y.csv": table()}))
    monkeypatch.chdir(path.parent)
    assert read(path)[0] == PATHS
    assert [each for each in tmp_path.rglob("*") if each.is_file()] == [path]


def test_archives_that_cannot_be_read_whole_are_refused(file):
    two = tarred({"a.csv": "user,place\na,X\n", "b.csv": "user,place\nb,X\n"})
    rare = io.BytesIO()
    with zipfile.ZipFile(rare, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", table())
    nested = zipped({"a.zip": zipped({"b.zip": zipped({"c.csv": table()})})})
    for content, cause in (
        (two[:1024], "cut short"),
        (rare.getvalue(), "rare"),
        (nested, "within"),
    ):
        with pytest.raises(InputError, match=cause):
            read(file(content), PlacesFromData(), 1)


@pytest.mark.parametrize("form", ["csv", "gpx", "tcx", "rec", "nmea", "plt"])
def test_a_power_cut_costs_only_the_last_point(file, form):
    path = file(PERSONAL_FORMS[form](OWN)[:-45] + "\0" * 3000)
    assert read(path)[0] == [tuple(own_path(path, Task(places=GRID, length=3), 3))] == PATHS[3:]


def test_a_number_that_a_power_cut_shortened_is_not_used(file):
    half = "u0,2024-03-11T23:59:00Z,40.9,-73." + "\0" * 500
    for text in (
        table() + half,
        table(rows=CHECK_INS[:9]) + half + table(None, rows=CHECK_INS[9:]),
    ):
        paths, summary = read(file(text))
        assert (paths, summary.dropped) == (PATHS, {"without a line end yet": 1})


def test_an_unfinished_fit_file_gives_its_whole_records(file):
    path = file(PERSONAL_FORMS["fit"](OWN)[:-7])
    assert tuple(own_path(path, Task(places=GRID, length=3), 3)) == PATHS[3]


def test_nmea_without_a_fix_a_checksum_that_fits_or_a_date(file):
    text = nmea(OWN) + "$GPRMC,235900,V,4015.0,N,07315.0,W,,,110324,,\n$GPRMC,235901,A,4015.0*00\n"
    paths, summary = read(file(text))
    assert paths == PATHS[3:]
    assert summary.dropped == {"without coordinates": 1, "with a damaged sentence": 1}
    paths, summary = read(
        file("".join(each for each in text.splitlines(True) if "RMC" not in each))
    )
    assert paths == PATHS[3:]
    assert "dates are unknown" in summary.warnings[0]


def test_xml_entities_are_refused(file):
    with pytest.raises(InputError, match="entities"):
        read(file('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>'))


def test_a_few_chinese_or_korean_names_show_their_code_page(file):
    for encoding, names in (("gbk", ("西单", "大望路")), ("cp949", ("서울역", "강남"))):
        text = table("user,place", lambda name: f"a,{name}", names)
        assert read(file(text.encode(encoding)), PlacesFromData(), 2)[0] == [names]
