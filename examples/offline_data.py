"""Offline RL: record a baseline as a Minari data set, clone its behaviour, and score the clone.

    pip install minari pyarrow
    python examples/offline_data.py [BASELINE] [EPISODES] [SCENARIO]

The defaults are only a quick trial: pass `stochastic-mpc 200` for a useful data set. It is saved in
runs/minari, or in MINARI_DATASETS_PATH if that is set, and replaces any data set of the same name.
"""

import os
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from sklearn.neural_network import MLPRegressor

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws

FIRST_SEED = 10_000  # benchmarks use episode seeds from 0 up, so avoid those


def collect(env, policy, seed):
    """Record one episode's observations, actions and rewards."""
    observations = [env.reset(seed=seed)[0]]
    actions, rewards, terminations = [], [], []
    while not any(terminations[-1:]):
        actions.append(policy.predict(observations[-1])[0])
        observation, reward, terminated, _, _ = env.step(actions[-1])
        observations.append(observation)
        rewards.append(reward)
        terminations.append(terminated)
    return EpisodeBuffer(
        seed=seed,
        observations=np.array(observations),
        actions=np.array(actions),
        rewards=rewards,
        terminations=terminations,
        truncations=[False] * len(rewards),
    )


def write(name, scenario, episodes):
    """Write the episodes of a baseline, and return the data set's id."""
    training = scenario.for_training()  # for historical data, this excludes the test period
    env = gym.make("WindStorage-v0", scenario=training)
    policy = baselines.make(name, training)
    buffers = [collect(env, policy, FIRST_SEED + k) for k in range(episodes)]
    dataset_id = f"wind-storage/{scenario.name}/{name}-v0"
    if dataset_id in minari.list_local_datasets():
        minari.delete_dataset(dataset_id)
    with warnings.catch_warnings(action="ignore"):  # Minari asks for an author and a link
        minari.create_dataset_from_buffers(
            dataset_id, buffers, env, algorithm_name=name, data_format="arrow"
        )
    return dataset_id


def clone(dataset):
    """Behaviour cloning: a regression from each observation to the action that was taken."""
    episodes = list(dataset.iterate_episodes())
    observations = np.concatenate([episode.observations[:-1] for episode in episodes])
    actions = np.concatenate([episode.actions for episode in episodes])
    network = MLPRegressor(hidden_layer_sizes=(64, 64), tol=1e-5, max_iter=40, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # it stops after `max_iter` passes
        return network.fit(observations, actions)


def main(name="small-battery", episodes=4, scenario="pjm-blocks"):
    os.environ.setdefault("MINARI_DATASETS_PATH", str(Path("runs/minari").resolve()))
    scenario = ws.load_scenario(scenario)
    dataset = minari.load_dataset(write(name, scenario, int(episodes)))
    print(f"{dataset.id}: {dataset.total_episodes} episodes, {dataset.total_steps:,} steps")
    policies = {"clone": clone(dataset), name: name}
    result = bench.benchmark(scenario, policies, episodes=8 if scenario.episode_steps else 1)
    print(result.summary[["gain", "gain_low", "gain_high"]].round())


if __name__ == "__main__":
    main(*sys.argv[1:])
