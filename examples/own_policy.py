"""Write a rule-based policy, run it, compare it with baselines, and vary the battery's capacity."""

import gymnasium as gym
import numpy as np

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws


class SellWhatIsStored(baselines.Policy):
    """Bids 150 MWh plus a quarter of the stored energy, and uses the battery to cancel imbalances.

    The base class converts observations to MWh, and decisions to actions. It also rebuilds the
    policy for each scenario of a sweep. If you add an `__init__`, define `for_scenario` too.
    """

    name = "sell-what-is-stored"

    def decide(self, view):
        """Return the bids and the target state of charge, in MWh, for a batch of observations."""
        contracts = 150 + view.level[:, np.newaxis] / 4
        imbalance = view.wind - view.due[:, 0]
        return contracts, view.level + imbalance


scenario = ws.load_scenario("pjm-blocks")
policy = SellWhatIsStored(scenario)

env = gym.make("WindStorage-v0", scenario=scenario)
observation, _ = env.reset(seed=0)
for _ in range(6):
    observation, reward, terminated, truncated, info = env.step(policy.predict(observation)[0])
    print(f"bid {info['contract']:.0f} MWh, profit {info['profit']:,.0f}")

print(bench.benchmark(scenario, [policy, "small-battery", "mpc"], episodes=16).summary)
print(bench.sweep(scenario, {"capacity": [50, 200]}, [policy], episodes=16).summary)
