import shutil

import pytest
from release.releases import FOLDERS


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """Work in a copy of the release's files, with its cache as the user's."""
    copy = shutil.copytree(FOLDERS[release] / "stored", tmp_path / "stored")
    monkeypatch.chdir(copy)
    monkeypatch.setenv("WIND_STORAGE_CACHE", str(copy / "cache"))
    return copy
