import gymnasium as gym
import numpy as np
import pytest

import wind_storage_bench as bench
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
def own_loop(short):
    """The scores that a user's own loop finds on the first episodes, with `wrap` around the env."""

    def scores(policy, wrap=lambda env: env, episodes=3):
        found = []
        for seed in range(episodes):
            env = wrap(gym.make("WindStorage-v0", scenario=short))
            observation, _ = env.reset(seed=seed)
            state = None
            profits = []
            for step in range(short.steps):
                if callable(policy):
                    action = policy(observation)
                else:
                    action, state = policy.predict(observation, state, np.array([not step]), True)
                observation, _, _, _, info = env.step(action)
                profits.append(info["profit"])
            found.append(np.polyval(profits[::-1], short.discount))
        return found

    return scores


@pytest.fixture
def scored(short):
    """The scores that a benchmark gives one policy on the first three episodes."""

    def scores(policy, **options):
        result = bench.benchmark(short, {"mine": policy}, episodes=3, ceiling=False, **options)
        assert not result.failures
        return result.scores["mine"]

    return scores


@pytest.fixture
def no_report(monkeypatch):
    """Drawing is most of the cost of a small study."""
    monkeypatch.setattr("wind_storage_bench.reports.pages.report.report", lambda result: {})


@pytest.fixture
def cli(capsys):
    """Runs a command line, and returns its status, its output and its errors."""

    def call(line, *more):
        capsys.readouterr()
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return call
