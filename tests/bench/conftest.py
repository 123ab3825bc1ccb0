import numpy as np
import pytest

import wind_storage_env as ws
from wind_storage_bench.cli import main


@pytest.fixture(scope="session")
def short():
    return ws.load_scenario("pjm-blocks", episode_steps=24)


@pytest.fixture
def steady():
    """A user's policy that always takes one action, and fails if it is given a reason to."""

    class Steady:
        def __init__(self, contract=0.0, fault=None):
            self.contract, self.fault = contract, fault

        def predict(self, observation, **_):
            if self.fault:
                raise RuntimeError(self.fault)
            return np.broadcast_to([self.contract, -1.0], (*observation.shape[:-1], 2)), None

    return Steady


@pytest.fixture
def no_report(monkeypatch):
    """Drawing is most of the cost of a small study."""
    monkeypatch.setattr("wind_storage_bench.reports.page.report", lambda result: {})


@pytest.fixture
def cli(capsys):
    """Runs a command line, and returns its status, its output and its errors."""

    def call(line, *more):
        capsys.readouterr()
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return call
