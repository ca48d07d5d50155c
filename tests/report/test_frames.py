"""A result as data frames."""

import io
import subprocess
import sys

import geopandas
import pandas as pd
import polars as pl
import pytest
from msgspec.structs import replace

import hushpath

from support.results import AWKWARD_NAMES, city_result, paths_of, result_of, uploaded_result

CITY = city_result()
VIEWS = ["to_pandas", "to_polars", "to_geopandas", "_repr_html_"]


@pytest.mark.parametrize("noise", [None, 4])
def test_every_frame_has_the_columns_and_values_of_the_csv(noise, tmp_path):
    result = uploaded_result(noise_epsilon=noise, threshold=2)
    hushpath.write_result(result, tmp_path / "top.csv")
    saved = pl.read_csv(io.BytesIO((tmp_path / "top.csv").read_bytes()))
    assert len(saved) > 1
    assert ("raw" in saved.columns) == bool(noise)
    assert result.to_polars().to_dicts() == saved.to_dicts()
    assert list(result.to_pandas()) == result.to_polars().columns == saved.columns
    plain = result.to_pandas().astype(object)
    assert plain.where(plain.notna(), None).to_dict("records") == saved.to_dicts()
    pd.testing.assert_frame_equal(result.to_geopandas()[saved.columns], result.to_pandas())


def test_the_geometries_are_those_of_the_geojson(tmp_path):
    hushpath.write_result(CITY, tmp_path / "top.geojson")
    saved, frame = geopandas.read_file(tmp_path / "top.geojson"), CITY.to_geopandas()
    assert (len(frame), frame.crs) == (10, saved.crs)
    assert frame.geom_equals_exact(saved.geometry, 1e-9).all()
    assert result_of(paths_of(ab=9)).to_geopandas().geometry.isna().all()


def test_names_stay_as_they_are_so_that_they_join_with_the_users_data():
    result = result_of({(name, "007"): 9 for name in AWKWARD_NAMES})
    for frame in (result.to_pandas(), result.to_polars()):
        assert set(frame["place_1"]) == set(AWKWARD_NAMES)
        assert set(frame["place_2"]) == {"007"}


def test_a_result_without_paths_keeps_its_columns_and_their_types():
    full, empty = (result_of(paths_of(ab=9), threshold=least) for least in (5, 50))
    assert len(empty.to_polars()) == len(empty.to_geopandas()) == 0
    assert empty.to_polars().schema == full.to_polars().schema
    assert dict(empty.to_pandas().dtypes) == dict(full.to_pandas().dtypes)


@pytest.mark.parametrize("view", VIEWS)
def test_an_edited_result_is_refused(view):
    with pytest.raises(hushpath.InputError, match="not the levels"):
        getattr(replace(CITY, levels=()), view)()


@pytest.mark.parametrize("library", ["pandas", "geopandas"])
def test_a_missing_library_is_named_with_its_remedy(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"pip install 'hushpath\[{library}\]'") as caught:
        getattr(CITY, f"to_{library}")()
    assert isinstance(caught.value, hushpath.HushpathError)
    assert len(CITY.to_polars()) == 10


def test_a_fresh_process_loads_the_reports_only_when_asked():
    program = (
        "import sys; from hushpath.protocol.task.result import Result\n"
        "result = Result.from_json(sys.stdin.read())\n"
        "print('hushpath.analysis' in sys.modules, len(result.to_polars()))\n"
        "print('pandas' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], input=CITY.to_json(), capture_output=True, timeout=120
    )
    assert done.stdout.split() == [b"False", b"10", b"False"], done.stderr
