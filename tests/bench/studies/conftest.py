import pytest


@pytest.fixture(autouse=True)
def _undrawn(undrawn):
    """These tests read a study's figures and text. Those in ../reports render its pictures."""
