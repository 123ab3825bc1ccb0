import numpy as np
import pytest

import wind_storage_env as ws

pytest.importorskip("stable_baselines3")

from agents.learning.reward_shaping import SharedEpisodeVecEnv


def test_groups_share_their_weather_across_resets_and_are_paid_only_their_differences():
    envs = SharedEpisodeVecEnv(
        ws.load_scenario("pjm-blocks", episode_steps=12), num_envs=6, group_size=3
    )
    envs.restart(5)
    envs.reset()
    wind, actions, paid = envs.observation_names.index("wind"), np.zeros((6, 2)), []
    actions[0] = 1  # of the first group, which has the even envs
    for _ in range(40):
        observations, rewards, _, _ = envs.step(actions)
        assert len(set(observations[::2, wind])) == len(set(observations[1::2, wind])) == 1
        assert observations[0, wind] != observations[1, wind]
        paid.append(rewards)
    paid = np.array(paid)
    assert paid[:, 0].sum() < -1
    np.testing.assert_allclose(paid[:, 0], -2 * paid[:, 2], atol=1e-5)
    np.testing.assert_allclose(paid[:, 1::2], 0, atol=1e-6)
