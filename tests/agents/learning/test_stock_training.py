import numpy as np
import pytest

import agents
import wind_storage_env as ws

pytest.importorskip("stable_baselines3")

from agents.learning import stock_training
from agents.vec_env import WindStorageVecEnv


@pytest.mark.parametrize("name", agents.STOCK)
def test_a_stock_agent_acts_as_its_stable_baselines3_model(name, tmp_path, monkeypatch):
    monkeypatch.setattr(stock_training, "EVALUATIONS", 1)
    monkeypatch.setattr(stock_training, "EVALUATION_EPISODES", 1)
    scenario = ws.load_scenario("dk1", episode_steps=50)
    steps = 160 if name == "stock-sac" else 0  # PPO's shortest run would take seconds
    trained, model = stock_training.train_stock(name, scenario, steps, 0, "a command")
    trained.save(tmp_path / "agent.npz")
    agent = agents.load(tmp_path / "agent.npz")
    envs = WindStorageVecEnv(scenario, 2)
    envs.seed(0)
    observations = envs.reset()
    for _ in range(scenario.steps):
        actions, _ = model.predict(observations, deterministic=True)
        np.testing.assert_allclose(agent.predict(observations)[0], actions, atol=1e-5)
        observations = envs.step(actions)[0]
