import shutil
from pathlib import Path

import pytest


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Work in a copy of the release's files, with its cache as the user's."""
    copy = shutil.copytree(Path(__file__).parent / "stored", tmp_path / "stored")
    monkeypatch.chdir(copy)
    monkeypatch.setenv("WIND_STORAGE_CACHE", str(copy / "cache"))
    return copy
