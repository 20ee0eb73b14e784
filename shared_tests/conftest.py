import os
from pathlib import Path

import pytest
from hypothesis import settings

from patchecg_sim._runtimes import RUNTIMES, unavailable

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of PhysioNet recordings: mitdb/, nstdb/ and eeg/."""
    folder = Path(os.environ.get("PATCHECG_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "mitdb").is_dir():
        pytest.skip("no PhysioNet recordings: set PATCHECG_DATA to a folder that holds mitdb/, nstdb/ and eeg/")
    return folder


@pytest.fixture(params=RUNTIMES)
def runtime(request):
    """Each interpreter that can run the firmware, in turn."""
    if reason := unavailable(request.param):
        pytest.skip(reason)
    return request.param
