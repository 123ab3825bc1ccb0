import numpy as np
import pytest

import agents
import wind_storage_env as ws

pytest.importorskip("stable_baselines3")

from agents.learning import stock_training
from agents.vec_env import WindStorageVecEnv

STEPS = 256


class ShortRollouts(stock_training.PPO):
    """PPO that updates before the default rollout of 2,048 steps, which would take seconds."""

    def __init__(self, *args, **options):
        super().__init__(*args, n_steps=STEPS // 2, n_epochs=2, **options)


@pytest.mark.parametrize("name", agents.STOCK)
def test_a_stock_agent_learns_and_acts_as_its_stable_baselines3_model(name, tmp_path, monkeypatch):
    monkeypatch.setattr(stock_training, "EVALUATIONS", 1)
    monkeypatch.setattr(stock_training, "EVALUATION_EPISODES", 1)
    monkeypatch.setattr(stock_training, "PPO", ShortRollouts)
    scenario = ws.load_scenario("dk1", episode_steps=50)
    untrained, _ = stock_training.train_stock(name, scenario, 0, 0, "a command")
    trained, model = stock_training.train_stock(name, scenario, STEPS, 0, "a command")
    assert model.num_timesteps == trained.metadata["steps"] == STEPS
    for layer, weights in trained._weights.items():
        # The same seed gives the same start, and a few updates move no weight far from it.
        assert 0 < np.abs(weights - untrained._weights[layer]).max() < 0.05, layer

    trained.save(tmp_path / "agent.npz")
    agent = agents.load(tmp_path / "agent.npz")
    envs = WindStorageVecEnv(scenario, 2)
    envs.seed(0)
    observations = envs.reset()
    for _ in range(scenario.steps):
        actions, _ = model.predict(observations, deterministic=True)
        np.testing.assert_allclose(agent.predict(observations)[0], actions, atol=1e-5)
        observations = envs.step(actions)[0]
