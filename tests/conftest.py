import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hushpath.protocol.errors import worded_by

# As the command does, and before NumPy is loaded: its idle threads would starve parallel tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def messages_as_written():
    """With flags. tests/api/test_wording.py checks what a Python program reads."""
    with worded_by(str):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which the project may not pass on."""
    folder = os.environ.get("HUSHPATH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HUSHPATH_DATA does not name the folder of real data")
    return Path(folder).resolve()
