import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Order the files so that two workers share the work well.

    The manual's scripts compile most of the kernels. Meanwhile the other worker tests the file
    reader, which needs none, so that few kernels are compiled twice. The env's short files come
    last, so that the workers finish together.
    """
    ranks = {"test_manual.py": -2, "reading": -1, "env": 1}
    here = Path(__file__).parent

    def rank(item):
        inside = item.path.is_relative_to(here)
        return ranks.get(item.path.relative_to(here).parts[0], 0) if inside else 0

    items.sort(key=rank)


def pytest_collection_finish():
    """Spare the garbage collector its walks over all that was imported."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def data():
    """The folder of recorded data sets."""
    folder = os.environ.get("WIND_STORAGE_DATA")
    if not folder:
        pytest.skip("WIND_STORAGE_DATA is not set")
    return Path(folder)


@pytest.fixture
def undrawn(monkeypatch):
    """Build a report's figures, but skip rendering them, which is most of what a report costs."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Keep the tests out of the user's cache, and the user's cache out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WIND_STORAGE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
