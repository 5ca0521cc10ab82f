import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test workers run side by side, each on one thread, as jobs do.
os.environ.update(OPENBLAS_NUM_THREADS="1", PJRT_NPROC="1")

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def user_cache(tmp_path_factory):
    """Tests leave the user's own cache folder alone."""
    os.environ["XDG_CACHE_HOME"] = str(folder := tmp_path_factory.mktemp("user_cache"))
    return folder


def pytest_collection_modifyitems(items):
    """The slowest folders go first, so that the workers finish together."""
    items.sort(key=lambda item: item.path.parent.name not in ("workflow", "models"))


@pytest.fixture(scope="session")
def reference_data():
    """The folder of vendor files and published data sets, which cannot ship with the project."""
    folder = os.environ.get("VOLFLOW_REFERENCE_DATA")
    if not folder:
        pytest.skip("VOLFLOW_REFERENCE_DATA is not set, so the reference data is not at hand")
    return Path(folder).resolve()
