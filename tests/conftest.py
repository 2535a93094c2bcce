import os
from pathlib import Path

import pytest

# Users have none of these, and one of them could hide a fault that users meet.
for name in [name for name in os.environ if name.startswith(("PJRT_", "XLA_", "JAX_", "MPLBACK"))]:
    del os.environ[name]


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("KFJAX_REFERENCE_DATA")
    if not folder:
        pytest.skip("KFJAX_REFERENCE_DATA is not set, so the published data are not at hand")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def program_cache(tmp_path_factory):
    """One folder, so that all processes of a test run share their compiled programs."""
    root = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        root = root.parent
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KFJAX_CACHE_DIR", os.environ.get("KFJAX_CACHE_DIR") or str(root / "programs"))
        yield
