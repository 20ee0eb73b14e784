import pytest

from patchecg_sim._runtimes import unavailable


@pytest.fixture(autouse=True)
def _needs_the_emulator():
    if reason := unavailable("rp2040"):
        pytest.skip(reason)
