"""A rule of one's own, played in the env and then ranked against the baselines."""

import gymnasium as gym
import numpy as np

import wind_storage_bench as bench
import wind_storage_env  # noqa: F401  (registers the envs)

env = gym.make("WindStorage-v0").unwrapped


class SellWhatIsStored:
    """Offers 150 MWh and a quarter of the battery, and lets the battery take up the imbalance."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = env.decode(observation)
        level = np.asarray(seen["level"])
        return env.to_action(150 + level / 4, level + seen["imbalance"]), None


policy, (observation, _) = SellWhatIsStored(), env.reset(seed=0)
for _ in range(6):
    observation, reward, terminated, truncated, info = env.step(policy.predict(observation)[0])
    print(f"signed {info['contract']:.0f} MWh, profit {info['profit']:,.0f}")

print(bench.benchmark("pjm-blocks", [policy, "small-battery", "mpc"], episodes=16).summary)
