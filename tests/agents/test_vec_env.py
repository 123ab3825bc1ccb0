import gymnasium as gym
import numpy as np
import pytest

import wind_storage_env as ws

sb3 = pytest.importorskip("stable_baselines3")

from agents.vec_env import WindStorageVecEnv  # noqa: E402


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("name", ["pjm-blocks", "dk1"])
def test_env_i_seeded_with_k_is_a_single_env_seeded_with_k_plus_i(name, wrapped):
    scenario = ws.load_scenario(name, episode_steps=50)

    def single():
        env = gym.make("WindStorage-v0", scenario=scenario)
        return ws.BalanceAction(ws.ShapedReward(env)) if wrapped else env

    theirs = sb3.common.vec_env.DummyVecEnv([single] * 3)
    ours = WindStorageVecEnv(scenario, 3, shaped=wrapped, balance=wrapped)
    assert ours.seed(7) == theirs.seed(7) == [7, 8, 9]
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    rng, ends = np.random.default_rng(0), 0
    for _ in range(120):
        actions = rng.uniform(-1, 1, (3, scenario.count + 1)).astype(np.float32)
        (*got, infos), (*wanted, their_infos) = ours.step(actions), theirs.step(actions)
        for a, b in zip(got, wanted, strict=True):
            assert a.dtype == b.dtype
            np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-9)
        np.testing.assert_equal(infos, their_infos)
        ends += got[2].sum()
    assert ends == 6


def test_it_works_with_stable_baselines3s_own_tools():
    vec_env = sb3.common.vec_env
    envs = vec_env.VecNormalize(vec_env.VecMonitor(WindStorageVecEnv(num_envs=4, episode_steps=8)))
    model = sb3.PPO("MlpPolicy", envs, n_steps=16, n_epochs=1).learn(64)
    assert [episode["l"] for episode in model.ep_info_buffer] == [8] * 8


def test_it_tells_which_wrappers_it_stands_in_for():
    envs = WindStorageVecEnv(num_envs=2, balance=True)
    assert envs.env_is_wrapped(ws.BalanceAction) == [True, True]
    assert envs.env_is_wrapped(ws.ShapedReward) == [False, False]


def test_its_info_has_the_keys_of_the_scenarios_rules():
    envs = WindStorageVecEnv("dk2", 1)
    envs.reset()
    (info,) = envs.step(np.zeros((1, *envs.action_space.shape)))[3]
    assert {"fee_cost", "ancillary_revenue", "profit"} <= set(info)


def test_it_warns_on_a_records_scored_period(data):
    with pytest.warns(UserWarning, match="test period of pjm-2004"):
        WindStorageVecEnv("pjm-2004", 1)


def test_unknown_names_are_refused():
    with pytest.raises(ValueError, match="Did you mean 'profit'"):
        WindStorageVecEnv(info_keys=["profits"])
    envs = WindStorageVecEnv(num_envs=2)
    envs.set_options({"episodes": None})
    with pytest.raises(ValueError, match="Did you mean 'episode'"):
        envs.reset()
