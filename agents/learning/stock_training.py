"""Stable-Baselines3's default PPO and SAC, on the bare env or under `for_learning`."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from agents.agent import Agent, as_json
from agents.encoding.interface import STOCK, WRAPPED_PPO, Interface
from agents.learning.learner import SEEDS_PER_RUN, TRAINING_SEEDS, Validation
from agents.vec_env import WindStorageVecEnv
from wind_storage_env import __version__
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import to_dict
from wind_storage_env.support.checks import choice
from wind_storage_env.wrappers import for_learning

EVALUATIONS = 5
EVALUATION_EPISODES = 32
# SAC takes one gradient step for each step of all its envs, and on one env it would cost about
# thirty times what PPO does.
NUM_ENVS = {"stock-ppo": 1, "stock-sac": 8}


class StockRun:
    """A new model with every setting at Stable-Baselines3's default, and its learning curve.

    :param name: one of `STOCK`
    :param scenario: what the agent is for. On historical data it learns from the training period,
        on which its curve is measured too.
    :param steps: env steps to learn from. PPO finishes its last rollout.
    :param seed: of the first weights, the episodes and the exploration
    :param command: what repeats the run, for the metadata
    """

    def __init__(self, name: str, scenario: Scenario, steps: int, seed: int, command: str) -> None:
        algorithm = PPO if choice("stock agent", name, STOCK).endswith("ppo") else SAC
        self.scenario = scenario
        self.training = scenario.for_training()
        envs: VecEnv
        if name == WRAPPED_PPO:
            envs = DummyVecEnv([lambda: for_learning(WindStorageEnv(self.training))])
        else:
            envs = WindStorageVecEnv(self.training, NUM_ENVS[name], info_keys=())
        self.model = algorithm("MlpPolicy", envs, seed=seed, device="cpu")
        self.episode_seed = TRAINING_SEEDS + seed * SEEDS_PER_RUN
        envs.seed(self.episode_seed)  # `seed` alone would draw the scored episodes

        self.stages = [steps * stage // EVALUATIONS for stage in range(EVALUATIONS + 1)]
        self.interface = Interface.stock(scenario, wrapped=name == WRAPPED_PPO)
        self.validation = Validation(self.training, EVALUATION_EPISODES)
        self.curve: dict[str, list[float]] = {"steps": [], "gain": [], "seconds": []}
        self.metadata = {
            "algorithm": name,
            "seed": seed,
            "settings": {"steps": steps, "num_envs": envs.num_envs},
            "scenario": as_json(to_dict(scenario)),
            "command": command,
            "version": __version__,
        }

    def evaluate(self, seconds: float) -> Agent:
        """Add a point to the curve.

        :param seconds: of CPU, so far
        :return: the agent as it stands, which runs without torch
        """
        spent = {"steps": self.model.num_timesteps, "seconds": round(seconds, 2)}
        weights = _weights(self.model)
        agent = Agent(self.metadata | spent, self.curve, weights, self.interface, self.scenario)
        gain = self.validation.gain(replace(agent, _interface=self.interface.on(self.training)))
        for column, value in {**spent, "gain": gain}.items():
            self.curve[column].append(value)
        return agent


def train_stock(
    name: str, scenario: Scenario, steps: int, seed: int, command: str
) -> tuple[Agent, Any]:
    """Train a `StockRun`, which describes the arguments. Return its agent and its model."""
    run = StockRun(name, scenario, steps, seed, command)
    start = time.process_time()
    for stage in run.stages:
        if stage > run.model.num_timesteps:
            run.model.learn(stage - run.model.num_timesteps, reset_num_timesteps=False)
        agent = run.evaluate(time.process_time() - start)
    return agent, run.model


def _weights(model: Any) -> dict[str, Any]:
    """The layers that give the deterministic action, under the names that an `Agent` reads."""
    policy = model.policy
    if isinstance(model, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    layers = torch.nn.ModuleList(x for x in modules if isinstance(x, torch.nn.Linear))
    return {f"layers.{name}": np.array(x.detach().numpy()) for name, x in layers.named_parameters()}
