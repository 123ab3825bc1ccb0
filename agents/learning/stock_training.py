"""Stable-Baselines3's PPO and SAC with their defaults: no tuning, reward shaping or wrapper."""

import time
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC

from agents.agent import Agent, as_json
from agents.encoding.interface import STOCK, Interface
from agents.learning.learner import SEEDS_PER_RUN, TRAINING_SEEDS, Validation
from agents.vec_env import WindStorageVecEnv
from wind_storage_env import __version__
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import to_dict
from wind_storage_env.support.checks import choice

EVALUATIONS = 5
EVALUATION_EPISODES = 32
# SAC takes one gradient step for each step of all its envs, and on one env it would cost about
# thirty times what PPO does.
NUM_ENVS = {"stock-ppo": 1, "stock-sac": 8}


def train_stock(
    name: str, scenario: Scenario, steps: int, seed: int, command: str
) -> tuple[Agent, Any]:
    """Train with every setting at Stable-Baselines3's default.

    :param name: one of `STOCK`
    :param scenario: one with a stochastic model, not historical data
    :param steps: env steps to learn from. PPO finishes its last rollout.
    :param seed: of the first weights, the episodes and the exploration
    :param command: what repeats the run, for the metadata
    :return: the agent, which runs without torch, and Stable-Baselines3's model
    """
    algorithm = PPO if choice("stock agent", name, STOCK) == "stock-ppo" else SAC
    envs = WindStorageVecEnv(scenario, NUM_ENVS[name], info_keys=())
    model = algorithm("MlpPolicy", envs, seed=seed, device="cpu")
    envs.seed(TRAINING_SEEDS + seed * SEEDS_PER_RUN)  # `seed` alone would draw the scored episodes

    interface = Interface.stock(scenario)
    validation = Validation(scenario, EVALUATION_EPISODES)
    curve: dict[str, list[float]] = {"steps": [], "gain": [], "seconds": []}
    metadata = {
        "algorithm": name,
        "seed": seed,
        "settings": {"steps": steps, "num_envs": envs.num_envs},
        "scenario": as_json(to_dict(scenario)),
        "command": command,
        "version": __version__,
    }
    start = time.process_time()
    for stage in range(EVALUATIONS + 1):
        steps_due = steps * stage // EVALUATIONS - model.num_timesteps
        if steps_due > 0:
            model.learn(steps_due, reset_num_timesteps=False)
        seconds = round(time.process_time() - start, 2)
        spent = {"steps": model.num_timesteps, "seconds": seconds}
        agent = Agent(metadata | spent, curve, _weights(model), interface, scenario)
        for column, value in {**spent, "gain": validation.gain(agent)}.items():
            curve[column].append(value)
    return agent, model


def _weights(model: Any) -> dict[str, Any]:
    """The layers that give the deterministic action, under the names that an `Agent` reads."""
    policy = model.policy
    if isinstance(model, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    layers = torch.nn.ModuleList(x for x in modules if isinstance(x, torch.nn.Linear))
    return {f"layers.{name}": np.array(x.detach().numpy()) for name, x in layers.named_parameters()}
