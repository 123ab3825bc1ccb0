"""Stable-Baselines3's PPO with no wrapper and no tuning, beside `small-battery`.

python benchmarks/plain_ppo.py
"""

import time

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import baselines
import wind_storage_env as ws
from baselines.uncertainty import half_width
from wind_storage_env.simulation.playing import play

STEPS = 100_000
EPISODES = 256


def main():
    start = time.process_time()
    model = PPO("MlpPolicy", gym.make("WindStorage-v0"), seed=0).learn(STEPS)
    print(f"{STEPS:,} steps took {time.process_time() - start:.0f} s of CPU")

    scenario = ws.load_scenario("pjm-blocks")
    episodes = [scenario.sample(seed) for seed in range(1, EPISODES + 1)]  # training drew seed 0

    def scores(scenario, policy):
        return np.array([run.score for run in play(scenario, policy, episodes)])

    bare = scenario.without_battery()
    reference = scores(bare, baselines.make("newsvendor", bare))
    policies = {"small-battery": baselines.make("small-battery", scenario), "plain PPO": model}
    for name, policy in policies.items():
        gains = scores(scenario, policy) - reference
        print(f"{name:14} gains {gains.mean():9,.0f} ± {half_width(gains):,.0f}")


if __name__ == "__main__":
    main()
