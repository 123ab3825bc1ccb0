import dataclasses
from importlib import import_module

import gymnasium as gym
import numpy as np
import pytest

import agents
import wind_storage_env as ws

pytest.importorskip("stable_baselines3")

from agents.encoding.interface import WRAPPED_PPO
from agents.learning import stock_training
from agents.vec_env import WindStorageVecEnv

STEPS = 256


class ShortRollouts(stock_training.PPO):
    """PPO that updates before the default rollout of 2,048 steps, which would take seconds."""

    def __init__(self, *args, **options):
        super().__init__(*args, n_steps=STEPS // 2, n_epochs=2, **options)


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(stock_training, "EVALUATIONS", 1)
    monkeypatch.setattr(stock_training, "EVALUATION_EPISODES", 1)
    monkeypatch.setattr(stock_training, "PPO", ShortRollouts)


@pytest.mark.parametrize("name", ["stock-ppo", "stock-sac"])
def test_a_stock_agent_learns_and_acts_as_its_stable_baselines3_model(name, tmp_path):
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


def test_the_wrapped_agent_acts_as_its_model_does_under_for_learning(tmp_path):
    scenario = ws.load_scenario("dk2", episode_steps=50)
    trained, model = stock_training.train_stock(WRAPPED_PPO, scenario, 0, 0, "a command")
    model.policy.action_net.weight.data *= 100  # so that what it sees matters
    dataclasses.replace(trained, _weights=stock_training._weights(model)).save(tmp_path / "a.npz")
    env = ws.for_learning(gym.make("WindStorage-v0", scenario=scenario))
    observation, _ = env.reset(seed=0)
    profits = []
    for _ in range(scenario.steps):
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
        profits.append(info["profit"])
    run = ws.rollout(scenario, agents.load(tmp_path / "a.npz"), seed=0)
    np.testing.assert_allclose(run.steps["profit"], profits, atol=0.5)


def test_ppo_in_numpy_repeats_the_runs_of_stable_baselines3(request, monkeypatch):
    monkeypatch.syspath_prepend(request.config.rootpath / "benchmarks")
    scenario = ws.load_scenario("dk1", episode_steps=50)
    both = import_module("stock_agents").train_in_numpy(scenario, STEPS, {1: "", 2: ""})
    untrained, _ = stock_training.train_stock(WRAPPED_PPO, scenario, 0, 2, "")
    trained, _ = stock_training.train_stock(WRAPPED_PPO, scenario, STEPS, 2, "")
    for layer, weights in trained._weights.items():
        moved = np.abs(weights - untrained._weights[layer]).max()
        assert np.abs(both[1]._weights[layer] - weights).max() < 1e-3 * moved, layer
