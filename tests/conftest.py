import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("KFJAX_REFERENCE_DATA")
    if not folder:
        pytest.skip("KFJAX_REFERENCE_DATA is not set, so the published data are not at hand")
    return Path(folder).resolve()
