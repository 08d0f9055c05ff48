import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def samples():
    """The folder of real recordings."""
    folder = os.environ.get("EVOKD_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set EVOKD_TEST_DATA to the folder of real recordings")
    return Path(folder)
