"""A rule of one's own, played in the env, ranked against the baselines, and swept over capacity."""

import gymnasium as gym
import numpy as np

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws


class SellWhatIsStored(baselines.Policy):
    """Offers 150 MWh and a quarter of the battery, and lets the battery take up the imbalance.

    `Policy` turns observations into MWh and back. This one keeps no state, so a sweep can build it
    anew for each scenario; one with an `__init__` of its own would define `for_scenario`.
    """

    name = "sell-what-is-stored"

    def decide(self, view):
        contracts = 150 + view.level[:, np.newaxis] / 4
        imbalance = view.wind - view.due[:, 0]
        return contracts, view.level + imbalance


scenario = ws.load_scenario("pjm-blocks")
policy = SellWhatIsStored(scenario)

env = gym.make("WindStorage-v0", scenario=scenario)
observation, _ = env.reset(seed=0)
for _ in range(6):
    observation, reward, terminated, truncated, info = env.step(policy.predict(observation)[0])
    print(f"signed {info['contract']:.0f} MWh, profit {info['profit']:,.0f}")

print(bench.benchmark(scenario, [policy, "small-battery", "mpc"], episodes=16).summary)
print(bench.sweep(scenario, {"capacity": [50, 200]}, [policy], episodes=16).summary)
