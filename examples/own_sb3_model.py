"""Train your own Stable-Baselines3 model, and compare it with the baselines.

    python examples/own_sb3_model.py [STEPS]

The default STEPS is only a quick trial: pass 100000 to see the agent learn.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import wind_storage_bench as bench
import wind_storage_env as ws

steps = int(sys.argv[1]) if sys.argv[1:] else 2048
# Benchmarks use episode seeds from 0 up, so train with a much higher seed.
model = PPO("MlpPolicy", ws.for_learning(gym.make("WindStorage-v0")), seed=10_000).learn(steps)

# The benchmark finds the wrappers in the model object.
# For a saved model, pass bench.Wrapped("ppo.zip", ws.for_learning) instead.
policies = {"my PPO": model, "small-battery": "small-battery", "mpc": "mpc"}
result = bench.benchmark("pjm-blocks", policies, episodes=16)
print(result.summary[["gain", "gain_low", "gain_high", "share_of_clairvoyant"]].round(2))

lead, low, high = result.difference("my PPO", "small-battery")
print(f"Gain of my PPO over small-battery: {lead:,.0f} (95%: {low:,.0f} to {high:,.0f})")
