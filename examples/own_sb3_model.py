"""Train your own Stable-Baselines3 model, and rank it against the baselines.

    python examples/own_sb3_model.py [STEPS]

The default is a quick trial. Give it 100000 steps to see it learn.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import wind_storage_bench as bench
import wind_storage_env as ws

steps = int(sys.argv[1]) if sys.argv[1:] else 2048
# A benchmark's episodes have seeds from 0 up, so train on others.
model = PPO("MlpPolicy", ws.for_learning(gym.make("WindStorage-v0")), seed=10_000).learn(steps)

# A live model brings its wrappers along. A saved one is bench.Wrapped("ppo.zip", ws.for_learning).
policies = {"my PPO": model, "small-battery": "small-battery", "mpc": "mpc"}
result = bench.benchmark("pjm-blocks", policies, episodes=16)
print(result.summary[["gain", "gain_low", "gain_high", "share_of_clairvoyant"]].round(2))

lead, low, high = result.difference("my PPO", "small-battery")
print(f"My PPO less small-battery: {lead:,.0f} (95%: {low:,.0f} to {high:,.0f})")
